//! Finding what ended attempts left behind: worktrees, and journals whose calls are not all counted.

use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;

use crate::attempt::{Workspace, journal_folder, journals, settle_legs, unsettled_legs};
use crate::error::Result;
use crate::project::Project;
use crate::show;
use crate::store::{Filter, Task};

/// A supervisor that has just completed a task is removing its worktree itself.
const REMOVED_WITHIN: chrono::TimeDelta = chrono::TimeDelta::minutes(10);

/// The tasks that have ended for good and still have a worktree.
pub async fn ended_with_worktree(project: &Project) -> Result<Vec<Task>> {
    let entries = project.repository.worktrees().read_dir().into_iter().flatten().flatten();
    let keys: Vec<TaskKey> =
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    let mut tasks = project.store.tasks(&Filter { keys, ..Filter::default() }).await?;
    // A cancelled task's attempt may not have stopped yet.
    let running = project.store.running().await?;
    tasks.retain(|task| {
        task.has_ended() && !running.iter().any(|running| running.task.key == task.key)
    });
    Ok(tasks)
}

/// Removes a task's worktree. Returns the ref that holds whatever was new in it.
pub async fn remove_worktree(project: &Project, task: &Task) -> Result<Option<String>> {
    let Some(workspace) = Workspace::find(&project.repository, task).await? else {
        return Ok(None);
    };
    match &task.outcome {
        Some(outcome) => workspace.delivered(&outcome.commit).discard(&task.key).await,
        None => workspace.discard(&task.key).await,
    }
}

/// Finishes what a crash cut short between a task's completion and the removal of its worktree.
pub(super) async fn remove_completed_worktrees(project: &Project) -> Result<()> {
    let now = project.store.now().await?;
    for task in ended_with_worktree(project).await? {
        let last = project.store.attempts(&task.key).await?.pop();
        let abandoned = last
            .is_some_and(|last| super::presence::has_died(&project.home, last.supervisor))
            || task.completed_at.is_none_or(|at| now - at > REMOVED_WITHIN);
        if task.status == Status::Completed
            && abandoned
            && let Err(error) = remove_worktree(project, &task).await
        {
            show::note(format!("warning: {error}"));
        }
    }
    Ok(())
}

/// The journal folders of attempts that have ended.
pub async fn ended_journals(project: &Project) -> Result<Vec<std::path::PathBuf>> {
    // Listed first, so that an attempt that starts meanwhile is in neither list.
    let mut folders: Vec<_> = journals(project)
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    let running = project.store.running().await?;
    folders.retain(|folder| {
        !running
            .iter()
            .any(|each| *folder == journal_folder(project, &each.task.key, each.attempt.id))
    });
    Ok(folders)
}

/// Counts the calls of attempts that another machine ended while this one was down.
pub async fn settle_journals(project: &Project) -> Result<()> {
    for folder in
        ended_journals(project).await?.iter().filter(|folder| !unsettled_legs(folder).is_empty())
    {
        crate::keeper::reclaim(folder).await?;
        settle_legs(&project.store, &project.config, folder).await?;
    }
    Ok(())
}
