//! Working in the user's own checkout. Nothing is set up, committed, delivered or undone. In place
//! of commits, the checkpoint and the checks have trees of the files as they were.

use sentra_git::{Repository, Side, Worktree};
use sentra_shared::attempt::{Committed, Event, Stage, State};
use sentra_shared::error::Result;
use sentra_shared::fault::Fault;
use sentra_shared::id::{ObjectId, TaskKey};
use sentra_shared::outcome::Outcome;
use sentra_store::Claim;

use super::checkpoint::Checkpoint;
use super::{Attempt, Live, Workspace, prepare};

impl Workspace {
    /// What an attempt that is running or was interrupted has noted.
    pub fn in_checkout(repository: &Repository, key: &TaskKey) -> Option<Self> {
        let worktree = repository.checkout_for(key);
        let checkpoint = Checkpoint::read(&worktree)?;
        Some(Self::new(worktree, checkpoint))
    }

    pub(super) async fn enter_checkout(claim: &Claim, live: &Live) -> Result<Self> {
        let (repository, task) = (&live.repository, &claim.task);
        let last_ended = claim.last_ended.as_ref().map_or(0, |ended| ended.attempt);
        let interrupted = Self::in_checkout(repository, &task.key).filter(|old| {
            (last_ended + 1..live.number).contains(&old.checkpoint.attempt)
                && prepare::fits(&old.checkpoint, task)
        });
        let mut workspace = match interrupted {
            Some(old) => old,
            None => {
                let worktree = repository.checkout_for(&task.key);
                worktree.make_notes()?;
                // What a failed attempt changed is still there, and so part of the task's work.
                let start = match repository.kept_tree(&task.key, last_ended, Side::Before).await? {
                    Some(first) if task.retry_count > 0 => first,
                    _ => worktree.fingerprint().await?,
                };
                let checkpoint =
                    Checkpoint::new(live.number, String::new(), start, State::at(Stage::Working));
                Self::new(worktree, checkpoint)
            }
        };
        repository.keep_tree(&task.key, live.number, Side::Before, workspace.start()).await?;
        live.log.info(format!("working in the checkout, {}", repository.checkout().display()));
        workspace.write_ahead(|checkpoint| checkpoint.attempt = live.number).map(|()| workspace)
    }

    /// Notes the files as the attempt leaves them, and returns their tree.
    pub(super) async fn leave_checkout(
        &self,
        repository: &Repository,
        key: &TaskKey,
        goes_on: bool,
    ) -> Result<ObjectId> {
        // Once the task has completed, the next one may be at work here.
        let tree = match repository.kept_tree(key, self.checkpoint.attempt, Side::After).await? {
            Some(noted) => noted,
            None => self.worktree.fingerprint().await?,
        };
        repository.keep_tree(key, self.checkpoint.attempt, Side::After, &tree).await?;
        if !goes_on {
            self.worktree.remove_notes()?;
        }
        Ok(tree)
    }
}

/// In place of a delivery, notes the files that have passed the check.
pub(super) async fn leave_work(
    live: &Live,
    worktree: &Worktree,
    mut outcome: Outcome,
    unseen: &[String],
) -> Result<Event, Fault> {
    let tree = std::mem::replace(&mut outcome.commit, worktree.head().await?);
    live.repository.keep_tree(&live.key, live.number, Side::After, &tree).await?;
    outcome.in_checkout = true;
    outcome.warnings.extend(unseen.iter().map(|news| format!("lacked a dependency: {news}")));
    Ok(Event::Delivered(outcome))
}

pub(super) async fn stand_in_for_commit(live: &Live, workspace: &Workspace) -> Result<Committed> {
    let tree = workspace.worktree.fingerprint().await?;
    let changed = workspace.worktree.changed_files(workspace.start(), &tree).await?;
    live.log.add_files(&changed);
    Ok(Committed {
        commit: tree,
        files_changed: changed.len(),
        ignored: Vec::new(),
        warnings: Vec::new(),
    })
}

/// Branches and the checkout do not see each other's work, which a dependent may not expect.
pub(super) async fn mention_unseen_work(
    attempt: Attempt<'_>,
    worktree: &Worktree,
) -> Result<Vec<String>> {
    let mut said = Vec::new();
    for dependency in attempt.claim.dependencies.iter().filter(|each| !each.outcome.no_changes) {
        let (key, outcome) = (&dependency.key, &dependency.outcome);
        let news = match (worktree.is_checkout(), outcome.in_checkout) {
            (false, true) => {
                format!(
                    "{key} changed the checkout, and this worktree has only what you have committed of that"
                )
            }
            (true, false)
                if !worktree.git.is_ancestor(&outcome.commit, &worktree.head().await?).await? =>
            {
                format!("the work of {key} is on its branch, and not in the checkout")
            }
            _ => continue,
        };
        attempt.warn(&news);
        said.push(news);
    }
    Ok(said)
}
