//! The step that hands verified work over: as a branch, through the merge queue, or as a pull request.

mod publish;
mod pull;
mod queue;

pub(super) use pull::{confirm_agents_pull, github_fault, may_open_pull};
pub use queue::split_branch;
pub(super) use queue::{already_merged, merge_tip};
use sentra_input::config::Deliver;
use sentra_shared::attempt::Event;
use sentra_shared::fault::Fault;
use sentra_shared::outcome::Outcome;
use sentra_store::PullRecord;

use self::publish::publish;
use super::jobs::Jobs;
use super::prepare::Servers;
use super::{Attempt, Workspace};

pub(super) async fn deliver(
    workspace: &mut Workspace,
    jobs: &mut Jobs<'_>,
    servers: &mut Servers,
    record: &mut Option<PullRecord>,
    outcome: Outcome,
) -> Result<Event, Fault> {
    let attempt = jobs.attempt;
    let mode = if outcome.no_changes { Deliver::Branch } else { mode(attempt, workspace) };
    if mode == Deliver::Pr {
        return Box::pin(pull::deliver(attempt, workspace, servers, record, outcome)).await;
    }
    publish(attempt, workspace, &outcome.commit).await?;
    match mode {
        Deliver::Merge => Box::pin(queue::merge(workspace, jobs, servers, outcome)).await,
        _ => Ok(Event::Delivered(outcome)),
    }
}

/// A revision goes to its pull request, and work that was interrupted keeps its mode unless this run names one.
fn mode(attempt: Attempt<'_>, workspace: &Workspace) -> Deliver {
    let revision = attempt.task().delivered().map(|_| Deliver::Pr);
    let chosen = revision.or(attempt.supervisor.options.deliver).or(workspace.checkpoint.deliver);
    chosen.unwrap_or(attempt.live.config.deliver)
}
