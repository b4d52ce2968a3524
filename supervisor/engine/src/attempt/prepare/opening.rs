//! Finding the worktree that an attempt can go on in, or making a new one.

use sentra_shared::attempt::Stage;
use sentra_shared::fault::Fault;

use super::beginning::{free_branch, retire_empty_branch, starting_point};
use super::restore::{Carried, fits};
use super::revising;
use super::setup::PORTS_FILE;
use crate::attempt::checkpoint::Checkpoint;
use crate::attempt::{Attempt, Workspace, attempt_ref};

/// The worktree that an interrupted attempt left, or else a new one.
pub(super) async fn open(attempt: Attempt<'_>) -> Result<Workspace, Fault> {
    let Attempt { supervisor, claim, live } = attempt;
    let (repository, task) = (&live.repository, &claim.task);
    if task.options.in_checkout() {
        return Ok(Workspace::enter_checkout(claim, live).await?);
    }
    let mut carried = None;
    let last_ended = claim.last_ended.as_ref().map_or(0, |ended| ended.attempt);
    let mut retired = task.branch.clone().zip(task.start_commit.clone());
    if let Some(mut old) = Workspace::find(repository, task).await? {
        let goes_on = (last_ended + 1..live.number).contains(&old.checkpoint.attempt)
            && claim
                .last_saved
                .as_ref()
                .is_none_or(|saved| saved.attempt <= old.checkpoint.attempt)
            && fits(&old.checkpoint, task)
            && matches!(old.checkpoint.state.stage, Stage::SettingUp | Stage::Working);
        if old.checkpoint.is_pruned {
            live.log.warn("git has deleted objects that the old worktree needs to go on");
        } else if goes_on && !old.is_removed() {
            old.worktree.mend()?;
            old.write_ahead(|checkpoint| checkpoint.attempt = live.number)?;
            live.log.info("going on in the same worktree");
            return Ok(old);
        }
        retired = Some(old.own_branch().await?);
        carried = Carried::out_of(&old, repository, task).await?;
        if let Some(saved) = old.discard(&task.key).await? {
            live.log.info(format!("what the old worktree held is at {saved}"));
        }
    }
    if let Some(saved) = &claim.last_saved
        && saved.machine == supervisor.project.store.machine()
        && task.delivered().is_none()
    {
        let kept = attempt_ref(&task.key, saved.attempt);
        live.log.warn(format!("starting in a new worktree; the earlier work is at {kept}"));
    }
    if let Some((branch, start)) = retired {
        repository.retire_branch(&branch, &start).await?;
    }
    let place = repository.worktree_path(&task.key);
    if place.symlink_metadata().is_ok() && std::fs::remove_dir(&place).is_err() {
        let aside = repository.set_aside(&place)?;
        live.log.warn(format!(
            "{} was in the way, and is now {}",
            place.display(),
            aside.display()
        ));
    }
    let workspace = create(attempt).await?;
    carried.map(|files| files.put_in(workspace.worktree.path())).transpose()?;
    Ok(workspace)
}

async fn create(attempt: Attempt<'_>) -> Result<Workspace, Fault> {
    let Attempt { supervisor, claim, live } = attempt;
    let (repository, task) = (&live.repository, &claim.task);
    let (start, state) = match task.delivered() {
        Some((record, delivered)) => revising::begin(attempt, record, delivered).await?,
        None => starting_point(attempt).await?,
    };
    if claim.interruptions > 0 {
        retire_empty_branch(live, task, &start).await?;
    }
    let branch = free_branch(live, task, &start).await?;
    let checkpoint = Checkpoint {
        deliver: Some(live.config.deliver),
        ..Checkpoint::new(live.number, branch.clone(), start.clone(), state)
    };
    let made = async {
        let worktree =
            repository.add_worktree(&repository.worktree_path(&task.key), &branch).await?;
        let mut workspace = Workspace::new(worktree, checkpoint);
        workspace.write_ahead(|checkpoint| checkpoint.state.stage = Stage::CheckingOut)?;
        workspace.worktree.check_out().await?;
        workspace.checkpoint.private.files.push(PORTS_FILE.to_owned());
        workspace
            .write_ahead(|checkpoint| checkpoint.state.stage = Stage::SettingUp)
            .map(|()| workspace)
    };
    let (made, noted) = tokio::join!(made, supervisor.note_branch(live, &branch, &start));
    noted?;
    if made.is_err() {
        if let Some(half_made) = repository.worktree(&repository.worktree_path(&task.key)) {
            half_made.remove().await?;
        }
        repository.retire_branch(&branch, &start).await?;
    }
    Ok(made?)
}
