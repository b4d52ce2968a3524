//! Passing verified work to other machines through `cluster.remote`.

use sentra_git::Published;
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;

use crate::attempt::{Attempt, Workspace};

/// Puts the verified commit on the remote, if there is one.
pub(super) async fn publish(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    commit: &ObjectId,
) -> Result<(), Fault> {
    let (live, task) = (attempt.live, attempt.task().id());
    let Some(remote) = &live.config.cluster.remote else { return Ok(()) };
    live.log.act(&format!("pushing to {remote}"));
    loop {
        let published =
            live.repository.publish(remote, &task, &workspace.checkpoint.branch, commit);
        match published.await.map_err(|error| attempt.remote_fault(error))? {
            Published::Done => return Ok(()),
            Published::NameTaken => rename_branch(attempt, workspace, commit).await?,
        }
    }
}

/// Moves the work to a name that nobody else has.
pub(super) async fn rename_branch(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    commit: &ObjectId,
) -> Result<(), Fault> {
    let taken = workspace.checkpoint.branch.clone();
    let free = format!("{taken}-{:.7}", uuid::Uuid::new_v4().to_string());
    attempt.supervisor.note_branch(attempt.live, &free, workspace.start()).await?;
    workspace.worktree.advance(&free, commit).await?;
    workspace.write_ahead(|checkpoint| checkpoint.branch = free)?;
    Ok(attempt.live.repository.retire_branch(&taken, commit).await?)
}
