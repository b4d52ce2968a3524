//! The branch that the merge queue moves: reading it, and moving it in one atomic step.

use sentra_os::runtime::boxed;
use sentra_shared::error::{Error, Result};
use sentra_shared::id::{ObjectId, TaskId};

use super::Repository;
use super::logged::OrWarn;

#[derive(Clone, Copy)]
pub struct Integration<'a> {
    pub repository: &'a Repository,
    pub branch: &'a str,
    /// If there is one, its branch is the true one, and the local branch follows it.
    pub remote: Option<&'a str>,
}

#[derive(Debug, Clone)]
pub struct Tip {
    pub commit: ObjectId,
    /// False for a commit that the branch is yet to be made at, where it counts.
    pub exists: bool,
}

fn candidate_ref(task: &TaskId) -> String {
    format!("refs/sentra/queue/{task}")
}

impl<'a> Integration<'a> {
    pub(super) fn name(&self) -> String {
        format!("refs/heads/{}", self.branch)
    }

    /// Takes the merges for as long as the branch itself may not move.
    pub fn spare_name(&self) -> String {
        format!("refs/sentra/ahead/{}", self.branch)
    }

    /// Fails if git could not make a branch of this name.
    pub async fn check_name(&self) -> Result<()> {
        let (git, name) = (&self.repository.git, self.name());
        let refuse = |why: String| {
            Error::input(format!("merges go to {:?}, which {why}", self.branch)).hint(format!(
                "Set merge.branch in {} to another name.",
                sentra_shared::place::CONFIG
            ))
        };
        if !git.allows_ref_name(&name).await? || self.branch == "HEAD" {
            return Err(refuse("is not a name that git allows".to_owned()));
        }
        match git.refs_in_the_way(self.branch).await?.iter().find(|other| **other != name) {
            Some(other) => Err(refuse(format!("cannot exist beside {other}"))),
            None => Ok(()),
        }
    }

    /// The last merge, fetched if need be.
    #[boxed]
    pub async fn tip(&self) -> Result<Option<Tip>> {
        if let Some(remote) = self.remote
            && let Some(commit) = self.repository.remote_commit(remote, &self.name()).await?
        {
            let known = self.local_tip().await?;
            let is_here = async || match &known {
                Some(known) => self.repository.git.has_whole(&commit, known).await,
                None => Ok(false),
            };
            if !is_here().await? {
                self.repository.fetch_work(remote, &self.name()).await.map_err(Error::transient)?;
                self.repository.git.commit_of(commit.as_str()).await?.ok_or_else(|| {
                    Error::transient(format!("{} was rewritten on {remote}", self.branch))
                })?;
            }
            return Ok(Some(Tip { commit, exists: true }));
        }
        Ok(self.local_tip().await?.map(|commit| Tip { commit, exists: self.remote.is_none() }))
    }

    async fn local_refs(&self) -> Result<(Option<ObjectId>, Option<ObjectId>)> {
        let mut found = self.repository.git.commits(&[self.name(), self.spare_name()]).await?;
        let spare = found.pop().flatten();
        Ok((found.pop().flatten(), spare))
    }

    pub(super) async fn local_tip(&self) -> Result<Option<ObjectId>> {
        Ok(match self.local_refs().await? {
            (Some(branch), Some(spare))
                if self.repository.git.is_ancestor(&spare, &branch).await? =>
            {
                Some(branch)
            }
            (branch, spare) => spare.or(branch),
        })
    }

    pub async fn contains(&self, commit: &ObjectId) -> Result<bool> {
        match self.tip().await? {
            Some(tip) => self.repository.git.is_ancestor(commit, &tip.commit).await,
            None => Ok(false),
        }
    }

    /// Moves the branch from `from` to `to`. False if it is no longer at `from`.
    pub async fn advance(&self, from: &Tip, to: &ObjectId, task: &TaskId) -> Result<bool> {
        let expected = from.exists.then_some(&from.commit);
        let Some(remote) = self.remote else {
            let has_moved = self.advance_here(expected, to).await?;
            if has_moved {
                self.remember(to).await.or_warn("note the last merge into", self.branch);
            }
            return Ok(has_moved);
        };
        let lease =
            format!("--force-with-lease={}:{}", self.name(), expected.map_or("", ObjectId::as_str));
        let refspecs = [format!("{}:{}", to.0, self.name()), format!(":{}", candidate_ref(task))];
        let pushed = self.repository.push(remote, to, &[lease], &refspecs).await?;
        if !pushed.is_done() {
            match self.repository.remote_commit(remote, &self.name()).await? {
                Some(now) if now == *to => {}
                now if now.as_ref() == expected => return Err(pushed.error(remote)),
                _ => return Ok(false),
            }
        }
        // The merge stands whether or not the local copy can follow now.
        self.follow(to).await.or_warn("update", self.branch);
        Ok(true)
    }

    async fn advance_here(&self, expected: Option<&ObjectId>, to: &ObjectId) -> Result<bool> {
        if self.local_tip().await?.as_ref() != expected {
            return Ok(false);
        }
        match self.local_refs().await? {
            (_, None) if !self.repository.is_checked_out(self.branch).await? => {
                self.swap(&self.name(), expected, to).await
            }
            (_, spare) => {
                let moved = self.swap(&self.spare_name(), spare.as_ref(), to).await?;
                self.catch_up().await.or_warn("update", self.branch);
                Ok(moved)
            }
        }
    }

    pub(super) async fn swap(
        &self,
        name: &str,
        old: Option<&ObjectId>,
        new: &ObjectId,
    ) -> Result<bool> {
        let git = &self.repository.git;
        let update = git.call(["update-ref", "-m", "sentra: merge", name, new.as_str()]);
        let done = update.arg(old.map_or("", ObjectId::as_str)).output().await?;
        if !done.exited(0) && git.commit_of(name).await?.as_ref() == old {
            return Err(Error::transient(format!("cannot move {name}: {}", done.stderr)));
        }
        Ok(done.exited(0))
    }

    /// Brings the local branch up to the remote's `commit`. False if it has to stay behind.
    async fn follow(&self, commit: &ObjectId) -> Result<bool> {
        self.repository.git.call(["update-ref", &self.spare_name(), commit.as_str()]).run().await?;
        self.catch_up().await
    }

    /// Brings the local branch up to date. False if it is checked out, or has commits of its own.
    #[boxed]
    pub async fn sync(&self) -> Result<bool> {
        match self.tip().await? {
            Some(Tip { commit, exists: true }) if self.remote.is_some() => {
                self.follow(&commit).await
            }
            _ => self.catch_up().await,
        }
    }

    async fn catch_up(&self) -> Result<bool> {
        let git = &self.repository.git;
        let (branch, Some(spare)) = self.local_refs().await? else { return Ok(true) };
        let has_it = match &branch {
            Some(branch) if git.is_ancestor(&spare, branch).await? => true,
            Some(branch) if !git.is_ancestor(branch, &spare).await? => false,
            _ if self.repository.is_checked_out(self.branch).await? => false,
            _ => self.swap(&self.name(), branch.as_ref(), &spare).await?,
        };
        if has_it {
            git.discard_ref(&self.spare_name(), &spare).await?;
        }
        Ok(has_it)
    }

    /// Lets other machines build on a merge that is still being checked.
    pub async fn offer(&self, task: &TaskId, candidate: &ObjectId) -> Result<()> {
        self.push_candidate(candidate, format!("+{}:{}", candidate.0, candidate_ref(task))).await
    }

    pub async fn withdraw(&self, task: &TaskId, commit: &ObjectId) -> Result<()> {
        self.push_candidate(commit, format!(":{}", candidate_ref(task))).await
    }

    async fn push_candidate(&self, commit: &ObjectId, refspec: String) -> Result<()> {
        let Some(remote) = self.remote else { return Ok(()) };
        let pushed = self.repository.push(remote, commit, &[], &[refspec]).await?;
        if pushed.is_done() { Ok(()) } else { Err(pushed.error(remote)) }
    }

    /// Whether another task's candidate is here, or could be fetched. `known` is any whole commit.
    pub async fn obtain(
        &self,
        task: &TaskId,
        candidate: &ObjectId,
        known: &ObjectId,
    ) -> Result<bool> {
        let is_here = || self.repository.git.has_whole(candidate, known);
        if is_here().await? {
            return Ok(true);
        }
        let Some(remote) = self.remote else { return Ok(false) };
        let name = candidate_ref(task);
        self.repository.fetch_work(remote, &name).await.or_warn("fetch", &name);
        is_here().await
    }
}
