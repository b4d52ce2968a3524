//! Committing whatever the work has left in the worktree.

use std::path::Path;

use sentra_git::{HeldFiles, Merge};
use sentra_shared::attempt::Committed;
use sentra_shared::fault::Fault;
use sentra_shared::text::head;

use super::leftovers;
use crate::attempt::{Attempt, Workspace, checkout};

pub(in crate::attempt) async fn commit(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    for_check: bool,
) -> Result<Committed, Fault> {
    let (task, live) = (attempt.task(), attempt.live);
    live.may_go_on()?;
    if workspace.worktree.is_checkout() {
        return Ok(checkout::stand_in_for_commit(live, workspace).await?);
    }
    if workspace.is_removed() {
        return Err(Workspace::removal());
    }
    // An interrupted check may have left files behind.
    workspace.undo_check().await?;
    let (worktree, checkpoint) = (&workspace.worktree, &workspace.checkpoint);
    worktree.mend()?;
    workspace.keep_stray_commits(&task.key).await?;
    let prefix = if task.delivered().is_some() { "Revise: " } else { "" };
    let mut title = format!("{prefix}{}", live.title(task));
    let step = checkpoint.state.running_step().and_then(|place| task.options.steps.get(place));
    title.extend(step.map(|step| format!(" ({})", step.name)));
    let unpushed = worktree.commit_submodules(&checkpoint.private.in_submodules, &title).await?;
    let (mut snapshot, ignored, tip) = tokio::try_join!(
        workspace.snapshot(),
        leftovers::find(workspace),
        worktree.head_or(workspace.start())
    )?;
    let moved = unpushed
        .iter()
        .filter(|each| snapshot.changed.iter().any(|file| Path::new(&each.path).starts_with(file)));
    let mut warnings: Vec<_> = moved
        .map(|each| {
            let (path, kept_at) = (&each.path, &each.kept_at);
            format!("changed the submodule {path}; push its commit, which is only at {kept_at}")
        })
        .collect();
    if !worktree.git.is_ancestor(workspace.start(), &tip).await? {
        if let Merge::Conflicts(_) = worktree.rejoin(&snapshot.work, workspace.start()).await? {
            let cause = "it left the commit that it started from, and its work conflicts with that";
            return Err(Fault::of_task(cause));
        }
        warnings.push("left the commit that it started from, which Sentra merged back in".into());
        snapshot = workspace.snapshot().await?;
    }
    let words = head(&checkpoint.state.last_words, 4000);
    let paragraphs = [&title, words.trim(), &format!("Sentra-Task: {}", task.id())];
    let message =
        paragraphs.into_iter().filter(|text| !text.is_empty()).collect::<Vec<_>>().join("\n\n");
    let commit = workspace.commit(&snapshot, &message).await?;
    worktree.advance(&checkpoint.branch, &commit).await?;
    live.log.add_files(&snapshot.changed);
    if for_check && snapshot.everything != snapshot.work {
        worktree.hold(HeldFiles::BeforeCheck, &snapshot.everything, &commit).await?;
    }
    // With no check to follow, what happens to the files from here on stays.
    workspace.checkpoint.checking = for_check.then_some(snapshot.everything);
    Ok(Committed { commit, files_changed: snapshot.changed.len(), ignored, warnings })
}
