//! What a turn begins with: the task, if the conversation is new, and the messages that are due.

use sentra_agents::prompt::{
    Briefing, DependencyBrief, Failure, Server, StepBrief, StepsBrief, TaskBrief,
};
use sentra_shared::attempt::{Message, Purpose, State};
use sentra_shared::error::Result;
use sentra_shared::pipeline::{Action, Skippable, StepStatus};
use sentra_shared::text::head;

use crate::attempt::jobs::Jobs;
use crate::attempt::prepare::wanted_servers;
use crate::attempt::{Attempt, Workspace, attempt_ref, prove};

/// The summaries of all dependencies share this much of the prompt.
const SUMMARIES: usize = 24_000;
/// And so does what the earlier steps said.
const EARLIER_STEPS: usize = 48_000;

pub(super) async fn message(
    workspace: &Workspace,
    jobs: &Jobs<'_>,
    purpose: &Purpose,
    has_begun: bool,
) -> Result<String> {
    let Attempt { supervisor, live, .. } = jobs.attempt;
    let (prompts, inbox) = (&supervisor.prompts, &workspace.checkpoint.state.inbox);
    let mut parts = Vec::new();
    match purpose {
        Purpose::Review(_) if has_begun => return prompts.message(&Message::Resume, jobs.ports),
        Purpose::Review(work) => return prove::review_request(jobs.attempt, workspace, work).await,
        _ if has_begun => live.mailbox.rewind(inbox.told),
        _ => {
            live.mailbox.rewind(0);
            parts.push(opening(workspace, jobs)?);
        }
    }
    for message in inbox.to_send(purpose, has_begun) {
        parts.push(prompts.message(message, jobs.ports)?);
    }
    parts.extend(live.take_messages());
    Ok(parts.join("\n\n"))
}

fn opening(workspace: &Workspace, jobs: &Jobs<'_>) -> Result<String> {
    let Attempt { supervisor, claim, live } = jobs.attempt;
    let (task, prompts) = (&claim.task, &supervisor.prompts);
    let share = SUMMARIES / claim.dependencies.len().max(6);
    let dependencies = claim.dependencies.iter().map(|dependency| DependencyBrief {
        key: dependency.key.as_str(),
        title: &dependency.title,
        summary: head(&dependency.outcome.summary, share).into_owned(),
    });
    let servers = wanted_servers(jobs.attempt, jobs.ports).into_iter();
    let phases = [Skippable::Plan, Skippable::Test, Skippable::Review];
    let skipped_phases: Vec<&str> =
        phases.into_iter().filter(|&phase| task.options.skips(phase)).map(Into::into).collect();
    let mut skills = vec!["plan", "code", "test", "review"];
    skills.retain(|name| !skipped_phases.contains(name) && task.options.other_agent().is_none());
    let briefing = Briefing {
        task: TaskBrief {
            key: task.key.as_str(),
            title: &task.title,
            description: &task.description,
            kind: task.kind.as_str(),
            priority: task.priority,
            tags: &task.tags,
        },
        attempt: live.number,
        branch: &workspace.checkpoint.branch,
        in_checkout: task.options.in_checkout(),
        has_steps: !task.options.steps.is_empty(),
        skills,
        skipped_phases,
        plan: prompts.plan(&task.key)?,
        verify: prove::check_command(jobs.attempt),
        ports: jobs.ports,
        servers: servers
            .map(|s| Server { name: s.name, url: format!("http://localhost:{}", s.port) })
            .collect(),
        dependencies: dependencies.collect(),
        last_failure: claim.last_ended.as_ref().and_then(|ended| {
            Some(Failure {
                cause: ended.error.as_deref()?,
                saved_at: attempt_ref(&task.key, ended.attempt),
            })
        }),
        guidance: String::new(),
    };
    let opening = prompts.opening(&task.kind, briefing)?;
    Ok(match steps(&workspace.checkpoint.state, jobs) {
        Some(steps) => format!("{}\n\n{}", opening.trim_end(), prompts.steps(&steps)?),
        None => opening,
    })
}

/// What a conversation is told of the pipeline, after the task.
fn steps<'a>(state: &'a State, jobs: &Jobs<'a>) -> Option<StepsBrief<'a>> {
    let (records, options) = (state.records(), &jobs.attempt.task().options);
    let share = EARLIER_STEPS.checked_div(records.len())?;
    let earlier = records.iter().filter(|record| record.is_behind()).map(|record| StepBrief {
        name: &record.name,
        status: record.status,
        text: head(&record.said, share).into_owned(),
    });
    let current = jobs.pipeline_step.and_then(|step| match &step.action {
        Action::Prompt(text) => {
            Some(StepBrief { name: &step.name, status: StepStatus::Running, text: text.clone() })
        }
        Action::Run(_) => None,
    });
    let later = options.steps.iter().skip(records.len()).filter(|step| !options.skips_step(step));
    let later = later.map(|step| step.name.as_str()).collect();
    Some(StepsBrief { earlier: earlier.collect(), current, later })
}
