//! Merging a dependency's work, or a newer base, into the worktree.

use std::path::PathBuf;

use sentra_git::Merge;
use sentra_shared::attempt::{Conflict, Event, Unmerged};
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::text::list;

use crate::attempt::{Attempt, Live, Workspace};

pub(in crate::attempt) async fn merge(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    theirs: &Unmerged,
) -> Result<Event, Fault> {
    attempt.live.may_go_on()?;
    let conflict = match theirs.conflict.clone() {
        Some(conflict) => Some(conflict),
        None => try_merge(attempt.live, workspace, theirs).await?,
    };
    let Some(conflict) = conflict else {
        return move_start(attempt, workspace, theirs).await.map(|()| Event::Merged);
    };
    let own = match theirs.returning {
        true => workspace.branch_tip().await?,
        false => workspace.start().clone(),
    };
    Ok(Event::Conflicted { conflict, own })
}

/// Commits the merge, if the agent has left no conflict.
pub(in crate::attempt) async fn conclude_merge(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    theirs: &Unmerged,
    own: &ObjectId,
) -> Result<Event, Fault> {
    let worktree = &workspace.worktree;
    if let Some(conflict) = &theirs.conflict {
        let paths = |files: &[String]| files.iter().map(PathBuf::from).collect::<Vec<_>>();
        let mut left = worktree.unresolved(&theirs.commit, &paths(&conflict.files)).await?;
        left.extend(worktree.unstaged_conflicts(&paths(&conflict.unmarked)).await?);
        if !left.is_empty() {
            return Ok(Event::Unresolved(
                left.iter().map(|file| file.display().to_string()).collect(),
            ));
        }
    }
    let tree = workspace.snapshot().await?.work;
    let merged =
        worktree.git.commit_tree(tree.as_str(), &[own, &theirs.commit], &message(theirs)).await?;
    worktree.advance(&workspace.checkpoint.branch, &merged).await?;
    move_start(attempt, workspace, theirs).await.map(|()| Event::Resolved)
}

async fn try_merge(
    live: &Live,
    workspace: &mut Workspace,
    theirs: &Unmerged,
) -> Result<Option<Conflict>, Fault> {
    let (worktree, private) = (&workspace.worktree, &mut workspace.checkpoint.private);
    live.log.act(&format!("merging {}", theirs.key));
    if theirs.returning {
        // Only what setup made is not committed, and setup runs again.
        (private.before_setup, private.after_setup) = (None, None);
        worktree.make_pristine(&private.files).await?;
    }
    let Merge::Conflicts(files) = worktree.merge(&theirs.commit, &message(theirs)).await? else {
        return Ok(None);
    };
    let name = |file: &PathBuf| file.to_string_lossy().into_owned();
    let unmarked =
        files.iter().filter(|file| !worktree.has_conflict_markers(file)).map(name).collect();
    let conflict = Conflict { files: files.iter().map(name).collect(), unmarked };
    live.log.warn(format!("the work of {} conflicts in {}", theirs.key, list(&conflict.files)));
    Ok(Some(conflict))
}

/// The task's own work begins after what has been merged.
async fn move_start(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    theirs: &Unmerged,
) -> Result<(), Fault> {
    let (worktree, before) = (&workspace.worktree, workspace.start());
    let start = match theirs.returning {
        true if worktree.git.is_ancestor(&theirs.commit, before).await? => before.clone(),
        true => theirs.commit.clone(),
        false => worktree.head().await?,
    };
    attempt.supervisor.note_branch(attempt.live, &workspace.checkpoint.branch, &start).await?;
    workspace.checkpoint.start = start;
    Ok(())
}

fn message(theirs: &Unmerged) -> String {
    format!("Merge the work of {}", theirs.key)
}
