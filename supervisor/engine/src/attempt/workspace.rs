//! A task's worktree with its checkpoint: saving and undoing its work.

use std::io::ErrorKind;
use std::time::Duration;

use sentra_git::{Private, Repository, Snapshot, Worktree};
use sentra_os::log::OrLog;
use sentra_os::runtime::boxed;
use sentra_shared::attempt::{Note, Purpose, Stage, State};
use sentra_shared::error::Result;
use sentra_shared::fault::Fault;
use sentra_shared::id::{ObjectId, TaskKey};
use sentra_shared::outcome::Outcome;
use sentra_store::Task;

use super::checkpoint::Checkpoint;
use super::prepare::PORTS_FILE;

pub struct Workspace {
    pub worktree: Worktree,
    pub(super) checkpoint: Checkpoint,
    written: Vec<u8>,
}

/// Where an attempt that did not complete is kept.
pub fn attempt_ref(key: &TaskKey, attempt: u32) -> String {
    format!("refs/sentra/attempts/{key}/{attempt}")
}

impl Workspace {
    /// The worktree that an earlier attempt left, if there is one.
    pub async fn find(repository: &Repository, task: &Task) -> Result<Option<Self>> {
        let Some(worktree) = repository.worktree(&repository.worktree_path(&task.key)) else {
            return Ok(None);
        };
        let checkpoint = match Checkpoint::read(&worktree) {
            Some(checkpoint) => checkpoint,
            None => {
                let start = match &task.start_commit {
                    Some(start) => start.clone(),
                    None => worktree.head().await?,
                };
                let branch = task.branch.clone().unwrap_or_default();
                Checkpoint::new(task.attempts.max(1), branch, start, State::at(Stage::RolledBack))
            }
        };
        let mut workspace = Self::new(worktree, checkpoint);
        if workspace.worktree.has_files() {
            workspace.forget_pruned().await?;
        }
        Ok(Some(workspace))
    }

    /// Drops from the checkpoint whatever git has deleted, so that the files can still be saved.
    pub(super) async fn forget_pruned(&mut self) -> Result<()> {
        let lost = self.worktree.git.missing(self.checkpoint.objects()).await?;
        if lost.is_empty() {
            return Ok(());
        }
        if lost.contains(self.start()) {
            self.checkpoint.start = self.worktree.head().await?;
        }
        let (tip, checkpoint) = (self.branch_tip().await?, &mut self.checkpoint);
        let Private { before_setup, after_setup, .. } = &mut checkpoint.private;
        if before_setup.take_if(|id| lost.contains(id)).is_some() {
            *after_setup = None;
        }
        for noted in [after_setup, &mut checkpoint.origin, &mut checkpoint.checking] {
            noted.take_if(|id| lost.contains(id));
        }
        if checkpoint.is_off_branch {
            checkpoint.checking.get_or_insert(tip);
        }
        checkpoint.is_pruned = true;
        Ok(())
    }

    /// Whether somebody has deleted its folder. One that an agent has made again, by writing a file
    /// in it, lacks both of the files that Sentra put there.
    pub(super) fn is_removed(&self) -> bool {
        let lacks = |name: &&str| {
            let found = self.worktree.path().join(name).symlink_metadata();
            found.is_err_and(|error| error.kind() == ErrorKind::NotFound)
        };
        !self.worktree.is_checkout()
            && (!self.worktree.has_files() || [".git", PORTS_FILE].iter().all(lacks))
    }

    pub(super) fn removal() -> Fault {
        Fault::interrupted("its worktree was removed", Duration::ZERO)
    }

    pub(super) fn new(worktree: Worktree, checkpoint: Checkpoint) -> Self {
        Self { worktree, checkpoint, written: Vec::new() }
    }

    /// The driver calls this between steps.
    pub(super) fn write(&mut self) -> Result<()> {
        self.checkpoint.write(&self.worktree, &mut self.written)
    }

    /// For what must be stored in the middle of a step, in case that never ends.
    pub(super) fn write_ahead(&mut self, change: impl FnOnce(&mut Checkpoint)) -> Result<()> {
        change(&mut self.checkpoint);
        self.write()
    }

    pub(super) fn note(&mut self, purpose: &Purpose, note: Note) -> Result<()> {
        self.write_ahead(|checkpoint| checkpoint.state.note(purpose, note))
    }

    /// The branch, and the commit at which it holds nothing but what `discard` saves. Commits that
    /// the user added after a rollback are theirs.
    pub async fn own_branch(&self) -> Result<(String, ObjectId)> {
        let Checkpoint { branch, start, state, .. } = &self.checkpoint;
        if self.checkpoint.is_off_branch {
            return Ok((branch.clone(), self.branch_tip().await?));
        }
        let is_saved = state.stage != Stage::RolledBack && self.worktree.has_files();
        Ok((
            branch.clone(),
            if is_saved { self.worktree.head_or(start).await? } else { start.clone() },
        ))
    }

    pub(super) async fn branch_tip(&self) -> Result<ObjectId> {
        let tip =
            self.worktree.git.commit_of(&format!("refs/heads/{}", self.checkpoint.branch)).await?;
        Ok(tip.unwrap_or_else(|| self.checkpoint.start.clone()))
    }

    pub fn start(&self) -> &ObjectId {
        &self.checkpoint.start
    }

    /// Where all of the task's own work begins, that of earlier deliveries too.
    pub(super) fn origin(&self) -> &ObjectId {
        self.checkpoint.origin.as_ref().unwrap_or(self.start())
    }

    pub(super) async fn snapshot(&self) -> Result<Snapshot> {
        self.worktree.snapshot(&self.checkpoint.start, &self.checkpoint.private).await
    }

    /// A tree of the work so far. This is safe while an agent works here.
    #[boxed]
    pub async fn glance(&self) -> Result<ObjectId> {
        if self.checkpoint.is_off_branch {
            return self.branch_tip().await;
        }
        self.worktree.glance(&self.checkpoint.start, &self.checkpoint.private).await
    }

    pub(super) async fn commit(&self, snapshot: &Snapshot, message: &str) -> Result<ObjectId> {
        self.worktree
            .commit(snapshot, &self.checkpoint.start, &self.checkpoint.private, message)
            .await
    }

    /// Keeps all of the work, committed or not, at the attempt's ref. The files and the index stay.
    /// Returns that ref, and what was kept.
    pub(super) async fn save(&mut self, key: &TaskKey) -> Result<(String, Snapshot)> {
        let snapshot = self.look().await?;
        Ok((self.keep(key, &snapshot).await?, snapshot))
    }

    async fn look(&mut self) -> Result<Snapshot> {
        self.worktree.mend()?;
        if self.checkpoint.is_off_branch {
            self.undo_check().await?;
        }
        self.worktree
            .commit_submodules(&self.checkpoint.private.in_submodules, "Save unfinished work")
            .await?;
        self.worktree
            .with_spare_index()?
            .snapshot(&self.checkpoint.start, &self.checkpoint.private)
            .await
    }

    async fn keep(&self, key: &TaskKey, snapshot: &Snapshot) -> Result<String> {
        let (git, attempt) = (&self.worktree.git, self.checkpoint.attempt);
        let name = attempt_ref(key, attempt);
        self.keep_stray_commits(key).await?;
        let commit = self.commit(snapshot, &format!("Save attempt {attempt} at {key}")).await?;
        git.keep(&name, &commit).await?;
        Ok(name)
    }

    /// An agent that left its branch may have left commits on it, which moving the branch would lose.
    pub(super) async fn keep_stray_commits(&self, key: &TaskKey) -> Result<()> {
        let Checkpoint { attempt, branch, start, .. } = &self.checkpoint;
        if !self.worktree.is_on(branch)
            && let Some(tip) = self.worktree.git.commit_of(&format!("refs/heads/{branch}")).await?
            && tip != *start
            && !self.worktree.git.is_ancestor(&tip, &self.worktree.head_or(start).await?).await?
        {
            self.worktree.git.keep(&attempt_ref(key, *attempt), &tip).await?;
        }
        Ok(())
    }

    /// Undoes whatever has happened to the files since they were committed for a check.
    pub(super) async fn undo_check(&mut self) -> Result<()> {
        let Some(files) = self.checkpoint.checking.clone() else { return Ok(()) };
        if self.checkpoint.is_off_branch {
            self.worktree.attach(&self.checkpoint.branch).await?;
        }
        self.worktree.restore(&files).await?;
        if std::mem::take(&mut self.checkpoint.is_off_branch) {
            self.worktree.populate_submodules().await?;
        }
        self.write_ahead(|checkpoint| checkpoint.checking = None)
    }

    /// Checks out `commit`, the branch's own, with no branch and nothing else. `undo_check` comes back.
    pub(super) async fn leave_branch(&mut self, commit: &ObjectId) -> Result<()> {
        self.write_ahead(|checkpoint| checkpoint.is_off_branch = true)?;
        self.worktree.detach(commit).await?;
        self.worktree.make_pristine(&self.checkpoint.private.files).await
    }

    /// Undoes the work, which `save` must have kept.
    pub(super) async fn roll_back(&mut self) -> Result<()> {
        self.write_ahead(|all| (all.state.stage, all.checking) = (Stage::RolledBack, None))?;
        self.worktree.roll_back(&self.checkpoint.branch, &self.checkpoint.start).await?;
        // Their work is saved, so one that cannot be put back, say offline, loses nothing.
        self.worktree.populate_submodules().await.or_log("put the submodules back");
        Ok(())
    }

    /// Removes the worktree. Whatever it holds that is new, perhaps from somebody's debugging, is
    /// saved first, and the ref is returned.
    #[boxed]
    pub async fn discard(mut self, key: &TaskKey) -> Result<Option<String>> {
        let mut saved = None;
        if self.worktree.has_files() && self.checkpoint.state.stage != Stage::CheckingOut {
            let snapshot = self.look().await?;
            if !snapshot.changed.is_empty() || self.worktree.head().await? != self.checkpoint.start
            {
                saved = Some(self.keep(key, &snapshot).await?);
            }
        }
        self.worktree.remove().await?;
        Ok(saved)
    }

    /// The same for a task that is done, so that only what is not in its outcome counts as new.
    #[boxed]
    pub async fn clear_away(
        mut self,
        repository: &Repository,
        task: &Task,
        outcome: &Outcome,
    ) -> Result<Option<String>> {
        let (branch, tip) = self.own_branch().await?;
        if self.checkpoint.attempt == task.attempts || tip == outcome.commit {
            self.checkpoint.start = outcome.commit.clone();
            return self.discard(&task.key).await;
        }
        // The task was completed elsewhere, so the branch here would pass for a result that it is not.
        let saved = self.discard(&task.key).await?;
        repository.retire_branch(&branch, &tip).await?;
        Ok(saved)
    }
}
