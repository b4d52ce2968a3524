//! The branches of pull requests, on a remote where other people push too.

use sentra_shared::error::{Error, Kind, Result};
use sentra_shared::id::{ObjectId, TaskKey};

use super::Repository;
use super::remote::cause;
use super::runner::FATAL;

impl Repository {
    pub async fn remote_url(&self, remote: &str) -> Result<Option<String>> {
        const NO_SUCH_REMOTE: i32 = 2;
        let url = self.git.call(["remote", "get-url", "--", remote]).text_or(NO_SUCH_REMOTE).await;
        url.map_err(|error| Error { kind: Kind::Input, ..error })
    }

    /// Where the remote's branch is right now, if it has one of that name.
    pub async fn remote_tip(&self, remote: &str, branch: &str) -> Result<Option<ObjectId>> {
        let tip = self.remote_commit(remote, &format!("refs/heads/{branch}")).await;
        tip.map_err(|error| away(remote, &error))
    }

    /// The same, with its commits fetched. No ref moves.
    pub async fn fetch_tip(&self, remote: &str, branch: &str) -> Result<Option<ObjectId>> {
        let tip = self.remote_tip(remote, branch).await?;
        if let Some(tip) = &tip {
            self.obtain(remote, tip).await?;
        }
        Ok(tip)
    }

    /// Fetches a commit by its id. Git asks the remote only if it is not all here.
    pub async fn obtain(&self, remote: &str, commit: &ObjectId) -> Result<()> {
        self.fetch(remote, std::slice::from_ref(&commit.0))
            .await
            .map_err(|error| away(remote, &error))
    }

    /// Moves the remote's branch to `commit`, if it is still at `from`.
    pub async fn push_branch(
        &self,
        remote: &str,
        branch: &str,
        from: Option<&ObjectId>,
        commit: &ObjectId,
    ) -> Result<()> {
        let name = format!("refs/heads/{branch}");
        let lease = format!("--force-with-lease={name}:{}", from.map_or("", ObjectId::as_str));
        let pushed = self.push(remote, commit, &[lease], &[format!("{}:{name}", commit.0)]).await?;
        match pushed.is_done() {
            true => Ok(()),
            false if pushed.is_denied() => Err(Error::failed(pushed.error(remote).message)),
            false => Err(pushed.error(remote)),
        }
    }

    /// Whether a saved attempt at this task holds `commit`.
    pub async fn is_saved_for(&self, key: &TaskKey, commit: &ObjectId) -> Result<bool> {
        let saved = format!("refs/sentra/attempts/{key}/");
        let holders = || self.git.call(["for-each-ref", "--contains", commit.as_str(), &saved]);
        match self.git.unless_missing(holders).await? {
            Some(listed) => Ok(!listed.stdout()?.is_empty()),
            None => Ok(false),
        }
    }

    /// Whether the local branch has ever been at `commit`, as far as its log goes.
    pub async fn has_been_at(&self, branch: &str, commit: &ObjectId) -> Result<bool> {
        let name = format!("refs/heads/{branch}");
        let log = self.git.call(["rev-list", "--walk-reflogs", &name, "--"]).output().await?;
        if log.exited(FATAL) && self.git.commit_of(&name).await?.is_none() {
            return Ok(false);
        }
        Ok(log.text()?.lines().any(|at| at == commit.0))
    }
}

fn away(remote: &str, error: &Error) -> Error {
    Error::transient(format!("cannot reach the remote {remote}: {}", cause(&error.message)))
}
