//! A task's worktree, from its making to its removal.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use sentra_shared::error::{Context, Error, Result};
use sentra_shared::id::{ObjectId, TaskKey};
use sentra_shared::text::slug;

use super::logged::{IfPresent, OrWarn, entries, read_if_present, remove_if_present};
use super::repository::WORKTREES;
use super::runner::{FATAL, path};
use super::{Git, Repository};

#[derive(Debug, Clone)]
pub struct Worktree {
    pub git: Git,
    /// Its own folder inside the git folder.
    pub(super) admin: PathBuf,
    pub(super) repository: Repository,
    /// It is the user's own, and `admin` holds only Sentra's notes.
    pub(super) is_checkout: bool,
}

pub enum Merge {
    Clean,
    Conflicts(Vec<PathBuf>),
}

impl Repository {
    /// Adds a worktree on `branch`, with no files yet.
    pub async fn add_worktree(&self, place: &Path, branch: &str) -> Result<Worktree> {
        let lock = self.lock().await?;
        // Relative paths would add an extension to the user's repository.
        let add = self.git.call(["-c", "worktree.useRelativePaths=false", "worktree", "add"]);
        add.args(["--quiet", "--no-checkout"]).arg(place).arg(branch).run().await?;
        drop(lock);
        let worktree = self
            .worktree(place)
            .ok_or_else(|| Error::failed(format!("git made no worktree at {}", place.display())))?;
        worktree.mend().map(|()| worktree)
    }

    /// Where things that were in the way, or that no ref can keep, wait for the user.
    pub fn set_aside_folder(&self) -> PathBuf {
        self.worktrees().join(".set-aside")
    }

    fn new_place_for(&self, thing: &Path) -> PathBuf {
        let name =
            slug(&thing.strip_prefix(self.worktrees()).unwrap_or(thing).to_string_lossy(), 100);
        self.set_aside_folder().join(format!("{name}-{:.8}", uuid::Uuid::new_v4().to_string()))
    }

    /// Moves something out of the way. Returns its new place.
    pub fn set_aside(&self, thing: &Path) -> Result<PathBuf> {
        let place = self.new_place_for(thing);
        move_to(thing, &place).map(|()| place)
    }

    /// Moves these files of `folder` to one new folder, which is returned.
    pub fn set_aside_all(&self, folder: &Path, files: &[&PathBuf]) -> Result<PathBuf> {
        let place = self.new_place_for(folder);
        files
            .iter()
            .try_for_each(|file| move_to(&folder.join(file), &place.join(file)))
            .map(|()| place)
    }

    /// The keys that have a worktree's folder, or git's record of one.
    pub fn worktree_keys(&self) -> Vec<TaskKey> {
        let recorded = entries(self.common_dir.join("worktrees")).filter_map(|admin| {
            Some(
                path(read_if_present(&admin.join("gitdir"))?.trim_ascii_end()).parent()?.to_owned(),
            )
        });
        let places = entries(self.worktrees()).chain(
            recorded
                .filter(|place| place.parent().is_some_and(|parent| parent.ends_with(WORKTREES))),
        );
        places.filter_map(|place| place.file_name()?.to_str()?.parse().ok()).collect()
    }

    /// The worktree at `place`, if git has one registered there, whether or not its folder exists.
    pub fn worktree(&self, place: &Path) -> Option<Worktree> {
        let admins = self.common_dir.join("worktrees");
        // The link inside the worktree is the agent's to break, so only git's own record is trusted.
        // That may be relative, or date from before the repository was moved.
        let ending = Path::new(WORKTREES).join(place.file_name()?).join(".git");
        let records_it = |admin: &PathBuf| {
            read_if_present(&admin.join("gitdir"))
                .is_some_and(|link| path(link.trim_ascii_end()).ends_with(&ending))
        };
        let usual = Some(admins.join(place.file_name()?)).filter(records_it);
        let admin = usual.or_else(|| entries(admins).find(records_it))?;
        let git = Git { dir: Some(admin.clone()), tree: place.to_owned(), ..self.git.clone() };
        Some(Worktree { git, admin, repository: self.clone(), is_checkout: false })
    }
}

impl Worktree {
    pub fn path(&self) -> &Path {
        &self.git.tree
    }

    /// Its own folder inside the git folder.
    pub fn git_dir(&self) -> &Path {
        &self.admin
    }

    /// A place for a file that lives and dies with the worktree, out of the agent's sight.
    pub fn own_file(&self, name: &str) -> PathBuf {
        self.admin.join(name)
    }

    /// Whether the files were ever checked out and are still there.
    pub fn has_files(&self) -> bool {
        self.path().is_dir() && self.admin.join("index").exists()
    }

    /// Clears what a killed git, a careless agent or a move of the repository left broken.
    /// Nothing else may be working here.
    pub fn mend(&self) -> Result<()> {
        self.must_be_own()?;
        self.git.check_lease()?;
        let is_lock = |file: &PathBuf| file.extension().is_some_and(|ending| ending == "lock");
        entries(self.admin.clone()).filter(is_lock).for_each(|lock| remove_if_present(&lock));
        // git-crypt looks for its keys in the worktree's own git folder.
        let (keys, own_keys) =
            (self.repository.common_dir.join("git-crypt"), self.admin.join("git-crypt"));
        if keys.is_dir() && own_keys.symlink_metadata().is_err() {
            std::os::unix::fs::symlink("../../git-crypt", &own_keys).cannot("write", &own_keys)?;
        }
        let link = self.path().join(".git");
        if link.is_dir() {
            self.repository.set_aside(&link)?;
        }
        let write = |file: &Path, prefix: &str, to: &Path| {
            let text = link_text(prefix, to);
            if read_if_present(file).is_some_and(|has| has == text) {
                Ok(())
            } else {
                fs::write(file, text).cannot("write", file)
            }
        };
        write(&link, "gitdir: ", &self.admin)?;
        write(&self.admin.join("gitdir"), "", &link)
    }

    /// The same worktree, for when no other attempt can ever want it.
    #[must_use]
    pub fn without_lease(mut self) -> Self {
        self.git.lease = None;
        self
    }

    pub async fn head(&self) -> Result<ObjectId> {
        self.git.head().await
    }

    /// Puts the worktree on `branch`, and changes no file.
    pub async fn attach(&self, branch: &str) -> Result<()> {
        self.must_be_own()?;
        let name = format!("refs/heads/{branch}");
        self.git.call(["symbolic-ref", "HEAD", &name]).run().await.map(drop)
    }

    /// Moves the branch and the files on to `commit`. False if the branch has commits of its own,
    /// or changed files are in the way.
    pub async fn fast_forward(&self, commit: &ObjectId) -> Result<bool> {
        self.must_be_own()?;
        let moved =
            self.git.call(["merge", "--quiet", "--ff-only", commit.as_str()]).output().await?;
        if moved.exited(FATAL) && !self.git.is_ancestor(&self.head().await?, commit).await? {
            return Ok(false);
        }
        moved.yes_or(1)
    }

    /// The files that git does not track, whether or not it ignores them. An ignored folder is one entry.
    /// This writes nothing, so it works on a full disk.
    pub async fn untracked(&self) -> Result<Vec<PathBuf>> {
        let unignored = self.git.call(["ls-files", "-z", "--others", "--exclude-standard"]);
        Ok([unignored.listed_paths().await?, self.ignored_files().await?].concat())
    }

    /// Undoes a merge that stopped at conflicts.
    pub async fn abort_merge(&self) -> Result<()> {
        self.must_be_own()?;
        self.git.call(["merge", "--abort"]).run().await.map(drop)
    }

    /// Merges `commit` into the branch. Conflicts are left in the files.
    pub async fn merge(&self, commit: &ObjectId, message: &str) -> Result<Merge> {
        match self.merge_with(&[], commit, message).await? {
            Merge::Conflicts(_) if self.has_landed(commit).await? => {
                self.abort_merge().await?;
                self.merge_with(&["--strategy=ours"], commit, message).await
            }
            merged => Ok(merged),
        }
    }

    /// Whether the branch has the changes of `commit` under another name, from a squash or a rebase.
    async fn has_landed(&self, commit: &ObjectId) -> Result<bool> {
        let fork = self.git.merge_base("HEAD", commit.as_str()).await?;
        let squashed =
            self.git.commit_tree(&format!("{}^{{tree}}", commit.0), &[&fork], "Squash").await?;
        for candidate in [commit, &squashed] {
            let verdicts = self.git.call(["cherry", "HEAD", candidate.as_str()]).text().await?;
            if !verdicts.is_empty() && verdicts.lines().all(|line| line.starts_with('-')) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Brings back `start`, which the agent left behind by a reset or a switch. `work` is the staged
    /// tree, and it wins where both changed the same lines.
    pub async fn rejoin(&self, work: &ObjectId, start: &ObjectId) -> Result<Merge> {
        let head = self.head().await?;
        let own =
            self.git.commit_tree(work.as_str(), &[&head], "Commit what the agent left").await?;
        self.detach(&own).await?;
        self.merge_with(
            &["-Xours", "--allow-unrelated-histories"],
            start,
            "Bring back the work that this task starts from",
        )
        .await
    }

    async fn merge_with(
        &self,
        options: &[&str],
        commit: &ObjectId,
        message: &str,
    ) -> Result<Merge> {
        self.must_be_own()?;
        let flags = [
            "--quiet",
            "--no-ff",
            "--commit",
            "--no-squash",
            "--no-edit",
            "--no-verify",
            "--no-log",
        ];
        let merge = self.git.call(["merge"]).args(flags).args(options).args([
            "-m",
            message,
            commit.as_str(),
        ]);
        let merged = merge.output().await?.unless_killed()?;
        if merged.exited(0) {
            return Ok(Merge::Clean);
        }
        match self.git.unmerged().await? {
            files if files.is_empty() => {
                Err(Error::failed(format!("git merge failed: {}", merged.stderr)))
            }
            files => Ok(Merge::Conflicts(files)),
        }
    }

    /// Those of `files` whose conflict with `commit` nobody has resolved.
    pub async fn unresolved(&self, commit: &ObjectId, files: &[PathBuf]) -> Result<Vec<PathBuf>> {
        let merging = self.git.commit_of("MERGE_HEAD").await?.as_ref() == Some(commit);
        if !merging && !self.git.is_ancestor(commit, &self.head().await?).await? {
            return Ok(files.to_vec());
        }
        Ok(files.iter().filter(|file| self.has_conflict_markers(file)).cloned().collect())
    }

    /// Those of `files` that git still lists as unmerged. Such a conflict, in a binary file or
    /// between an edit and a deletion, may have no markers to show for it.
    pub async fn unstaged_conflicts(&self, files: &[PathBuf]) -> Result<Vec<PathBuf>> {
        let unmerged = self.git.unmerged().await?;
        Ok(files.iter().filter(|file| unmerged.contains(file)).cloned().collect())
    }

    pub fn has_conflict_markers(&self, file: &Path) -> bool {
        use std::io::BufRead;
        let place = self.path().join(file);
        // A conflict can be over a submodule, or a folder.
        if !place.is_file() {
            return false;
        }
        let Some(file) = fs::File::open(&place).if_present("read", &place) else { return false };
        let lines = std::io::BufReader::new(file).split(b'\n');
        let mut lines = lines.map_while(|line| line.or_warn("read", place.display()));
        lines.any(|line| line.starts_with(b"<<<<<<< ") || line.starts_with(b">>>>>>> "))
    }

    /// Puts the branch and the files back at `start`. Ignored files stay.
    pub async fn roll_back(&self, branch: &str, start: &ObjectId) -> Result<()> {
        self.attach(branch).await?;
        self.git.call(["reset", "--quiet", "--hard", start.as_str()]).run().await?;
        self.git.call(["clean", "--quiet", "-fd"]).run().await.map(drop)
    }

    /// The files and whole folders that git ignores here, which no ref can keep.
    pub async fn ignored_files(&self) -> Result<Vec<PathBuf>> {
        let status = [
            "status",
            "--porcelain",
            "-z",
            "--no-renames",
            "--ignored=matching",
            "--untracked-files=normal",
            "--ignore-submodules",
        ];
        let status = self.git.call(status).run().await?;
        let ignored =
            status.split(|&byte| byte == 0).filter_map(|entry| entry.strip_prefix(b"!! "));
        Ok(ignored.filter(|name| *name != b".ports.env").map(path).collect())
    }

    /// Removes the files and git's record of them. The work must be in a ref by now.
    pub async fn remove(self) -> Result<()> {
        self.must_be_own()?;
        self.git.check_lease()?;
        // Without the index, what a crash leaves of the folder is never mistaken for work.
        let (index, place) = (self.admin.join("index"), self.path().to_owned());
        remove_if_present(&index);
        let removed = tokio::task::spawn_blocking(move || remove_tree(&place));
        removed.await.cannot("remove", self.path())?.cannot("remove", self.path())?;
        let _lock = self.repository.lock().await?;
        remove_tree(&self.admin).cannot("remove", &self.admin)
    }
}

impl Git {
    pub(crate) async fn unmerged(&self) -> Result<Vec<PathBuf>> {
        self.call(["diff-files", "-z", "--name-only", "--diff-filter=U"]).listed_paths().await
    }
}

fn link_text(prefix: &str, to: &Path) -> Vec<u8> {
    [prefix.as_bytes(), to.as_os_str().as_encoded_bytes(), b"\n"].concat()
}

fn move_to(thing: &Path, place: &Path) -> Result<()> {
    place
        .parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::rename(thing, place))
        .cannot("move", thing)
}

pub fn remove_tree(folder: &Path) -> std::io::Result<()> {
    let removed = fs::remove_dir_all(folder).or_else(|_| {
        // Some tools, such as Go, make their folders read-only.
        let mut closed = vec![folder.to_owned()];
        while let Some(folder) = closed.pop() {
            fs::set_permissions(&folder, fs::Permissions::from_mode(0o700))?;
            closed.extend(entries(folder).filter(|inner| inner.is_dir() && !inner.is_symlink()));
        }
        fs::remove_dir_all(folder)
    });
    removed.or_else(|cause| if folder.exists() { Err(cause) } else { Ok(()) })
}
