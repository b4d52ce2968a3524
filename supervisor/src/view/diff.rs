//! A task's own changes.

use sentra_engine::attempt::{Workspace, attempt_ref};
use sentra_engine::project::Project;
use sentra_git::{Side, task_ref};
use sentra_os::log::OrLog;
use sentra_shared::error::{Error, Result};
use sentra_shared::id::{ObjectId, TaskKey};
use sentra_store::Task;
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[schema(as = Diff)]
pub struct DiffView {
    key: TaskKey,
    from: ObjectId,
    to: ObjectId,
    files: Vec<String>,
    patch: String,
    /// The patch was too long, and only its beginning is here.
    truncated: bool,
}

impl DiffView {
    pub async fn of(
        project: &Project,
        task: &Task,
        attempt: Option<u32>,
        longest: usize,
    ) -> Result<Self> {
        let (from, to) = range(project, task, attempt).await?;
        let files = project.repository.git.diff_names(&from, &to).await?;
        let files = files.iter().map(|file| file.to_string_lossy().into_owned()).collect();
        let mut patch = project.repository.git.patch(&from, &to).await?;
        let truncated = patch.len() > longest;
        if truncated {
            patch.truncate(memchr::memrchr(b'\n', &patch[..longest]).map_or(0, |at| at + 1));
        }
        let patch = String::from_utf8_lossy(&patch).into_owned();
        Ok(Self { key: task.key.clone(), from, to, files, patch, truncated })
    }
}

/// From where the task's own work begins, to its result, its files right now, or what was saved.
pub async fn range(
    project: &Project,
    task: &Task,
    attempt: Option<u32>,
) -> Result<(ObjectId, ObjectId)> {
    let (key, git) = (&task.key, &project.repository.git);
    let nothing =
        |what: String| Error::input(what).hint(format!("`sentra show {key}` lists its attempts."));
    let (repository, number) = (&project.repository, attempt.unwrap_or(task.attempts));
    if let Some(before) = repository.kept_tree(key, number, Side::Before).await? {
        let after = repository.kept_tree(key, number, Side::After).await?;
        match (after, Workspace::in_checkout(repository, key)) {
            (Some(after), _) => return Ok((before, after)),
            (None, Some(going)) => return Ok((before, going.worktree.fingerprint().await?)),
            (None, None) => {}
        }
    }
    if task.options.in_checkout() && task.start_commit.is_none() && task.attempts > 0 {
        return Err(nothing(format!("this checkout holds nothing from attempt {number} at {key}")));
    }
    let start = task.start_commit.clone().ok_or_else(|| {
        nothing(format!("{key} has had no attempt, so it has no changes of its own"))
    })?;
    if let Some(outcome) =
        task.outcome.as_ref().filter(|_| attempt.is_none_or(|n| n == task.attempts))
    {
        fetch_if_missing(project, outcome.commit.as_str(), &task_ref(&task.id())).await?;
        let commit = git.commit_of(outcome.commit.as_str()).await?;
        return Ok((
            start,
            commit.ok_or_else(|| {
                nothing(format!("the work of {key} is in another clone, or was deleted"))
            })?,
        ));
    }
    fetch_if_missing(
        project,
        &attempt_ref(key, number),
        &format!("{0}:{0}", attempt_ref(key, number)),
    )
    .await?;
    if let Some(saved) = git.commit_of(&attempt_ref(key, number)).await? {
        let attempts = project.store.attempts(key).await?;
        let began = attempts
            .iter()
            .find(|each| each.attempt == number)
            .and_then(|each| each.metadata["start"].as_str());
        return Ok((began.map_or(start, |commit| ObjectId(commit.to_owned())), saved));
    }
    match Workspace::find(&project.repository, task).await?.filter(|_| number == task.attempts) {
        Some(workspace) => Ok((workspace.start().clone(), workspace.glance().await?)),
        None => {
            let attempts = project.store.attempts(key).await?;
            let ran_on =
                attempts.into_iter().find(|each| each.attempt == number).map(|each| each.machine);
            Err(nothing(match ran_on.filter(|machine| machine != project.store.machine()) {
                Some(machine) => {
                    format!("the work of attempt {number} at {key} is on the machine {machine}")
                }
                None => format!("this repository holds nothing from attempt {number} at {key}"),
            }))
        }
    }
}

async fn fetch_if_missing(project: &Project, name: &str, refspec: &str) -> Result<()> {
    if let Some(remote) = &project.config.cluster.remote
        && project.repository.git.commit_of(name).await?.is_none()
    {
        // If the remote lacks it too, the caller says so.
        project.repository.fetch_work(remote, refspec).await.or_log("fetch a task's work");
    }
    Ok(())
}
