//! A task's worktree with its checkpoint: making one, going on in one, saving and undoing its work.

use sentra_shared::id::{ObjectId, TaskKey};
use sentra_shared::state::Level;

use super::beginning::{Beginning, free_branch, retire_empty_branch, starting_point};
use super::checkpoint::{Checkpoint, Stage};
use super::pipeline::{self, Carried};
use super::{Ending, Live, Supervisor, revising};
use crate::error::Result;
use crate::git::{Repository, Snapshot, Worktree};
use crate::store::{Claim, Outcome, Task};

pub struct Workspace {
    pub worktree: Worktree,
    pub(super) checkpoint: Checkpoint,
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
                Checkpoint::new(task.attempts.max(1), branch, start, Stage::RolledBack)
            }
        };
        Ok(Some(Self { worktree, checkpoint }))
    }

    /// The worktree that an interrupted attempt left, or else a new one.
    pub(super) async fn open(
        supervisor: &Supervisor,
        claim: &Claim,
        live: &Live,
    ) -> Result<Self, Ending> {
        let (repository, task) = (&live.repository, &claim.task);
        if task.options.in_checkout() {
            return Ok(Self::enter_checkout(claim, live).await?);
        }
        let mut carried = None;
        let last_ended = claim.last_ended.as_ref().map_or(0, |ended| ended.attempt);
        let mut retired = task.branch.clone().zip(task.start_commit.clone());
        if let Some(mut old) = Self::find(repository, task).await? {
            let goes_on = (last_ended + 1..live.number).contains(&old.checkpoint.attempt)
                && claim
                    .last_saved
                    .as_ref()
                    .is_none_or(|saved| saved.attempt <= old.checkpoint.attempt)
                && pipeline::fits(&old.checkpoint, task)
                && matches!(old.checkpoint.stage, Stage::SettingUp | Stage::Working);
            if goes_on && old.worktree.has_files() {
                old.worktree.mend()?;
                old.checkpoint.attempt = live.number;
                old.write()?;
                live.log(Level::Info, "going on in the same worktree");
                return Ok(old);
            }
            retired = Some(old.own_branch().await?);
            carried = Carried::out_of(&old, repository, task).await?;
            if let Some(saved) = old.discard(&task.key).await? {
                live.log(Level::Info, format!("what the old worktree held is at {saved}"));
            }
        }
        if let Some(saved) = &claim.last_saved
            && saved.machine == supervisor.project.store.machine()
            && task.delivered().is_none()
        {
            let kept = attempt_ref(&task.key, saved.attempt);
            live.log(
                Level::Warn,
                format!("starting in a new worktree; the earlier work is at {kept}"),
            );
        }
        if let Some((branch, start)) = retired {
            repository.retire_branch(&branch, &start).await?;
        }
        let place = repository.worktree_path(&task.key);
        if place.symlink_metadata().is_ok() && std::fs::remove_dir(&place).is_err() {
            let aside = repository.set_aside(&place)?;
            live.log(
                Level::Warn,
                format!("{} was in the way, and is now {}", place.display(), aside.display()),
            );
        }
        let workspace = Self::create(supervisor, claim, live).await?;
        carried.map(|files| files.put_in(workspace.worktree.path())).transpose()?;
        Ok(workspace)
    }

    async fn create(supervisor: &Supervisor, claim: &Claim, live: &Live) -> Result<Self, Ending> {
        let (repository, task) = (&live.repository, &claim.task);
        let Beginning { start, unmerged, talk } = match task.delivered() {
            Some((proposal, delivered)) => {
                revising::begin(supervisor, claim, live, proposal, delivered).await?
            }
            None => starting_point(supervisor, claim, live).await?,
        };
        if claim.interruptions > 0 {
            retire_empty_branch(live, task, &start).await?;
        }
        let branch = free_branch(live, task, &start).await?;
        let checkpoint = Checkpoint {
            unmerged,
            talk,
            deliver: Some(live.config.deliver),
            ..Checkpoint::new(live.number, branch.clone(), start.clone(), Stage::CheckingOut)
        };
        let made = async {
            let worktree =
                repository.add_worktree(&repository.worktree_path(&task.key), &branch).await?;
            let mut workspace = Self { worktree, checkpoint };
            workspace.write()?;
            workspace.worktree.check_out().await?;
            workspace.checkpoint.stage = Stage::SettingUp;
            workspace.checkpoint.private.files.push(super::setup::PORTS_FILE.to_owned());
            workspace.write().map(|()| workspace)
        };
        let (made, noted) = tokio::join!(made, supervisor.note_branch(live, &branch, &start));
        noted?;
        if made.is_err() {
            if let Some(half_made) = repository.worktree(&repository.worktree_path(&task.key)) {
                half_made.remove().await?;
            }
            repository.retire_branch(&branch, &start).await?;
        }
        Ok(made?)
    }

    pub(super) fn write(&self) -> Result<()> {
        self.checkpoint.write(&self.worktree)
    }

    /// The branch, and the commit at which it holds nothing but what `discard` saves. Commits that
    /// the user added after a rollback are theirs.
    pub async fn own_branch(&self) -> Result<(String, ObjectId)> {
        let Checkpoint { branch, start, stage, .. } = &self.checkpoint;
        if self.checkpoint.is_off_branch {
            return Ok((branch.clone(), self.branch_tip().await?));
        }
        let is_saved = *stage != Stage::RolledBack && self.worktree.has_files();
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
            let branch = format!("refs/heads/{}", self.checkpoint.branch);
            self.worktree.git.call(["symbolic-ref", "HEAD", &branch]).run().await?;
        }
        self.worktree.restore(&files).await?;
        if std::mem::take(&mut self.checkpoint.is_off_branch) {
            self.worktree.populate_submodules().await?;
        }
        self.checkpoint.checking = None;
        self.write()
    }

    /// Checks out `commit`, the branch's own, with no branch and nothing else. `undo_check` comes back.
    pub(super) async fn leave_branch(&mut self, commit: &ObjectId) -> Result<()> {
        self.checkpoint.is_off_branch = true;
        self.write()?;
        self.worktree.detach(commit).await?;
        self.worktree.make_pristine(&self.checkpoint.private.files).await
    }

    /// Undoes the work, which `save` must have kept.
    pub(super) async fn roll_back(&mut self) -> Result<()> {
        (self.checkpoint.stage, self.checkpoint.checking) = (Stage::RolledBack, None);
        self.write()?;
        self.worktree.roll_back(&self.checkpoint.branch, &self.checkpoint.start).await?;
        // Their work is saved, so one that cannot be put back, say offline, loses nothing.
        let _ = self.worktree.populate_submodules().await;
        Ok(())
    }

    /// Removes the worktree. Whatever it holds that is new, perhaps from somebody's debugging, is
    /// saved first, and the ref is returned.
    pub async fn discard(mut self, key: &TaskKey) -> Result<Option<String>> {
        let mut saved = None;
        if self.worktree.has_files() && self.checkpoint.stage != Stage::CheckingOut {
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
