//! Going on in a new worktree from what earlier attempts left: their files, or the steps that they completed.

use std::fs;
use std::path::{Path, PathBuf};

use sentra_git::{Merge, Repository, Worktree, remove_tree};
use sentra_os::log::OrLog;
use sentra_shared::attempt::{Event, Work};
use sentra_shared::error::{Context, Result};
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::pipeline::{Progress, Step};
use sentra_shared::text::count;
use sentra_store::{Task, last_progress};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::attempt::checkpoint::Checkpoint;
use crate::attempt::{Attempt, Workspace, attempt_ref};

/// One for each step. That of a prompt covers the task's own text too.
pub(in crate::attempt) fn digests(task: &Task) -> Vec<String> {
    let text = format!("{:x}", Sha256::digest(json!([task.title, task.description]).to_string()));
    let digest = |step: &Step| {
        let all = json!([step, task.options.skips_step(step), step.is_prompt().then_some(&text)]);
        format!("{:.16}", format!("{:x}", Sha256::digest(all.to_string())))
    };
    task.options.steps.iter().map(digest).collect()
}

/// False if steps that have begun in this worktree were edited since.
pub(in crate::attempt) fn fits(checkpoint: &Checkpoint, task: &Task) -> bool {
    checkpoint.state.pipeline.as_ref().is_none_or(|progress| progress.fits(&digests(task)))
}

pub(in crate::attempt) async fn restore(
    attempt: Attempt<'_>,
    workspace: &Workspace,
) -> Result<Event, Fault> {
    let has_saved_work =
        !workspace.worktree.is_checkout() && saved_work(attempt, workspace).await?;
    Ok(Event::Restored { has_saved_work, pipeline: first_progress(attempt, workspace).await? })
}

/// Fetches what earlier attempts saved elsewhere. True if an interrupted agent's files are brought in.
async fn saved_work(attempt: Attempt<'_>, workspace: &Workspace) -> Result<bool> {
    let Attempt { claim, live, .. } = attempt;
    let Some(remote) = &live.config.cluster.remote else { return Ok(false) };
    let earlier = [&claim.last_ended, &claim.last_saved].into_iter().flatten();
    for other in earlier.filter(|other| other.machine != attempt.store().machine()) {
        let name = attempt_ref(&live.key, other.attempt);
        let fetched = live.repository.fetch_work(remote, &format!("{name}:{name}")).await;
        if fetched.or_log("fetch saved work").is_none() {
            live.log.warn(format!("attempt {} is kept only on {}", other.attempt, other.machine));
        }
    }
    let is_wanted = claim.task.needs_agent()
        && claim.task.options.steps.is_empty()
        && workspace.checkpoint.state.work == Work::NotBegun;
    let Some(saved) = claim.last_saved.as_ref().filter(|_| is_wanted) else { return Ok(false) };
    let name = attempt_ref(&live.key, saved.attempt);
    let Some(commit) = live.repository.git.commit_of(&name).await? else { return Ok(false) };
    let is_in = merge_if_clean(
        &workspace.worktree,
        &commit,
        &format!("Go on from attempt {}", saved.attempt),
    )
    .await?;
    if is_in {
        live.log.info(format!(
            "going on from the files of attempt {} on {}",
            saved.attempt, saved.machine
        ));
    }
    Ok(is_in)
}

/// Decides, once for each worktree, at which step the pipeline begins.
async fn first_progress(attempt: Attempt<'_>, workspace: &Workspace) -> Result<Option<Progress>> {
    let (log, state) = (&attempt.live.log, &workspace.checkpoint.state);
    if attempt.task().options.steps.is_empty() || state.pipeline.is_some() || state.is_revising {
        return Ok(None);
    }
    let mut progress = earlier_progress(attempt, &workspace.worktree).await?;
    if let Some(commit) = progress.last_commit()
        && !bring_in(workspace, commit).await?
    {
        log.warn("the work of its earlier steps is gone or conflicts, so it starts at the first");
        progress = Progress::default();
    }
    if !progress.steps.is_empty() {
        log.info(format!(
            "going on after {} of earlier attempts",
            count(progress.steps.len(), "step")
        ));
    }
    Ok(Some(progress))
}

async fn earlier_progress(attempt: Attempt<'_>, worktree: &Worktree) -> Result<Progress> {
    let (claim, store) = (attempt.claim, attempt.store());
    let attempts = store.persist(|| store.attempts(&claim.task.key)).await?;
    let Some((last, progress)) = last_progress(&attempts) else { return Ok(Progress::default()) };
    // No step stopped, so the work as a whole was found wanting.
    let was_rejected = progress.is_done
        && claim.last_ended.as_ref().is_some_and(|ended| ended.attempt >= last.attempt);
    let is_at_hand = !worktree.is_checkout()
        || (last.machine == store.machine() && Path::new(&last.worktree_path) == worktree.path());
    Ok(match is_at_hand && !was_rejected {
        true => progress.kept_for(&digests(&claim.task)),
        false => Progress::default(),
    })
}

/// Merges the commit of a step, since the base may have moved. False if that cannot be done.
async fn bring_in(workspace: &Workspace, commit: &ObjectId) -> Result<bool> {
    let worktree = &workspace.worktree;
    if !worktree.git.has_whole(commit, workspace.start()).await? {
        return Ok(false);
    }
    if worktree.git.is_ancestor(workspace.start(), commit).await? {
        return worktree.fast_forward(commit).await;
    }
    merge_if_clean(worktree, commit, "Go on from the steps of an earlier attempt").await
}

/// Starting afresh is always possible, and the earlier work stays where it is.
async fn merge_if_clean(worktree: &Worktree, commit: &ObjectId, message: &str) -> Result<bool> {
    match worktree.merge(commit, message).await.or_log("merge earlier work") {
        Some(Merge::Clean) => Ok(true),
        Some(Merge::Conflicts(_)) => worktree.abort_merge().await.map(|()| false),
        None => worktree.git.check_lease().map(|()| false),
    }
}

/// Files that git ignores, such as a step's build output, on their way to the next worktree.
pub(super) struct Carried {
    place: PathBuf,
    files: Vec<PathBuf>,
}

impl Carried {
    pub async fn out_of(
        old: &Workspace,
        repository: &Repository,
        task: &Task,
    ) -> Result<Option<Self>> {
        let progress = old.checkpoint.state.pipeline.clone().filter(|progress| !progress.is_done);
        let kept = progress.unwrap_or_default().kept_for(&digests(task));
        if kept.steps.is_empty() || !old.worktree.has_files() {
            return Ok(None);
        }
        let mut files = old.worktree.ignored_files().await?;
        // These are copied afresh, and must be known as private.
        let copied = &old.checkpoint.private.files;
        files.retain(|file| !copied.iter().any(|own| Path::new(own).starts_with(file)));
        let place =
            repository.set_aside_all(old.worktree.path(), &files.iter().collect::<Vec<_>>())?;
        Ok(Some(Self { place, files }))
    }

    pub fn put_in(self, worktree: &Path) -> Result<()> {
        for file in &self.files {
            let to = worktree.join(file);
            if to.symlink_metadata().is_err() {
                let folder = to.parent().map_or(Ok(()), fs::create_dir_all);
                folder
                    .and_then(|()| fs::rename(self.place.join(file), &to))
                    .cannot("write", &to)?;
            }
        }
        remove_tree(&self.place).cannot("remove", &self.place)
    }
}
