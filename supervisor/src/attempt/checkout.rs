//! Working in the user's own checkout. Nothing is set up, committed, delivered or undone. In place
//! of commits, the checkpoint and the checks have trees of the files as they were.

use sentra_shared::id::{ObjectId, TaskKey};
use sentra_shared::state::Level;

use super::checkpoint::{Checkpoint, Stage};
use super::verify::Committed;
use super::{Ending, Live, Work, Workspace, pipeline};
use crate::error::Result;
use crate::git::{Repository, Side, Snapshot};
use crate::store::{Claim, Outcome};

impl Workspace {
    /// What an attempt that is running or was interrupted has noted.
    pub fn in_checkout(repository: &Repository, key: &TaskKey) -> Option<Self> {
        let worktree = repository.checkout_for(key);
        Some(Self { checkpoint: Checkpoint::read(&worktree)?, worktree })
    }

    pub(super) async fn enter_checkout(claim: &Claim, live: &Live) -> Result<Self> {
        let (repository, task) = (&live.repository, &claim.task);
        let last_ended = claim.last_ended.as_ref().map_or(0, |ended| ended.attempt);
        let interrupted = Self::in_checkout(repository, &task.key).filter(|old| {
            (last_ended + 1..live.number).contains(&old.checkpoint.attempt)
                && pipeline::fits(&old.checkpoint, task)
        });
        let mut workspace = match interrupted {
            Some(old) => old,
            None => {
                let worktree = repository.checkout_for(&task.key);
                worktree.make_notes()?;
                // What a failed attempt changed is still there, and so part of the task's work.
                let start = match repository.kept_tree(&task.key, last_ended, Side::Before).await {
                    Some(first) if task.retry_count > 0 => first,
                    _ => worktree.fingerprint().await?,
                };
                let checkpoint = Checkpoint::new(live.number, String::new(), start, Stage::Working);
                Self { worktree, checkpoint }
            }
        };
        workspace.checkpoint.attempt = live.number;
        repository.keep_tree(&task.key, live.number, Side::Before, workspace.start()).await?;
        live.log(
            Level::Info,
            format!("working in the checkout, {}", repository.checkout().display()),
        );
        workspace.write().map(|()| workspace)
    }

    /// Notes the files as the attempt leaves them, and returns their tree.
    pub(super) async fn leave_checkout(
        &self,
        repository: &Repository,
        key: &TaskKey,
        goes_on: bool,
    ) -> Result<ObjectId> {
        // Once the task has completed, the next one may be at work here.
        let tree = match repository.kept_tree(key, self.checkpoint.attempt, Side::After).await {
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

impl Work<'_> {
    pub(super) async fn work_in_checkout(
        &mut self,
        unseen: Vec<String>,
    ) -> Result<Outcome, Ending> {
        // Else even `git status` rewrites the user's index.
        self.environment.retain(|(name, _)| name != "GIT_OPTIONAL_LOCKS");
        self.environment.push(("GIT_OPTIONAL_LOCKS".into(), "0".into()));
        self.take_up_steps().await?;
        self.start_servers().await?;
        let mut outcome = self.produce().await?;
        let head = self.workspace.worktree.head().await?;
        let tree = std::mem::replace(&mut outcome.commit, head);
        self.live
            .repository
            .keep_tree(&self.live.key, self.live.number, Side::After, &tree)
            .await?;
        outcome.in_checkout = true;
        outcome.warnings.extend(unseen.iter().map(|news| format!("lacked a dependency: {news}")));
        Ok(outcome)
    }

    /// What stands in for a commit.
    pub(super) async fn look_at_checkout(&self) -> Result<Committed> {
        let worktree = &self.workspace.worktree;
        let tree = worktree.fingerprint().await?;
        let changed = worktree.changed_files(self.workspace.start(), &tree).await?;
        self.live
            .state()
            .files
            .extend(changed.iter().map(|file| file.to_string_lossy().into_owned()));
        let snapshot = Snapshot { everything: tree.clone(), work: tree.clone(), changed };
        Ok(Committed { commit: tree, snapshot, ignored: Vec::new(), warnings: Vec::new() })
    }

    /// Branches and the checkout do not see each other's work, which a dependent may not expect.
    pub(super) async fn mention_unseen_work(&self) -> Result<Vec<String>> {
        let (worktree, mut said) = (&self.workspace.worktree, Vec::new());
        for dependency in self.claim.dependencies.iter().filter(|each| !each.outcome.no_changes) {
            let (key, outcome) = (&dependency.key, &dependency.outcome);
            let news = match (worktree.is_checkout(), outcome.in_checkout) {
                (false, true) => {
                    format!(
                        "{key} changed the checkout, and this worktree has only what you have committed of that"
                    )
                }
                (true, false)
                    if !worktree
                        .git
                        .is_ancestor(&outcome.commit, &worktree.head().await?)
                        .await? =>
                {
                    format!("the work of {key} is on its branch, and not in the checkout")
                }
                _ => continue,
            };
            self.supervisor.console.say(&format!("{}: warning: {news}", self.live.key));
            self.live.log(Level::Warn, &news);
            said.push(news);
        }
        Ok(said)
    }
}
