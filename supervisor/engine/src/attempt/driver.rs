//! Takes the steps that the state machine gives, and stores its state before each.

use chrono::Utc;
use sentra_os::log::OrLog;
use sentra_shared::attempt::{Event, Machine, Now, PlannedStep, Purpose, Rules, Step};
use sentra_shared::error::Result;
use sentra_shared::fault::Fault;
use sentra_shared::outcome::Outcome;
use sentra_shared::pipeline::Skippable;
use sentra_store::PullRecord;
use tracing::Instrument;

use super::jobs::Jobs;
use super::prepare::{self, Servers};
use super::work::{self, Agents};
use super::{Attempt, Workspace, checkout, deliver, prove};
use crate::panics;

/// What the steps change. Each is lent only the parts that it uses.
struct Driver<'a> {
    attempt: Attempt<'a>,
    workspace: &'a mut Workspace,
    jobs: Jobs<'a>,
    servers: Servers,
    agents: Agents,
    /// The task's pull request, as this attempt last noted it.
    pull: Option<PullRecord>,
    /// The dependencies whose work it cannot see.
    unseen: Vec<String>,
}

/// The worktree is left in `slot` as soon as there is one, so that closing finds it in any case.
pub(super) async fn drive(
    attempt: Attempt<'_>,
    slot: &mut Option<Workspace>,
) -> Result<Outcome, Fault> {
    if let Some(outcome) = deliver::already_merged(attempt).await? {
        return Ok(outcome);
    }
    let (workspace, jobs) = Box::pin(prepare::open(attempt, slot)).await?;
    attempt.live.mailbox.rewind(workspace.checkpoint.state.inbox.told);
    let unseen = checkout::mention_unseen_work(attempt, &workspace.worktree).await?;
    let (servers, agents, pull) =
        (Servers::default(), Agents::default(), attempt.task().pull.clone());
    let mut driver = Driver { attempt, workspace, jobs, servers, agents, pull, unseen };

    let (mut machine, mut event) = (Machine::new(rules(attempt)), Event::Started);
    loop {
        let step = driver.advance(&mut machine, event).await?;
        if let Step::Close(result) = step {
            return result;
        }
        let span = tracing::info_span!("step", name = <&str>::from(&step));
        span.in_scope(|| tracing::debug!("begins"));
        event = match Box::pin(driver.take(step)).instrument(span).await {
            Ok(event) => event,
            Err(fault) => driver.failure(fault),
        };
    }
}

impl Driver<'_> {
    async fn advance(&mut self, machine: &mut Machine, event: Event) -> Result<Step> {
        let live = self.attempt.live;
        let now = Now {
            at: Utc::now(),
            elapsed: live.started.elapsed(),
            has_messages: live.mailbox.has_new(),
            has_used_tools: live.log.has_used_tools(),
        };
        let state = &mut self.workspace.checkpoint.state;
        let before = state.pipeline.clone();
        let step = machine.next(state, event, now);
        let steps = &self.attempt.task().options.steps;
        self.jobs.pipeline_step = state.running_step().and_then(|place| steps.get(place));
        let stored = async {
            self.workspace.write()?;
            work::publish_progress(self.attempt, before, &self.workspace.checkpoint.state).await
        };
        match stored.await {
            // The attempt ends for its own reason, whether or not this can be stored.
            stored if matches!(step, Step::Close(_)) => _ = stored.or_log("store the last state"),
            stored => stored?,
        }
        Ok(step)
    }

    async fn take(&mut self, step: Step) -> Result<Event, Fault> {
        let Self { attempt, workspace, jobs, servers, agents, pull, unseen } = self;
        let attempt = *attempt;
        match step {
            Step::Prepare => prepare::put_in_order(workspace, jobs.ports).await,
            Step::Merge(theirs) => prepare::merge(attempt, workspace, &theirs).await,
            Step::ConcludeMerge { theirs, own } => {
                prepare::conclude_merge(attempt, workspace, &theirs, &own).await
            }
            Step::Restore => prepare::restore(attempt, workspace).await,
            Step::SetUp => prepare::set_up(workspace, jobs, servers).await,
            Step::StartServers => servers.start(jobs).await.map(|()| Event::Ready),
            Step::BeginPipelineStep(entry) => {
                work::begin_step(attempt.live, workspace, entry).await
            }
            Step::UndoPipelineStep => {
                work::undo_step(attempt.live, workspace).await?;
                Ok(Event::PipelineStepUndone)
            }
            Step::Run { command, phase } => work::run(jobs, command.as_deref(), phase).await,
            Step::Turn(turn) => {
                let ended = Box::pin(agents.turn(workspace, jobs, &turn)).await;
                if turn.purpose == Purpose::Task {
                    Box::pin(deliver::confirm_agents_pull(attempt, workspace, pull)).await;
                }
                ended
            }
            Step::Commit { for_check } => {
                panics::fail_point("attempt");
                prove::commit(attempt, workspace, for_check).await.map(Event::Committed)
            }
            Step::Check(work) => prove::check(jobs, work).await,
            Step::UndoCheck => Ok(workspace.undo_check().await.map(|()| Event::CheckUndone)?),
            Step::Accept(work) => {
                prove::accept(attempt, workspace, work).await.map(Event::Accepted)
            }
            Step::Deliver(outcome) if workspace.worktree.is_checkout() => {
                checkout::leave_work(attempt.live, &workspace.worktree, outcome, unseen).await
            }
            Step::Deliver(outcome) => {
                Box::pin(deliver::deliver(workspace, jobs, servers, pull, outcome)).await
            }
            Step::Close(result) => result.map(Event::Delivered),
        }
    }

    fn failure(&self, mut fault: Fault) -> Event {
        let Attempt { supervisor, live, .. } = self.attempt;
        fault.cause = live.log.redact(&fault.cause);
        let (stop, is_disk_full) = (live.may_go_on().err(), supervisor.disk_shortage().is_some());
        Event::Failed { fault, stop, is_disk_full }
    }
}

fn rules(attempt: Attempt<'_>) -> Rules {
    let (task, config) = (attempt.task(), &attempt.live.config);
    let steps = task.options.steps.iter().zip(prepare::digests(task)).map(|(step, digest)| {
        PlannedStep { step: step.clone(), digest, is_skipped: task.options.skips_step(step) }
    });
    Rules {
        attempt: attempt.live.number,
        needs_agent: task.needs_agent(),
        command: task.options.run.clone(),
        steps: steps.collect(),
        in_checkout: task.options.in_checkout(),
        plans_first: !task.options.skips(Skippable::Plan),
        need_not_change: task.kind.is_investigation() || task.options.in_checkout(),
        has_own_check: task.options.verify.is_some(),
        is_reviewed: config.review.enabled && !task.options.skips(Skippable::Review),
        rounds: config.max_iterations,
        merge_branch: config.merge.branch.clone(),
    }
}
