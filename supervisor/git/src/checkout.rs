//! The user's checkout as a place to work. Sentra only looks at its files, through a spare index.

use std::fs;
use std::path::PathBuf;

use sentra_shared::error::{Context, Error, Result};
use sentra_shared::id::{ObjectId, TaskKey};

use super::logged::entries;
use super::{Repository, Worktree, remove_tree};

/// The two trees that are kept of an attempt in the checkout, for `diff`.
#[derive(Clone, Copy, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Side {
    Before,
    After,
}

fn tree_ref(key: &TaskKey, attempt: u32, side: Side) -> String {
    format!("refs/sentra/checkout/{key}/{attempt}/{side}")
}

impl Repository {
    fn checkout_notes(&self) -> PathBuf {
        self.git.dir.as_ref().unwrap_or(&self.common_dir).join("sentra/checkout")
    }

    /// The checkout, as this task's worktree.
    pub fn checkout_for(&self, key: &TaskKey) -> Worktree {
        let admin = self.checkout_notes().join(key.as_str());
        Worktree { git: self.git.clone(), admin, repository: self.clone(), is_checkout: true }
    }

    /// The tasks that have begun in the checkout, and whose notes are still there.
    pub fn checkout_keys(&self) -> Vec<TaskKey> {
        entries(self.checkout_notes())
            .filter_map(|notes| notes.file_name()?.to_str()?.parse().ok())
            .collect()
    }

    pub async fn keep_tree(
        &self,
        key: &TaskKey,
        attempt: u32,
        side: Side,
        tree: &ObjectId,
    ) -> Result<()> {
        if matches!(side, Side::Before) {
            // Another database may once have had an attempt with this number.
            self.git.call(["update-ref", "-d", &tree_ref(key, attempt, Side::After)]).run().await?;
        }
        let name = tree_ref(key, attempt, side);
        self.git.call(["update-ref", &name, tree.as_str()]).run().await.map(drop)
    }

    pub async fn kept_tree(
        &self,
        key: &TaskKey,
        attempt: u32,
        side: Side,
    ) -> Result<Option<ObjectId>> {
        let find =
            self.git.call(["rev-parse", "--verify", "--quiet", &tree_ref(key, attempt, side)]);
        Ok(find.text_or(1).await?.map(ObjectId))
    }
}

impl Worktree {
    pub fn is_checkout(&self) -> bool {
        self.is_checkout
    }

    /// Comes before whatever would change files, the index or HEAD, in case a caller forgets to ask.
    pub(super) fn must_be_own(&self) -> Result<()> {
        match self.is_checkout {
            true => Err(Error::failed("Sentra does not reset, commit in or remove your checkout")),
            false => Ok(()),
        }
    }

    /// Makes the folder for a task's notes on its work in the checkout.
    pub fn make_notes(&self) -> Result<()> {
        fs::create_dir_all(&self.admin).cannot("create", &self.admin)
    }

    pub fn remove_notes(&self) -> Result<()> {
        remove_tree(&self.admin).cannot("remove", &self.admin)
    }
}
