//! Noticing that the user has deleted the merge queue's branch, or moved it back, during a run.

use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;

use crate::Integration;

#[derive(Debug, PartialEq)]
pub enum Loss {
    /// The branch was deleted, and has been made again.
    Restored,
    /// It was moved, which drops the tasks with these ids.
    Dropped(Vec<String>),
}

impl Integration<'_> {
    /// Where the branch last was, which also keeps its commits from `git gc`.
    fn witness(&self) -> String {
        format!("refs/sentra/merged/{}", self.branch)
    }

    pub(super) async fn remember(&self, merge: &ObjectId) -> Result<()> {
        let note = self.repository.git.call(["update-ref", &self.witness(), merge.as_str()]);
        note.run().await.map(drop)
    }

    /// For the start of a run. What the user did to the branch before that stands. With a remote,
    /// the branch there and the one here stand in for each other, and nothing is watched.
    pub async fn watch(&self) -> Result<()> {
        match self.local_tip().await?.filter(|_| self.remote.is_none()) {
            Some(tip) => self.remember(&tip).await,
            None => self.unwatch().await,
        }
    }

    pub async fn unwatch(&self) -> Result<()> {
        let git = &self.repository.git;
        match git.commit_of(&self.witness()).await? {
            Some(last) => git.discard_ref(&self.witness(), &last).await,
            None => Ok(()),
        }
    }

    /// What has become of the last merge, if neither the branch nor `base` has it.
    pub async fn repair(&self, base: &str) -> Result<Option<Loss>> {
        let git = &self.repository.git;
        // It moves after the branch, so it is read before.
        let Some(last) = git.commit_of(&self.witness()).await? else { return Ok(None) };
        let (tip, base) = (self.local_tip().await?, git.commit_of(base).await?);
        let holders: Vec<_> = tip.iter().chain(&base).collect();
        for holder in &holders {
            if git.is_ancestor(&last, holder).await? {
                return Ok(None);
            }
        }
        let Some(tip) = &tip else {
            return Ok(self.swap(&self.name(), None, &last).await?.then_some(Loss::Restored));
        };
        let trailers = "--format=%(trailers:key=Sentra-Task,valueonly)";
        let merges =
            git.call(["log", "--first-parent", "--reverse", trailers, last.as_str(), "--not"]);
        let ids =
            merges.args(holders.iter().map(|holder| holder.as_str())).arg("--").text().await?;
        let ids: Vec<_> = ids.split_whitespace().map(str::to_owned).collect();
        let is_first_to_see = self.swap(&self.witness(), Some(&last), tip).await?;
        Ok((is_first_to_see && !ids.is_empty()).then_some(Loss::Dropped(ids)))
    }
}
