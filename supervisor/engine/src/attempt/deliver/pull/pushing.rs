//! Putting a pull request's branch on the remote, where nobody else's commits may be lost.

use sentra_shared::error::{Error, Result};
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_store::PullRecord;

use super::{Delivery, github_fault, note_pull};
use crate::attempt::deliver::publish::rename_branch;

pub enum Pushed {
    Done,
    /// Somebody has added to the branch, which is now at this commit.
    Behind(ObjectId),
}

impl Delivery<'_> {
    pub(super) async fn push(&mut self, commit: &ObjectId) -> Result<Pushed, Fault> {
        let (attempt, live, github) = (self.attempt, self.attempt.live, self.github);
        let fault = |error: Error| github_fault(attempt, error);
        loop {
            let branch = self.workspace.checkpoint.branch.clone();
            let mut record =
                self.record.clone().unwrap_or(PullRecord { branch, ..PullRecord::default() });
            let tip =
                live.repository.fetch_tip(&github.remote, &record.branch).await.map_err(fault)?;
            if let Some(tip) = &tip
                && !self.may_replace(tip, commit, &record).await?
            {
                if self.record.is_some() {
                    return Ok(Pushed::Behind(tip.clone()));
                }
                rename_branch(attempt, self.workspace, commit).await?;
                continue;
            }
            if !record.offered.contains(commit) {
                record.offered.push(commit.clone());
            }
            let branch = record.branch.clone();
            note_pull(attempt, self.record, Some(record), None).await?;
            live.may_go_on()?;
            let pushed = live.repository.push_branch(&github.remote, &branch, tip.as_ref(), commit);
            return pushed.await.map(|()| Pushed::Done).map_err(fault);
        }
    }

    /// Whether the remote's branch holds nothing but this task's own, earlier work.
    async fn may_replace(
        &self,
        tip: &ObjectId,
        commit: &ObjectId,
        record: &PullRecord,
    ) -> Result<bool> {
        let repository = &self.attempt.live.repository;
        if repository.git.is_ancestor(tip, commit).await? {
            return Ok(true);
        }
        // What reviewers have seen is only ever added to.
        Ok(record.delivered.is_none()
            && (record.offered.contains(tip)
                || repository.has_been_at(&self.workspace.checkpoint.branch, tip).await?
                || repository.is_saved_for(&self.attempt.live.key, tip).await?))
    }
}
