//! Making, moving and deleting tasks' branches.
//!
//! Every attempt makes one and moves it, so a few `git update-ref --stdin` stay running between uses.
//! What one of them does not confirm is asked of a new git, which can say what is wrong.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use sentra_shared::id::ObjectId;

use super::runner::Dialogue;
use super::{Git, Repository};
use crate::error::Result;
use crate::sync::lock;

const MOST_IDLE: usize = 2;
/// Git reads the clock once, and gives that time to all its entries in the reflog.
const LONGEST_USE: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Writers(Mutex<Vec<(Dialogue, Instant)>>);

impl Writers {
    /// Whether git confirmed the instruction, which is in the form that `-z` asks for.
    async fn confirm(&self, git: &Git, instruction: &str) -> bool {
        let Some((mut writer, started)) = self.take(git).await else { return false };
        let transaction = format!("start\0{instruction}commit\0");
        let is_confirmed = writer.answers(&transaction, "start: ok\ncommit: ok\n").await;
        let spare = {
            let mut idle = lock(&self.0);
            if is_confirmed && idle.len() < MOST_IDLE {
                idle.push((writer, started));
                return true;
            }
            writer
        };
        spare.end().await;
        is_confirmed
    }

    async fn take(&self, git: &Git) -> Option<(Dialogue, Instant)> {
        let idle = lock(&self.0).pop();
        match idle {
            Some((writer, started)) if started.elapsed() > LONGEST_USE => writer.end().await,
            Some(recent) => return Some(recent),
            None => {}
        }
        Some((git.call(["update-ref", "-z", "--stdin"]).dialogue().ok()?, Instant::now()))
    }
}

impl Repository {
    /// Makes the branch unless its name is taken, or cannot be had beside another branch's.
    pub async fn create_branch(&self, name: &str, at: &ObjectId) -> Result<bool> {
        let (full, at) = (format!("refs/heads/{name}"), at.as_str());
        self.git.check_lease()?;
        Ok(self.ref_writers.confirm(&self.git, &format!("create {full}\0{at}\0")).await
            || self.git.call(["update-ref", &full, at, ""]).output().await?.success)
    }

    pub(super) async fn move_branch(&self, name: &str, to: &ObjectId) -> Result<()> {
        let (full, to) = (format!("refs/heads/{name}"), to.as_str());
        self.git.check_lease()?;
        if !self.ref_writers.confirm(&self.git, &format!("update {full}\0{to}\0\0")).await {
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
            self.git.call(["update-ref", "-d", &full, at.as_str()]).output().await?;
        }
        Ok(())
    }

    /// Ends the processes that wait for the next change of a branch.
    pub async fn dismiss_ref_writers(&self) {
        let idle = std::mem::take(&mut *lock(&self.ref_writers.0));
        futures_util::future::join_all(idle.into_iter().map(|(writer, _)| writer.end())).await;
    }
}
