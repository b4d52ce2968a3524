//! Making, moving and deleting tasks' branches.

use std::path::Path;

use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;

use super::logged::OrWarn;
use super::runner::FATAL;
use super::{Git, Repository};

impl Repository {
    /// Makes the branch unless its name is taken, or cannot be had beside another branch's.
    pub async fn create_branch(&self, name: &str, at: &ObjectId) -> Result<bool> {
        let (full, at) = (format!("refs/heads/{name}"), at.as_str());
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
        let full = format!("refs/heads/{name}");
        self.git.call(["update-ref", &full, to.as_str()]).run().await.map(drop)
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
