//! A worktree's submodules. Their repositories go when the worktree does, so any commit made in
//! one is kept in the main repository.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;

use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;

use super::{Git, Worktree};

const KEPT: &str = "refs/sentra/submodules";

/// A mark of each submodule's uncommitted changes, by its path.
pub type SubmoduleChanges = BTreeMap<String, u64>;

/// A submodule's commit that no remote has.
pub struct Unpushed {
    pub path: String,
    pub kept_at: String,
}

impl Worktree {
    pub(super) fn has_submodules(&self) -> bool {
        self.path().join(".gitmodules").is_file()
    }

    fn git_in(&self, folder: &std::path::Path) -> Git {
        Git {
            dir: None,
            tree: self.path().join(folder),
            index: None,
            markers: None,
            ..self.git.clone()
        }
    }

    /// Those that are populated, each before the one that holds it.
    async fn submodules(&self) -> Result<Vec<(String, Git)>> {
        if !self.has_submodules() {
            return Ok(Vec::new());
        }
        let list =
            ["submodule", "foreach", "--quiet", "--recursive", r#"printf '%s\0' "$displaypath""#];
        let paths = self.git_in("".as_ref()).call(list).listed_paths().await?;
        Ok(paths
            .iter()
            .rev()
            .map(|path: &PathBuf| (path.to_string_lossy().into_owned(), self.git_in(path)))
            .collect())
    }

    pub async fn populate_submodules(&self) -> Result<()> {
        let top = self.git_in("".as_ref());
        let update = || {
            top.call(["submodule", "update", "--quiet", "--init", "--recursive", "--force"]).run()
        };
        if self.has_submodules()
            && let Err(error) = update().await
        {
            tracing::debug!(%error, "trying the submodules again, with the commits that are kept here");
            // A dependency may have moved one to a commit that only this repository has.
            for (_, git) in self.submodules().await? {
                let fetch =
                    git.call(["fetch", "--quiet", "--no-tags"]).arg(&self.repository.common_dir);
                fetch.arg(format!("{KEPT}/*:{KEPT}/*")).run().await?;
            }
            update().await?;
        }
        Ok(())
    }

    pub async fn submodule_changes(&self) -> Result<SubmoduleChanges> {
        let mut changes = SubmoduleChanges::new();
        for (path, git) in self.submodules().await? {
            changes.extend(uncommitted(&git).await?.map(|mark| (path, mark)));
        }
        Ok(changes)
    }

    /// Commits what changed in each submodule since setup, and keeps each commit that is new.
    pub async fn commit_submodules(
        &self,
        after_setup: &SubmoduleChanges,
        message: &str,
    ) -> Result<Vec<Unpushed>> {
        let mut unpushed = Vec::new();
        for (path, git) in self.submodules().await? {
            if uncommitted(&git).await?.is_some_and(|mark| after_setup.get(&path) != Some(&mark)) {
                git.call(["add", "--all"]).run().await?;
                git.call(["commit", "--quiet", "--no-verify", "--allow-empty", "-m", message])
                    .run()
                    .await?;
            }
            let new = git
                .call(["rev-list", "-1", "HEAD", "--not", "--remotes", "--tags", "--"])
                .text()
                .await?;
            if !new.is_empty() {
                let kept_at = format!("{KEPT}/{}", ObjectId(new).as_str());
                let fetch = self.git.call([
                    "fetch",
                    "--quiet",
                    "--no-tags",
                    "--no-recurse-submodules",
                    "--no-write-fetch-head",
                ]);
                fetch.arg(&git.tree).arg(format!("HEAD:{kept_at}")).run().await?;
                unpushed.push(Unpushed { path, kept_at });
            }
        }
        Ok(unpushed)
    }
}

async fn uncommitted(git: &Git) -> Result<Option<u64>> {
    let status = git.call(["status", "--porcelain", "-z", "--untracked-files=all"]).run().await?;
    if status.is_empty() {
        return Ok(None);
    }
    let patch = git.call(["diff-index", "-p", "HEAD", "--"]).run().await?;
    Ok(Some(BuildHasherDefault::<DefaultHasher>::default().hash_one((status, patch))))
}
