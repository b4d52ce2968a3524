//! Making, moving and deleting tasks' branches.
//!
//! Every attempt makes one and moves it, so a few `git update-ref --stdin` stay running between uses.
//! Two more processes for each task would take the `graph` benchmark past its limit.
//! What one of them does not confirm is asked of a new git, which can say what is wrong.

use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use sentra_os::sync::lock;
use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;

use super::locks::Marker;
use super::logged::OrWarn;
use super::runner::{Dialogue, FATAL};
use super::{Git, Repository};

const MOST_IDLE: usize = 2;
/// Git reads the clock once, and gives that time to all its entries in the reflog.
const LONGEST_USE: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Writers(Mutex<Vec<(Dialogue, Instant)>>);

impl Writers {
    /// Whether git confirmed the instruction, which is in the form that `-z` asks for.
    async fn confirm(&self, git: &Git, name: &str, instruction: &str) -> bool {
        let marker = git.markers.as_ref().and_then(|folder| Marker::new(folder, name));
        let Some((mut writer, started)) = self.take(git).await else { return false };
        let transaction = format!("start\0{instruction}commit\0");
        let is_confirmed = writer.answers(&transaction, "start: ok\ncommit: ok\n").await;
        let spare = {
            let mut idle = lock(&self.0);
            if is_confirmed && idle.len() < MOST_IDLE {
                idle.push((writer, started));
                marker.into_iter().for_each(Marker::remove);
                return true;
            }
            writer
        };
        if spare.end().await {
            marker.into_iter().for_each(Marker::remove);
        }
        is_confirmed
    }

    async fn take(&self, git: &Git) -> Option<(Dialogue, Instant)> {
        let idle = lock(&self.0).pop();
        match idle {
            Some((writer, started)) if started.elapsed() > LONGEST_USE => _ = writer.end().await,
            Some(recent) => return Some(recent),
            None => {}
        }
        let writer = git.call(["update-ref", "-z", "--stdin"]).dialogue();
        Some((writer.or_warn("start", "git update-ref")?, Instant::now()))
    }
}

impl Repository {
    /// Makes the branch unless its name is taken, or cannot be had beside another branch's.
    pub async fn create_branch(&self, name: &str, at: &ObjectId) -> Result<bool> {
        let (full, at) = (format!("refs/heads/{name}"), at.as_str());
        self.git.check_lease()?;
        if self.ref_writers.confirm(&self.git, &full, &format!("create {full}\0{at}\0")).await {
            return Ok(true);
        }
        let create = || self.git.call(["update-ref", &full, at, ""]);
        if create().yes_or(FATAL).await? {
            return Ok(true);
        }
        if self.is_ruled_out(name).await? {
            return Ok(false);
        }
        // What was in the way may just have gone. If not, this says what is wrong.
        create().run().await.map(|_| true)
    }

    async fn is_ruled_out(&self, branch: &str) -> Result<bool> {
        let full = format!("refs/heads/{branch}");
        if !self.git.allows_ref_name(&full).await? {
            return Ok(true);
        }
        // Git lists no lock, no broken ref, and no name that differs in case where the disk ignores it.
        let is_blocked = self.common_dir.join(format!("{full}.lock")).exists()
            || Path::new(&full).ancestors().any(|name| self.common_dir.join(name).is_file());
        Ok(is_blocked || !self.git.refs_in_the_way(branch).await?.is_empty())
    }

    pub(super) async fn move_branch(&self, name: &str, to: &ObjectId) -> Result<()> {
        let (full, to) = (format!("refs/heads/{name}"), to.as_str());
        self.git.check_lease()?;
        if !self.ref_writers.confirm(&self.git, &full, &format!("update {full}\0{to}\0\0")).await {
            self.git.call(["update-ref", &full, to]).run().await?;
        }
        Ok(())
    }

    /// Deletes the branch if it is still at this commit and nobody has it checked out.
    pub async fn retire_branch(&self, name: &str, at: &ObjectId) -> Result<()> {
        let (full, _lock) = (format!("refs/heads/{name}"), self.lock().await?);
        let user =
            self.git.call(["for-each-ref", "--format=%(worktreepath)", &full]).text().await?;
        if user.is_empty() {
            self.git.discard_ref(&full, at).await?;
        }
        Ok(())
    }

    /// Ends the processes that wait for the next change of a branch.
    pub async fn dismiss_ref_writers(&self) {
        let idle = std::mem::take(&mut *lock(&self.ref_writers.0));
        futures_util::future::join_all(idle.into_iter().map(|(writer, _)| writer.end())).await;
    }
}

impl Git {
    /// Deletes a ref if it is still at this commit. One that stays does no harm, so that is only logged.
    pub(crate) async fn discard_ref(&self, name: &str, at: &ObjectId) -> Result<()> {
        let deleted = self.call(["update-ref", "-d", name, at.as_str()]).output().await?;
        if !deleted.exited(0) && self.commit_of(name).await?.as_ref() == Some(at) {
            deleted.stdout().or_warn("delete", name);
        }
        Ok(())
    }
}
