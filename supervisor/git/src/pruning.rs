//! Living with the user's `git gc`, which deletes every object that no ref or index reaches.

use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;

use crate::commit::SUBMODULE_MODE;
use crate::logged::{OrWarn, remove_if_present};
use crate::{Git, Repository, Worktree};

/// Shared refs, since gc does not look at those that belong to another worktree.
const HELD: &str = "refs/sentra/held";

/// The moments at which a worktree's files are noted, to compare with or go back to.
#[derive(Clone, Copy, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub enum HeldFiles {
    AfterSetup,
    BeforeStep,
    BeforeCheck,
}

impl Git {
    /// Those of `objects` that the repository lacks.
    pub async fn missing(&self, objects: Vec<ObjectId>) -> Result<Vec<ObjectId>> {
        let names: Vec<_> = objects.iter().map(|id| id.0.clone()).collect();
        let found = objects.into_iter().zip(self.objects(&names).await?);
        Ok(found.filter(|(_, found)| found.is_none()).map(|(id, _)| id).collect())
    }
}

impl Worktree {
    /// Keeps `tree` for as long as the worktree lasts. Most are that of `commit`, and need no ref.
    pub async fn hold(&self, moment: HeldFiles, tree: &ObjectId, commit: &ObjectId) -> Result<()> {
        if self.changes(commit, tree).await?.is_empty() {
            return Ok(());
        }
        let worktree = self.admin.file_name().unwrap_or_default().to_string_lossy();
        let name = format!("{HELD}/{worktree}/{moment}");
        // Only this worktree's attempt writes the ref, so a lock is that of a git that was killed.
        remove_if_present(&self.repository.common_dir.join(format!("{name}.lock")));
        self.git.call(["update-ref", &name, tree.as_str()]).run().await.map(drop)
    }

    /// A gc can delete a file's object just before the index names it, and git does not write it
    /// again while the index does. False if no staged change is like that.
    pub(crate) async fn unstage_pruned(&self, start: &ObjectId) -> Result<bool> {
        let staged = self.git.call(["diff-index", "--cached", "-z", "--no-renames"]);
        let raw = staged.args(["--diff-filter=AMT", start.as_str(), "--"]).run().await?;
        let fields: Vec<_> = raw.split(|&byte| byte == 0).collect();
        let file =
            |pair: &[&[u8]]| match str::from_utf8(pair[0]).ok()?.split(' ').collect::<Vec<_>>()[..]
            {
                [_, mode, _, id, _] if mode != SUBMODULE_MODE => {
                    Some((ObjectId(id.into()), [pair[1], b"\0"].concat()))
                }
                _ => None,
            };
        let files: Vec<_> = fields.chunks_exact(2).filter_map(file).collect();
        let lost = self.git.missing(files.iter().map(|(id, _)| id.clone()).collect()).await?;
        if lost.is_empty() {
            return Ok(false);
        }
        let paths =
            files.into_iter().filter(|(id, _)| lost.contains(id)).flat_map(|(_, path)| path);
        let unstage = self.git.call(["update-index", "--force-remove", "-z", "--stdin"]);
        unstage.input(paths.collect::<Vec<_>>()).run().await.map(|_| true)
    }
}

impl Repository {
    /// Lets go of what was held for worktrees that are gone.
    pub async fn release_held(&self) {
        self.try_to_release_held().await.or_warn("delete", HELD);
    }

    async fn try_to_release_held(&self) -> Result<()> {
        let list = self.git.call(["for-each-ref", "--format=%(refname) %(objectname)", HELD]);
        let is_stale = |line: &&str| {
            let worktree = line.strip_prefix(HELD).and_then(|rest| rest.split('/').nth(1));
            worktree.is_some_and(|name| !self.common_dir.join("worktrees").join(name).exists())
        };
        let held = list.text().await?;
        let orders: String =
            held.lines().filter(is_stale).flat_map(|line| ["delete ", line, "\n"]).collect();
        if !orders.is_empty() {
            self.git.call(["update-ref", "--stdin"]).input(orders).run().await?;
        }
        Ok(())
    }
}
