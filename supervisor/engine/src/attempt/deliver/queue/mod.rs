//! The merge queue, as one attempt goes through it. `sentra_shared::merge_queue` decides its moves.

mod position;
mod returning;
mod trial;

use sentra_git::{Integration, Repository, Tip};
use sentra_input::config::Config;
use sentra_shared::attempt::Event;
use sentra_shared::error::{Error, Result};
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::merge_queue::{Move, next_move};
use sentra_shared::outcome::{Merged, Outcome};
use sentra_shared::state::BlockedReason;
use sentra_store::Store;

use self::position::{Position, Target};
use self::trial::Trial;
use crate::attempt::jobs::Jobs;
use crate::attempt::prepare::Servers;
use crate::attempt::{Attempt, Live, Workspace};

pub(super) async fn merge(
    workspace: &mut Workspace,
    jobs: &mut Jobs<'_>,
    servers: &mut Servers,
    outcome: Outcome,
) -> Result<Event, Fault> {
    let attempt @ Attempt { supervisor, live, .. } = jobs.attempt;
    let (store, _clock) = (attempt.store(), live.pause_clock());
    if !store
        .persist(|| store.join_queue(supervisor.id, live.id, &live.config.merge.branch))
        .await?
    {
        return Err(Fault::lease_lost());
    }
    let mut position = Position::new(attempt, &outcome.commit);
    let mut last: Option<Trial> = None;
    loop {
        let Target { onto, first_at } = position.target().await?;
        if attempt.is_told() {
            return returning::call_back(attempt, workspace, servers, &onto).await;
        }
        let tried = last.as_ref().map(|trial| (&trial.onto, trial.result.is_ok()));
        match (next_move(&onto, first_at.is_some(), tried), first_at, last.take()) {
            (Move::Wait, _, trial) => {
                last = trial;
                position.wait().await?;
            }
            (Move::Advance, Some(tip), Some(Trial { result: Ok(merged), .. })) => {
                match advance(attempt, &tip, &outcome, merged).await? {
                    Some(outcome) => return Ok(Event::Delivered(outcome)),
                    None => position.forget_tip(),
                }
            }
            (Move::SendBack, _, Some(Trial { result: Err(obstacle), .. })) => {
                return returning::send_back(attempt, workspace, servers, onto, &outcome, obstacle)
                    .await;
            }
            _ => {
                last =
                    trial::try_on(workspace, jobs, servers, &onto, &outcome, &mut position).await?
            }
        }
    }
}

/// Moves the branch. `None` if somebody else has moved it.
async fn advance(
    attempt: Attempt<'_>,
    from: &Tip,
    outcome: &Outcome,
    merged: Merged,
) -> Result<Option<Outcome>, Fault> {
    let (live, store) = (attempt.live, attempt.store());
    if let Some(split) = split_branch(store, &live.repository, &live.config).await? {
        return Err(Fault::blocked(BlockedReason::Conflict, split));
    }
    let outcome = Outcome { merged: Some(merged.clone()), ..outcome.clone() };
    let note = || store.note_landing(attempt.supervisor.id, live.id, &outcome, &merged);
    if !store.persist(note).await? {
        return Err(Fault::lease_lost());
    }
    live.may_go_on()?;
    let moved = integration(live).advance(from, &merged.commit, &attempt.task().id()).await;
    if !moved.map_err(|error| attempt.remote_fault(error))? {
        return Ok(None);
    }
    live.log.info(format!("merged into {} as {:.12}", merged.branch, merged.commit.0));
    Ok(Some(outcome))
}

fn integration(live: &Live) -> Integration<'_> {
    crate::project::integration(&live.repository, &live.config)
}

/// The last merge, which a task starts from.
pub(in crate::attempt) async fn merge_tip(attempt: Attempt<'_>) -> Result<Option<ObjectId>, Fault> {
    Ok(current_tip(attempt).await?.map(|tip| tip.commit))
}

async fn current_tip(attempt: Attempt<'_>) -> Result<Option<Tip>, Fault> {
    let config = &attempt.live.config;
    attempt
        .supervisor
        .repair_merges(config, config.base.as_ref().unwrap_or(&attempt.task().base))
        .await?;
    integration(attempt.live).tip().await.map_err(|error| attempt.remote_fault(error))
}

/// The outcome of an earlier attempt that moved the branch, and died before it could say so. The
/// worktree that it left is removed.
pub(in crate::attempt) async fn already_merged(
    attempt: Attempt<'_>,
) -> Result<Option<Outcome>, Fault> {
    let (task, live) = (attempt.task(), attempt.live);
    let Some(outcome @ Outcome { merged: Some(merged), .. }) = &task.landing else {
        return Ok(None);
    };
    let branch = Integration { branch: &merged.branch, ..integration(live) };
    if !branch.contains(&merged.commit).await.map_err(|error| attempt.remote_fault(error))? {
        return Ok(None);
    }
    if let Some(left) = Workspace::find(&live.repository, task).await?
        && let Err(error) = left.clear_away(&live.repository, task, outcome).await
    {
        live.log.warn(format!("{error}; `sentra clean` tries again"));
    }
    Ok(Some(outcome.clone()))
}

/// Why this machine may not merge: another has the branch, and no remote joins the two.
pub async fn split_branch(
    store: &Store,
    repository: &Repository,
    config: &Config,
) -> Result<Option<Error>> {
    let branch = &config.merge.branch;
    if config.cluster.remote.is_none()
        && let Some((machine, commit)) = store.persist(|| store.merged_elsewhere(branch)).await?
        && repository.git.commit_of(commit.as_str()).await?.is_none()
    {
        let error = Error::input(format!("the latest merges into {branch} are only on {machine}"));
        return Ok(Some(error.hint("Set cluster.remote, or fetch that branch from there.")));
    }
    Ok(None)
}
