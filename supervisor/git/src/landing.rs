//! Merging into the user's own branch, which only `sentra land` does.

use std::collections::HashSet;
use std::path::PathBuf;

use sentra_shared::error::{Context, Result};
use sentra_shared::id::ObjectId;

use crate::Repository;

#[derive(Clone, Copy)]
pub enum Landing<'a> {
    FastForward,
    Merge { message: &'a str },
}

/// The checkout has changed only after `Done`.
pub enum Landed {
    Done,
    /// The user has a merge of their own to finish.
    MergeUnderWay,
    /// With git's reason.
    Refused(String),
    Conflicts(Vec<PathBuf>),
}

impl Repository {
    /// How many tasks were merged after `from`, up to `to`.
    pub async fn count_merged_tasks(&self, from: &ObjectId, to: &ObjectId) -> Result<usize> {
        let count =
            self.git.call(["rev-list", "--count", "--first-parent", "--grep=^Sentra-Task: "]);
        let count = count.args([&format!("{}..{}", from.0, to.0), "--"]).text().await?;
        count.parse().context("git rev-list gave no count")
    }

    /// The user's own commits that `tip` has and `branch` has no longer, as after an amend or a rebase,
    /// with the files in which a merge would bring back what they did. The newest comes first.
    pub async fn rewritten_out(
        &self,
        branch: &str,
        tip: &ObjectId,
    ) -> Result<Vec<(ObjectId, Vec<PathBuf>)>> {
        let git = &self.git;
        let history = git.call(["rev-list", "--walk-reflogs", "--max-count=10000", branch, "--"]);
        let once_had = git.call([
            "rev-list",
            "--first-parent",
            "--no-merges",
            "--invert-grep",
            "--grep=^Sentra-Task: ",
            "--stdin",
            "^HEAD",
            "--",
        ]);
        let once_had = once_had.input(history.run().await?).text().await?;
        if once_had.is_empty() {
            return Ok(Vec::new());
        }
        // Those with the same patch as one of the branch's were only moved.
        let range = format!("HEAD...{}", tip.0);
        let coming = git
            .call(["rev-list", "--right-only", "--cherry-pick", "--no-merges", &range, "--"])
            .text()
            .await?;
        let (once_had, head): (HashSet<_>, _) = (once_had.lines().collect(), git.head().await?);
        let mut found = Vec::new();
        for commit in coming.lines().filter(|commit| once_had.contains(commit)) {
            let names = ["diff-tree", "-r", "-z", "--name-only", "--no-commit-id", "--root"];
            let differing = async |other: &str| {
                git.call(names).args([head.as_str(), other, "--"]).listed_paths().await
            };
            let (gone, brought) = (differing(commit).await?, differing(tip.as_str()).await?);
            let mut files = git.call(names).args([commit, "--"]).listed_paths().await?;
            files.retain(|file| gone.contains(file) && brought.contains(file));
            if !files.is_empty() {
                found.push((ObjectId(commit.to_owned()), files));
            }
        }
        Ok(found)
    }

    /// Whether a tracked file of the checkout has changed.
    pub async fn has_uncommitted_edits(&self) -> Result<bool> {
        let status = self.git.call(["status", "--porcelain", "--untracked-files=no"]);
        Ok(!status.run().await?.is_empty())
    }

    pub async fn land(&self, commit: &ObjectId, landing: Landing<'_>) -> Result<Landed> {
        let git = &self.git;
        if git.commit_of("MERGE_HEAD").await?.is_some() {
            return Ok(Landed::MergeUnderWay);
        }
        let plainly =
            ["merge", "--quiet", "--commit", "--no-squash", "--no-edit", "--no-overwrite-ignore"];
        let merge = match landing {
            Landing::FastForward => git.call(plainly).arg("--ff-only"),
            Landing::Merge { message } => git.call(plainly).args(["--no-ff", "-m", message]),
        };
        let merged = merge.arg(commit.as_str()).output().await?.unless_killed()?;
        if merged.exited(0) {
            return Ok(Landed::Done);
        }
        if git.commit_of("MERGE_HEAD").await?.is_none() {
            return Ok(Landed::Refused(merged.stderr));
        }
        let files = git.unmerged().await?;
        git.call(["merge", "--abort"]).run().await?;
        Ok(Landed::Conflicts(files))
    }
}
