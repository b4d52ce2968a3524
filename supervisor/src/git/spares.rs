//! Using the files of a large worktree again, so that only those that differ are written.
//!
//! A spare comes with the index from right after its checkout, which no agent has touched. By that
//! index git finds and replaces every file that has changed since.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::{Repository, Worktree, remove_tree};
use crate::error::{Context, Result};

/// Some 800 files. With fewer, a new checkout is as quick.
const SMALLEST_INDEX: u64 = 64 << 10;
const FIRST_INDEX: &str = "sentra-index";
const READY: &str = "ready";
const MOST_SPARES: usize = 30;
const PROMISE_PATIENCE: Duration = Duration::from_secs(10);
/// A change must show even where the user has told git to look less closely.
const STRICT: [&str; 4] = ["-c", "core.trustctime=true", "-c", "core.checkStat=default"];

/// How many worktrees of this process are about to become spares.
pub(super) type Expected = Arc<watch::Sender<usize>>;

/// While it lives, a new worktree waits for a spare, which is quicker than a checkout.
pub struct Promise(Expected);

impl Drop for Promise {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}

impl Repository {
    fn spares_folder(&self) -> PathBuf {
        self.worktrees().join(".spare")
    }

    fn spares(&self) -> impl Iterator<Item = PathBuf> + use<> {
        self.spares_folder().read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
    }

    /// Of several processes, only one can rename it.
    fn take_spare(&self) -> Option<PathBuf> {
        let mut ready =
            self.spares().filter(|spare| spare.extension().is_some_and(|state| state == READY));
        ready.find_map(|spare| {
            fs::rename(&spare, spare.with_extension("")).ok().map(|()| spare.with_extension(""))
        })
    }

    async fn await_spare(&self) -> Option<PathBuf> {
        let mut expected = self.expected_spares.subscribe();
        loop {
            let is_last_look = *expected.borrow_and_update() == 0;
            if let found @ Some(_) = self.take_spare() {
                return found;
            }
            (!is_last_look).then_some(())?;
            tokio::time::timeout(PROMISE_PATIENCE, expected.changed()).await.ok()?.ok()?;
        }
    }

    /// Spares hold no work, and whoever was about to use one makes a new checkout instead.
    pub async fn remove_spares(&self) {
        let repository = self.clone();
        let remove = move || {
            for spare in repository.spares() {
                let doomed = spare.with_extension("gone");
                let _ = fs::rename(&spare, &doomed).and_then(|()| remove_tree(&doomed));
            }
            fs::remove_dir(repository.spares_folder())
        };
        let _ = tokio::task::spawn_blocking(remove).await;
    }
}

impl Worktree {
    /// Fills a new worktree with the files of its branch.
    pub async fn check_out(&self) -> Result<()> {
        self.must_be_own()?;
        let is_plain = self.repository.is_plain();
        if is_plain
            && let Some(spare) = self.repository.await_spare().await
            && !self.take_over(&spare).await
        {
            let _ = fs::remove_file(self.admin.join("index"));
            let place = self.path().to_owned();
            let empty = move || remove_tree(&place).and_then(|()| fs::create_dir(&place));
            tokio::task::spawn_blocking(empty)
                .await
                .cannot("empty", self.path())?
                .cannot("empty", self.path())?;
            self.mend()?;
        }
        self.git.call(STRICT).args(["read-tree", "--reset", "-u", "HEAD"]).run().await?;
        let index = self.admin.join("index");
        if is_plain && index.metadata().is_ok_and(|index| index.len() >= SMALLEST_INDEX) {
            // Git replaces its index and never writes into it, so this link keeps the first.
            let _ = fs::hard_link(index, self.admin.join(FIRST_INDEX));
        }
        Ok(())
    }

    /// False if the files might differ from a new checkout's in a way that git does not mend.
    async fn take_over(&self, spare: &Path) -> bool {
        let moved = fs::remove_file(self.path().join(".git"))
            .and_then(|()| fs::rename(spare.join("index"), self.admin.join("index")))
            .and_then(|()| fs::rename(spare.join("files"), self.path()));
        let _ = remove_tree(spare);
        if moved.is_err()
            || self.mend().is_err()
            || self.git.call(["clean", "--quiet", "-ffdx"]).run().await.is_err()
        {
            return false;
        }
        // They decide how every other file is written.
        let attributes =
            ["diff-index", "--cached", "--quiet", "HEAD", "--", ":(glob)**/.gitattributes"];
        let place = self.path().to_owned();
        self.git.call(attributes).run().await.is_ok()
            && matches!(
                tokio::task::spawn_blocking(move || is_ordinary(&place)).await,
                Ok(Ok(true))
            )
    }

    /// `None` if it is not fit to be a spare.
    pub fn promise_as_spare(&self) -> Option<Promise> {
        let is_fit = self.admin.join(FIRST_INDEX).exists() && !self.has_submodules();
        let expected = is_fit.then(|| Arc::clone(&self.repository.expected_spares))?;
        expected.send_modify(|count| *count += 1);
        Some(Promise(expected))
    }

    /// As `remove`, but the files go to the next worktree.
    pub async fn hand_on(self, promise: Promise) -> Result<()> {
        let spare = self.repository.spares_folder().join(uuid::Uuid::new_v4().simple().to_string());
        if self.repository.spares().count() < MOST_SPARES {
            // Without the index, what a crash leaves of the folder is never mistaken for work.
            let _ = fs::remove_file(self.admin.join("index"))
                .and_then(|()| fs::create_dir_all(&spare))
                .and_then(|()| fs::rename(self.admin.join(FIRST_INDEX), spare.join("index")))
                .and_then(|()| fs::rename(self.path(), spare.join("files")))
                .and_then(|()| fs::rename(&spare, spare.with_extension(READY)));
        }
        drop(promise);
        self.remove().await
    }
}

/// Git overlooks a repository in a folder that it tracks, hard links, sockets, pipes and most permissions.
fn is_ordinary(root: &Path) -> std::io::Result<bool> {
    let top = root.join(".git").metadata()?.mode() & 0o666;
    let mut folders = vec![root.to_owned()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            let found = entry.metadata()?;
            let is_odd = found.mode() & 0o666 != top
                || !(found.is_dir() || (found.is_file() && found.nlink() == 1));
            if (is_odd && !found.is_symlink()) || (folder != root && entry.file_name() == ".git") {
                return Ok(false);
            }
            folders.extend(found.is_dir().then(|| entry.path()));
        }
    }
    Ok(true)
}
