//! Finding what ended attempts left behind: worktrees, and journals whose calls are not all counted.

use std::sync::Arc;
use std::time::Duration;

use sentra_agents::metering::{has_unreconciled, reconcile_journals};
use sentra_git::Published;
use sentra_os::log::OrLog;
use sentra_os::runtime::boxed;
use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_store::{LONGEST_QUERY_TIMEOUT, Task};

use crate::attempt::{Supervisor, Workspace, journal_folder, journals};
use crate::project::Project;

const PERIOD: Duration = Duration::from_secs(30);
/// A supervisor that has just completed a task is removing its worktree itself.
const REMOVED_WITHIN: chrono::TimeDelta = chrono::TimeDelta::minutes(10);

/// The tasks that have ended for good and still have a worktree.
pub async fn ended_with_worktree(project: &Project) -> Result<Vec<Task>> {
    ended_among(project, project.repository.worktree_keys()).await
}

pub async fn ended_among(project: &Project, keys: Vec<TaskKey>) -> Result<Vec<Task>> {
    let mut tasks = project.store.tasks_named(keys).await?;
    // A cancelled task's attempt may not have stopped yet.
    let running = project.store.running().await?;
    tasks.retain(|task| {
        task.has_ended() && !running.iter().any(|running| running.task.key == task.key)
    });
    Ok(tasks)
}

pub enum Removal {
    /// With the ref that holds whatever was new in it.
    Done(Option<String>),
    /// The task has been taken up again since it was listed.
    Overtaken,
}

/// Removes the worktree of a task that has ended.
#[boxed]
pub async fn remove_worktree(project: &Project, task: &Task) -> Result<Removal> {
    let _alone = project.repository.lock_removals(true).await?;
    let now = project.store.once(ended_among(project, vec![task.key.clone()])).await?;
    let Some(task) = now.first().filter(|now| now.attempts == task.attempts) else {
        return Ok(Removal::Overtaken);
    };
    let Some(workspace) = Workspace::find(&project.repository, task).await? else {
        return Ok(Removal::Done(None));
    };
    Ok(Removal::Done(match &task.outcome {
        Some(outcome) => workspace.clear_away(&project.repository, task, outcome).await?,
        None => workspace.discard(&task.key).await?,
    }))
}

/// Sweeps when the run begins, now and then, and when it ends.
pub(super) async fn keep_sweeping(supervisor: Arc<Supervisor>) {
    let mut is_last = false;
    loop {
        supervisor.clear_stale_locks(None);
        // What fails is left for the next sweep, or for `clean`, which says why.
        sweep(&supervisor).await.or_log("sweep");
        supervisor.project.repository.release_held().await;
        if is_last || supervisor.attempts().is_empty() {
            let repository = &supervisor.project.repository;
            tokio::join!(repository.remove_spares(), repository.dismiss_ref_writers());
        }
        if is_last {
            return;
        }
        is_last = tokio::time::timeout(PERIOD, supervisor.sweep_now.notified()).await.is_ok();
    }
}

/// Finishes what a crash, or a takeover by another machine, left undone here.
async fn sweep(supervisor: &Supervisor) -> Result<()> {
    let (project, store) = (&supervisor.project, &supervisor.project.store);
    let remote = supervisor.config().cluster.remote.clone();
    let (now, ours) = (store.once(store.now()).await?, supervisor.attempts());
    for task in store
        .once(ended_with_worktree(project))
        .await?
        .iter()
        .filter(|task| task.status == Status::Completed)
    {
        let last = store.once(store.attempts(&task.key)).await?.pop();
        let is_abandoned = last.is_none_or(|last| {
            last.machine != store.machine()
                || sentra_os::presence::has_died(&project.home, last.supervisor)
        }) || task.completed_at.is_none_or(|at| now - at > REMOVED_WITHIN);
        if is_abandoned && !ours.iter().any(|live| live.key == task.key) {
            let removal = remove_worktree(project, task).await.or_log("remove a worktree");
            if let Some((Removal::Done(Some(saved)), remote)) = removal.zip(remote.as_ref()) {
                project.repository.share(remote, &saved).await.or_log("share saved work");
            }
        }
    }
    if let Some(remote) = &remote {
        share_earlier_work(project, remote).await?;
    }
    store.within(LONGEST_QUERY_TIMEOUT, reconcile_ended(project)).await
}

/// Pushes what was completed before the project had a remote, where a task still needs it.
async fn share_earlier_work(project: &Project, remote: &str) -> Result<()> {
    let store = &project.store;
    for task in store.within(LONGEST_QUERY_TIMEOUT, store.wanted_elsewhere()).await? {
        if let Some((branch, outcome)) = task.branch.as_ref().zip(task.outcome.as_ref())
            && let Some(Published::Done) = project
                .repository
                .publish(remote, &task.id(), branch, &outcome.commit)
                .await
                .or_log("share earlier work")
        {
            store.once(store.note_shared(&task.key)).await?;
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

/// Counts the calls of attempts that another machine ended while this one was down, and of killed planners.
#[boxed]
pub async fn reconcile_ended(project: &Project) -> Result<()> {
    for folder in ended_journals(project).await?.iter().filter(|folder| has_unreconciled(folder)) {
        reconcile_journals(&project.store, &project.config, folder).await?;
    }
    crate::planner::reconcile_abandoned(project).await
}
