//! Turning a worktree's files into commits, with plumbing that no hook or setting can refuse.

use std::collections::HashSet;
use std::fs;
use std::path::PathBuf;

use sentra_os::runtime::boxed;
use sentra_shared::error::{Context, Result};
use sentra_shared::id::ObjectId;
use serde::{Deserialize, Serialize};

use super::library::Library;
use super::logged::IfPresent;
use super::runner::{FATAL, path};
use super::submodules::SubmoduleChanges;
use super::{Git, Worktree};

pub(crate) const SUBMODULE_MODE: &str = "160000";

/// What is in a worktree but is not the task's work.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Private {
    /// Files that Sentra put there. They are never committed.
    pub files: Vec<String>,
    /// The files as setup left them. What it changed is committed only if it changed again.
    pub after_setup: Option<ObjectId>,
    /// The commit that setup began on.
    #[serde(default)]
    pub before_setup: Option<ObjectId>,
    /// What git ignored after setup.
    #[serde(default)]
    pub ignored: Vec<String>,
    #[serde(default)]
    pub in_submodules: SubmoduleChanges,
}

/// A worktree's files at one moment.
pub struct Snapshot {
    /// Everything that git does not ignore.
    pub everything: ObjectId,
    /// The same, less what is private.
    pub work: ObjectId,
    /// The files of `work` that differ from the start.
    pub changed: Vec<PathBuf>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Changed {
    pub path: PathBuf,
    pub is_new_repository: bool,
}

/// From git's raw format, with `-z`.
fn read_changes(raw: &[u8]) -> Vec<Changed> {
    let fields: Vec<_> = raw.split(|&byte| byte == 0).collect();
    let change = |pair: &[&[u8]]| {
        let modes = String::from_utf8_lossy(pair[0]);
        let mut is_link =
            modes.trim_start_matches(':').split(' ').map(|mode| mode == SUBMODULE_MODE);
        let is_new_repository = (is_link.next(), is_link.next()) == (Some(false), Some(true));
        Changed { path: path(pair[1]), is_new_repository }
    };
    fields.chunks_exact(2).map(change).collect()
}

impl Worktree {
    /// The same worktree with a copy of its index, so that staging disturbs nobody.
    pub fn with_spare_index(&self) -> Result<Self> {
        let index = tempfile::NamedTempFile::new_in(&self.admin).cannot("write in", &self.admin)?;
        let real = self.git.dir.as_ref().unwrap_or(&self.admin).join("index");
        if self.is_checkout && !real.exists() {
            // Git makes an index that is missing, and refuses one that is empty.
            fs::remove_file(&index).cannot("remove", index.path())?;
        } else {
            fs::copy(&real, &index).cannot("copy", &real)?;
            // Git compares this time with each file's, to catch an edit made in the same instant.
            let written = real.metadata().and_then(|real| real.modified());
            written.and_then(|time| index.as_file().set_modified(time)).cannot("read", &real)?;
        }
        let mut spare = self.clone();
        spare.git.index = Some(index.into_temp_path().into());
        Ok(spare)
    }

    /// Stages all of the task's work.
    #[boxed]
    pub async fn snapshot(&self, start: &ObjectId, private: &Private) -> Result<Snapshot> {
        self.must_be_own()?;
        let staged = || async {
            let tree = self.stage_everything().await?;
            let changes = self.changes(start, &tree).await?;
            Result::<_>::Ok((tree, changes))
        };
        let (mut everything, mut changes) = match staged().await {
            Err(_) if matches!(self.unstage_pruned(start).await, Ok(true)) => staged().await?,
            first => first?,
        };
        if self.unwrap_repositories(&changes).await? {
            (everything, changes) = staged().await?;
        }
        self.unstage_private(everything, changes, start, private).await
    }

    /// The tree of the files that git does not ignore. It moves nothing and skips what it cannot
    /// read, so it is safe while the agent works.
    pub async fn fingerprint(&self) -> Result<ObjectId> {
        self.with_spare_index()?.stage_what_is_there().await
    }

    /// The tree of the work so far, as safely as `fingerprint`.
    pub async fn glance(&self, start: &ObjectId, private: &Private) -> Result<ObjectId> {
        let spare = self.with_spare_index()?;
        let everything = spare.stage_what_is_there().await?;
        let changes = spare.changes(start, &everything).await?;
        Ok(spare.unstage_private(everything, changes, start, private).await?.work)
    }

    async fn unstage_private(
        &self,
        everything: ObjectId,
        changes: Vec<Changed>,
        start: &ObjectId,
        private: &Private,
    ) -> Result<Snapshot> {
        let before_setup = private.before_setup.as_ref().unwrap_or(start);
        let mut changed: Vec<_> = changes.into_iter().map(|change| change.path).collect();
        let own: HashSet<_> = private.files.iter().map(PathBuf::from).collect();
        let mut hidden: Vec<_> =
            changed.iter().filter(|file| own.contains(*file)).cloned().collect();
        if let Some(after_setup) = &private.after_setup {
            let since: HashSet<_> =
                self.changed_files(after_setup, &everything).await?.into_iter().collect();
            let by_setup = self.changed_files(before_setup, after_setup).await?.into_iter();
            hidden.extend(by_setup.filter(|file| !since.contains(file) && !own.contains(file)));
        }
        let mut work = everything.clone();
        if !hidden.is_empty() {
            self.git.call(["reset", "--quiet", before_setup.as_str()]).paths(&hidden).run().await?;
            work = self.git.call(["write-tree"]).object().await?;
            changed = self.changed_files(start, &work).await?;
        }
        Ok(Snapshot { everything, work, changed })
    }

    async fn stage_what_is_there(&self) -> Result<ObjectId> {
        self.add_what_can_be_read().await?;
        self.git.call(["write-tree"]).object().await
    }

    async fn add_what_can_be_read(&self) -> Result<()> {
        const SOME_SKIPPED: i32 = 1;
        let add = || self.git.call(["add", "--all", "--sparse", "--ignore-errors"]).output();
        let mut added = add().await?;
        // Git stops at a file that goes away while it looks.
        for _ in 0..4 {
            if added.exited(FATAL) {
                added = add().await?;
            }
        }
        added.yes_or(SOME_SKIPPED).map(drop)
    }

    async fn stage_everything(&self) -> Result<ObjectId> {
        self.add_everything().await?;
        self.git.call(["write-tree"]).object().await
    }

    async fn add_everything(&self) -> Result<()> {
        let add = || self.git.call(["add", "--all", "--sparse"]);
        if !add().yes_or(FATAL).await? {
            // A repository inside the worktree that has no commit yet stops `git add`.
            let others = self.git.call(["ls-files", "-z", "--others", "--exclude-standard"]);
            for folder in others.listed_paths().await? {
                self.unwrap_repository(&folder)?;
            }
            add().run().await?;
        }
        Ok(())
    }

    /// Git would commit a repository inside the worktree as a link to a commit that nobody else
    /// has. Unless it is a declared submodule, its files are wanted instead.
    async fn unwrap_repositories(&self, changes: &[Changed]) -> Result<bool> {
        let mut links: Vec<_> =
            changes.iter().filter(|c| c.is_new_repository).map(|c| c.path.clone()).collect();
        if !links.is_empty() {
            let list = self.path().join(".gitmodules");
            let declared = fs::read_to_string(&list).if_present("read", &list).unwrap_or_default();
            links.retain(|link| {
                !declared.lines().any(|line| line.trim() == format!("path = {}", link.display()))
            });
        }
        for link in &links {
            self.unwrap_repository(link)?;
            self.git.call(["update-index", "--force-remove", "--"]).arg(link).run().await?;
        }
        Ok(!links.is_empty())
    }

    fn unwrap_repository(&self, folder: &std::path::Path) -> Result<()> {
        let git_dir = self.path().join(folder).join(".git");
        if git_dir.exists() {
            self.repository.set_aside(&git_dir)?;
        }
        Ok(())
    }

    pub async fn changed_files(&self, from: &ObjectId, to: &ObjectId) -> Result<Vec<PathBuf>> {
        Ok(self.changes(from, to).await?.into_iter().map(|change| change.path).collect())
    }

    pub(crate) async fn changes(&self, from: &ObjectId, to: &ObjectId) -> Result<Vec<Changed>> {
        let (args, pair) = (format!("changes {} {}", from.0, to.0), (from.clone(), to.clone()));
        if let Some(changes) = self.git.read(args, move |it| it.changes(&pair.0, &pair.1)).await? {
            return Ok(changes);
        }
        let flags = ["diff-tree", "-r", "-z", "--no-renames", "--ignore-submodules=none"];
        let raw = self.git.call(flags).args([from.as_str(), to.as_str(), "--"]).run().await?;
        Ok(read_changes(&raw))
    }

    /// A commit of `snapshot` on top of `start` and of any commits that the agent made itself.
    pub async fn commit(
        &self,
        snapshot: &Snapshot,
        start: &ObjectId,
        private: &Private,
        message: &str,
    ) -> Result<ObjectId> {
        let head = self.head_or(start).await?;
        let keeps_history = head != *start
            && self.git.is_ancestor(start, &head).await?
            && !self.ever_committed(&private.files, start, &head).await?;
        let (parent, same) = match keeps_history {
            true => (&head, self.changes(&head, &snapshot.work).await?.is_empty()),
            false => (start, snapshot.changed.is_empty()),
        };
        if same {
            return Ok(parent.clone());
        }
        self.git.commit_tree(snapshot.work.as_str(), &[parent], message).await
    }

    /// The commit that is checked out, or `start` on a branch that has none yet.
    pub async fn head_or(&self, start: &ObjectId) -> Result<ObjectId> {
        Ok(self.git.commit_of("HEAD").await?.unwrap_or_else(|| start.clone()))
    }

    /// Whether a commit of the agent's holds one of `files`, which may be secret.
    async fn ever_committed(
        &self,
        files: &[String],
        start: &ObjectId,
        head: &ObjectId,
    ) -> Result<bool> {
        let log = self.git.call(["log", "-z", "--format=", "--name-only", "--no-renames"]);
        let touched = log.args([&format!("{}..{}", start.0, head.0), "--"]).listed_paths().await?;
        let touched: HashSet<_> = touched.into_iter().collect();
        Ok(files.iter().any(|file| touched.contains(std::path::Path::new(file))))
    }

    /// A quick look that may say no when the answer is yes, as it does where libgit2 cannot read.
    pub fn is_on(&self, branch: &str) -> bool {
        let head = self.git.peek("head-branch", Library::head_branch).flatten();
        head.is_some_and(|head| head.strip_prefix("refs/heads/") == Some(branch))
    }

    /// Moves the branch to `commit`, which the index already matches, and puts the worktree on it.
    pub async fn advance(&self, branch: &str, commit: &ObjectId) -> Result<()> {
        self.must_be_own()?;
        self.repository.move_branch(branch, commit).await?;
        if !self.is_on(branch) {
            self.attach(branch).await?;
        }
        if self.admin.join("MERGE_HEAD").exists() {
            self.git.call(["merge", "--quit"]).run().await?;
        }
        Ok(())
    }

    /// Makes the files those of the last commit. Only ignored files and those in `spared` stay.
    pub async fn make_pristine(&self, spared: &[String]) -> Result<()> {
        self.must_be_own()?;
        self.add_what_can_be_read().await?;
        if !spared.is_empty() {
            let spared: Vec<_> = spared.iter().map(PathBuf::from).collect();
            self.git.call(["reset", "--quiet"]).paths(&spared).run().await?;
        }
        self.git.call(["reset", "--quiet", "--hard"]).run().await.map(drop)
    }

    /// Leaves the branch for `commit`, and changes no file.
    pub async fn detach(&self, commit: &ObjectId) -> Result<()> {
        self.must_be_own()?;
        self.git.call(["update-ref", "--no-deref", "HEAD", commit.as_str()]).run().await.map(drop)
    }

    /// Makes the files those of the tree `everything` again, and the index that of the last commit.
    pub async fn restore(&self, everything: &ObjectId) -> Result<()> {
        self.must_be_own()?;
        if self.stage_everything().await? != *everything {
            self.git.call(["read-tree", "--reset", "-u", everything.as_str()]).run().await?;
        }
        self.git.call(["reset", "--quiet"]).run().await.map(drop)
    }
}

impl Git {
    pub async fn commit_tree(
        &self,
        tree: &str,
        parents: &[&ObjectId],
        message: &str,
    ) -> Result<ObjectId> {
        let call =
            self.call(["-c", "i18n.commitEncoding=UTF-8", "commit-tree", "--no-gpg-sign", tree]);
        let call = call.args(parents.iter().flat_map(|parent| ["-p", parent.as_str()]));
        call.input(format!("{}\n", message.trim_end())).object().await
    }

    /// Points `name` at `commit`. Whatever the ref held before stays reachable from it.
    pub async fn keep(&self, name: &str, commit: &ObjectId) -> Result<ObjectId> {
        let mut kept = commit.clone();
        if let Some(old) = self.commit_of(name).await?
            && !self.is_ancestor(&old, commit).await?
        {
            let tree = format!("{}^{{tree}}", commit.0);
            kept =
                self.commit_tree(&tree, &[commit, &old], "Keep what was saved here before").await?;
        }
        self.call(["update-ref", name, kept.as_str()]).run().await?;
        Ok(kept)
    }
}
