//! Sending work back that cannot be merged: to its agent with the evidence, or to be run again.

use sentra_git::Private;
use sentra_os::log::OrLog;
use sentra_shared::attempt::{Event, Return};
use sentra_shared::error::Result;
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::merge_queue::{Refusal, refusal};
use sentra_shared::outcome::Outcome;

use super::integration;
use super::trial::Obstacle;
use crate::attempt::prepare::Servers;
use crate::attempt::{Attempt, Live, Workspace};

pub(super) async fn send_back(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    servers: &mut Servers,
    tip: ObjectId,
    outcome: &Outcome,
    obstacle: Obstacle,
) -> Result<Event, Fault> {
    let (live, task, store) = (attempt.live, attempt.task(), attempt.store());
    let (cause, returns) =
        (obstacle.cause(&live.config.merge.branch), workspace.checkpoint.state.returns + 1);
    let had_it_all = live.repository.git.is_ancestor(&tip, &outcome.commit).await?;
    let refusal = match obstacle {
        // Each further round could hold up the queue for a whole time limit.
        Obstacle::NoVerdict(_) => Refusal::Fails,
        _ => refusal(returns, live.config.max_iterations, task.needs_agent(), had_it_all),
    };
    if refusal != (Refusal::GoesBack { keeps_place: true }) {
        store.persist(|| store.leave_queue(live.id)).await?;
    }
    // A candidate that stays on the remote harms nothing, and the next one replaces it.
    integration(live).withdraw(&task.id(), &tip).await.or_log("withdraw a merge from the remote");
    if refusal == Refusal::Fails {
        let note = "\nNo other work was merged in, so see if that check passes on the base itself.";
        return Err(Fault::of_task(if had_it_all { cause + note } else { cause }));
    }
    let headline = cause.lines().next().unwrap_or_default();
    let next = if task.needs_agent() { "goes back to its agent" } else { "runs again" };
    live.log.warn(format!("{headline}, so it {next}"));
    attempt.supervisor.console.say(&format!("{}: {headline}, so it {next}", task.key));

    servers.stop(live).await;
    workspace.undo_check().await?;
    Ok(Event::Returned(match obstacle {
        _ if !task.needs_agent() => start_over(live, workspace, tip).await?,
        Obstacle::Conflict(_) | Obstacle::NoVerdict(_) => Return::ToAgent { tip, check: None },
        Obstacle::Check(command, ran) => {
            Return::ToAgent { tip, check: Some(ran.as_check(&command)) }
        }
    }))
}

/// Takes the work out of the queue, so that its agent hears the user first.
pub(super) async fn call_back(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    servers: &mut Servers,
    onto: &ObjectId,
) -> Result<Event, Fault> {
    let (live, task, store) = (attempt.live, attempt.task(), attempt.store());
    store.persist(|| store.leave_queue(live.id)).await?;
    integration(live).withdraw(&task.id(), onto).await.or_log("withdraw a merge from the remote");
    live.log.info("it leaves the merge queue, so that its agent hears a message");
    servers.stop(live).await;
    workspace.undo_check().await?;
    Ok(Event::Returned(Return::Told))
}

async fn start_over(live: &Live, workspace: &mut Workspace, tip: ObjectId) -> Result<Return> {
    workspace.save(&live.key).await?;
    let old_start = std::mem::replace(&mut workspace.checkpoint.start, tip);
    workspace.roll_back().await?;
    let private = &mut workspace.checkpoint.private;
    // Ignored files outlast the rollback, so those that were copied in stay private.
    *private = Private { files: std::mem::take(&mut private.files), ..Private::default() };
    Ok(Return::RunAgain { old_start })
}
