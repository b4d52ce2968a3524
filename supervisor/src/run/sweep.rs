//! Finding the worktrees that no attempt will use again.

use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;

use crate::attempt::Workspace;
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
