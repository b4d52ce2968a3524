//! Using the files of a large worktree again, so that only those that differ are written.
//!
//! A spare comes with the index from right after its checkout, which no agent has touched. By that
//! index git finds and replaces every file that has changed since.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use sentra_shared::error::{Context, Result};
use tokio::sync::watch;

use super::logged::{IfPresent, OrWarn, entries, remove_if_present};
use super::{Repository, Worktree, remove_tree};

/// Some 800 files. With fewer, a new checkout is as quick.
const SMALLEST_INDEX: u64 = 64 << 10;
const FIRST_INDEX: &str = "sentra-index";
const READY: &str = "ready";
const MOST_SPARES: usize = 30;
const PROMISE_TIMEOUT: Duration = Duration::from_secs(10);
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
    /// Whether every worktree gets the same files, with the usual permissions.
    fn is_plain(&self) -> bool {
        const SHARED_WITH_A_GROUP: u32 = 0o2000;
        let own = self.git.dir.as_ref().unwrap_or(&self.common_dir);
        let special = [
            self.common_dir.join("reftable"),
            own.join("info/sparse-checkout"),
            own.join("config.worktree"),
        ];
        let folder = self.common_dir.metadata().or_warn("read", self.common_dir.display());
        !special.iter().any(|path| path.exists())
            && folder.is_some_and(|folder| folder.mode() & SHARED_WITH_A_GROUP == 0)
    }

    fn spares_folder(&self) -> PathBuf {
        self.worktrees().join(".spare")
    }

    fn spares(&self) -> impl Iterator<Item = PathBuf> + use<> {
        entries(self.spares_folder())
    }

    /// Of several processes, only one can rename it.
    fn take_spare(&self) -> Option<PathBuf> {
        let mut ready =
            self.spares().filter(|spare| spare.extension().is_some_and(|state| state == READY));
        ready.find_map(|spare| {
            let taken = spare.with_extension("");
            fs::rename(&spare, &taken).if_present("take", &spare).map(|()| taken)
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
            tokio::time::timeout(PROMISE_TIMEOUT, expected.changed()).await.ok()?.ok()?;
        }
    }

    /// Spares hold no work, and whoever was about to use one makes a new checkout instead.
    pub async fn remove_spares(&self) {
        let repository = self.clone();
        let remove = move || {
            for spare in repository.spares() {
                let doomed = spare.with_extension("gone");
                fs::rename(&spare, &doomed)
                    .and_then(|()| remove_tree(&doomed))
                    .if_present("remove", &spare);
            }
            let folder = repository.spares_folder();
            fs::remove_dir(&folder).if_present("remove", &folder);
        };
        tokio::task::spawn_blocking(remove).await.or_warn("remove", "the spares");
    }
}

impl Worktree {
    /// Fills a new worktree with the files of its branch.
    pub async fn check_out(&self) -> Result<()> {
        self.must_be_own()?;
        let is_plain = self.repository.is_plain();
        if is_plain
            && let Some(spare) = self.repository.await_spare().await
            && self.take_over(&spare).await.or_warn("use", spare.display()) != Some(true)
        {
            remove_if_present(&self.admin.join("index"));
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
            fs::hard_link(&index, self.admin.join(FIRST_INDEX)).or_warn("keep", index.display());
        }
        Ok(())
    }

    /// False if the files might differ from a new checkout's in a way that git does not mend.
    async fn take_over(&self, spare: &Path) -> Result<bool> {
        let moved = fs::remove_file(self.path().join(".git"))
            .and_then(|()| fs::rename(spare.join("index"), self.admin.join("index")))
            .and_then(|()| fs::rename(spare.join("files"), self.path()));
        remove_tree(spare).or_warn("remove", spare.display());
        moved.cannot("move", spare)?;
        self.mend()?;
        self.git.call(["clean", "--quiet", "-ffdx"]).run().await?;
        // They decide how every other file is written.
        let attributes =
            ["diff-index", "--cached", "--quiet", "HEAD", "--", ":(glob)**/.gitattributes"];
        if !self.git.call(attributes).yes_or(1).await? {
            return Ok(false);
        }
        let place = self.path().to_owned();
        let looked = tokio::task::spawn_blocking(move || is_ordinary(&place)).await;
        looked.cannot("read", self.path())?.cannot("read", self.path())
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
            fs::remove_file(self.admin.join("index"))
                .and_then(|()| fs::create_dir_all(&spare))
                .and_then(|()| fs::rename(self.admin.join(FIRST_INDEX), spare.join("index")))
                .and_then(|()| fs::rename(self.path(), spare.join("files")))
                .and_then(|()| fs::rename(&spare, spare.with_extension(READY)))
                .or_warn("make a spare of", self.path().display());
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
