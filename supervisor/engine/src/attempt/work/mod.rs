//! The steps that do the task: an agent's turns, and commands.

mod briefing;
mod client;
mod other;
mod pipeline;
mod skills;

use std::time::Duration;

pub(super) use pipeline::{begin_step, publish_progress, undo_step};
use sentra_input::config::agents::OtherAgent;
use sentra_shared::attempt::{Event, Purpose, Retry, Turn, TurnEnd};
use sentra_shared::fault::Fault;
use sentra_shared::state::Phase;
use sentra_shared::text::tail;

use super::jobs::Jobs;
use super::{Attempt, Workspace, prove};

const LONGEST_OUTPUT: usize = 4000;

/// The task's agent and its reviewer.
#[derive(Default)]
pub(super) struct Agents {
    has_checked_skills: bool,
    has_missed_hooks: bool,
}

impl Agents {
    /// Lets one of them work until it stops.
    pub async fn turn(
        &mut self,
        workspace: &mut Workspace,
        jobs: &mut Jobs<'_>,
        turn: &Turn,
    ) -> Result<Event, Fault> {
        let (attempt, live, purpose) = (jobs.attempt, jobs.attempt.live, &turn.purpose);
        turn.phase.into_iter().for_each(|phase| live.log.enter(phase));
        match turn.retry {
            Some(Retry::Login) => {
                // Clients that met each other should not do so again.
                let jitter = u64::from(uuid::Uuid::new_v4().as_bytes()[0]) * 8;
                tokio::time::sleep(Duration::from_millis(500 + jitter)).await;
            }
            Some(Retry::NewConversation) => live.log.warn(
                "the client refuses the conversation, so a new one starts in the same worktree",
            ),
            None => {}
        }
        let is_review = matches!(purpose, Purpose::Review(_));
        if !is_review && let Some(agent) = other_agent(attempt)? {
            return other::invoke(agent, workspace, jobs, purpose).await.map(Event::TurnEnded);
        }
        if !std::mem::replace(&mut self.has_checked_skills, true) {
            skills::check(workspace, jobs).await?;
        }
        live.mailbox.hold(is_review);
        let ended = client::turn(workspace, jobs, purpose, &mut self.has_missed_hooks).await;
        if is_review {
            let author = workspace.checkpoint.state.conversation.as_ref();
            live.log.set_session(author.map(|conversation| conversation.session.clone()));
        }
        match ended? {
            TurnEnd::Answered { words, .. } if is_review => prove::read_verdict(attempt, &words),
            end => Ok(Event::TurnEnded(end)),
        }
    }
}

/// Fails if the task's agent or its reviewer cannot work on this machine.
pub(super) async fn find_agents(attempt: Attempt<'_>) -> Result<(), Fault> {
    let other = other_agent(attempt)?;
    if let Some(agent) = other {
        agent.locate(attempt.supervisor.project.repository.checkout())?;
    }
    if other.is_none() || attempt.live.config.needs_claude(&attempt.task().options) {
        attempt.supervisor.client().await?;
    }
    Ok(())
}

/// The task's agent, if that is a program from the config, with no adapter.
fn other_agent(attempt: Attempt<'_>) -> Result<Option<&OtherAgent>, Fault> {
    let name = attempt.task().options.other_agent();
    name.map(|name| attempt.live.config.agents.get(name).map_err(Fault::mistake)).transpose()
}

pub(super) async fn run(
    jobs: &mut Jobs<'_>,
    command: Option<&str>,
    phase: Phase,
) -> Result<Event, Fault> {
    let log = &jobs.attempt.live.log;
    log.enter(phase);
    let Some(command) = command else { return Ok(Event::Ran(String::new())) };
    let mut ran = jobs.shell("run", command).await?.require_success()?;
    ran.job.ended().await;
    Ok(Event::Ran(tail(&log.redact(&ran.output), LONGEST_OUTPUT).into_owned()))
}

/// The step's choice, else the task's, its type's or the agent's own. From the first retry on,
/// escalation wins, and the flag says so.
fn choose_model<'a>(
    jobs: &Jobs<'a>,
    usual: &'a Option<String>,
    stronger: &'a Option<String>,
) -> Option<(&'a str, bool)> {
    let task = jobs.attempt.task();
    let kind = jobs.attempt.live.config.types.get(&task.kind);
    let usual = [
        jobs.pipeline_step.map_or(&None, |step| &step.model),
        &task.options.model,
        kind.map_or(&None, |kind| &kind.model),
        usual,
    ];
    let stronger = [
        &task.options.escalation_model,
        kind.map_or(&None, |kind| &kind.escalation_model),
        stronger,
    ];
    let stronger = stronger.into_iter().find_map(Option::as_deref).filter(|_| task.retry_count > 0);
    Some((stronger.or(usual.into_iter().find_map(Option::as_deref))?, stronger.is_some()))
}
