//! The user's repository: where it is, what is checked out, and Sentra's own files in it.

use std::fs::{self, File, OpenOptions};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use sentra_os::lease::Lease;
use sentra_os::runtime::boxed;
use sentra_shared::error::{Context, Error, Kind, Result};
use sentra_shared::id::TaskKey;

use super::library::Library;
use super::logged::{IfPresent, entries, read_if_present};
use super::runner::{FATAL, Git, path};

pub(super) const WORKTREES: &str = ".sentra/worktrees";
const EXCLUDED: [&str; 2] = ["/.sentra/worktrees/", "/.ports.env"];
/// For a question that can be asked again later.
const GLANCE: Duration = Duration::from_secs(5);
const OLDEST_GIT: (u32, u32) = (2, 34);
/// A supervisor that is frozen with the lock must not stop the others for longer than this.
const LOCK_TIMEOUT: Duration = Duration::from_secs(30);

const REMOVAL_TIMEOUT: Duration = Duration::from_mins(2);

#[derive(Debug, Clone)]
pub struct Repository {
    /// Runs in the user's checkout, so it may only read there.
    pub git: Git,
    /// The git folder that all worktrees share.
    pub common_dir: PathBuf,
    pub(super) expected_spares: super::spares::Expected,
    pub(super) ref_writers: Arc<super::branches::Writers>,
}

impl Repository {
    /// The repository around `folder`. From a task's worktree, that is the user's checkout.
    pub async fn around(folder: &Path) -> Result<Self> {
        let found = Self::discover(folder).await?;
        let parent = found.checkout().parent().filter(|parent| parent.ends_with(WORKTREES));
        match parent.and_then(|parent| parent.ancestors().nth(2)) {
            Some(checkout) => Self::discover(checkout).await,
            None => Ok(found),
        }
    }

    #[boxed]
    async fn discover(folder: &Path) -> Result<Self> {
        let call = Git::inside(folder).call(["rev-parse", "--path-format=absolute"]);
        let found =
            call.args(["--show-toplevel", "--git-dir", "--git-common-dir"]).output().await?;
        let lines: Vec<_> = found.stdout.split(|&byte| byte == b'\n').collect();
        match lines[..] {
            [tree, dir, common, b""] if found.exited(0) => Ok(Self {
                git: Git {
                    dir: Some(path(dir)),
                    markers: Some(path(common).join(super::locks::MARKERS).into()),
                    ..Git::inside(&path(tree))
                },
                common_dir: path(common),
                expected_spares: Arc::default(),
                ref_writers: Arc::default(),
            }),
            // Only its words tell this from a checkout that git refuses, and only ours depend on it.
            _ if found.stderr.contains("not a git repository") => Err(Error::input(format!(
                "{} is not in a git repository",
                folder.display()
            ))
            .hint(
                "Go to your project, or run `git init` and commit. `sentra demo` needs neither.",
            )),
            _ => {
                Self::version(folder).await?;
                Err(Error::input(format!(
                    "git finds no checkout at {}: {}",
                    folder.display(),
                    found.stderr
                ))
                .hint("Run Sentra in a folder where `git status` works."))
            }
        }
    }

    /// Git's version, if it is new enough.
    pub async fn version(folder: &Path) -> Result<String> {
        let said = Git::inside(folder).call(["version"]).text().await?;
        let version = said.trim_start_matches("git version ");
        let mut numbers = version.split('.').map(|number| number.parse().unwrap_or(0));
        if (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0)) < OLDEST_GIT {
            let (major, minor) = OLDEST_GIT;
            return Err(Error::input(format!("git {version} is too old"))
                .hint(format!("Install git {major}.{minor} or later.")));
        }
        Ok(version.to_owned())
    }

    /// The same repository, which runs no git once `lease` has run out.
    #[must_use]
    pub fn under(&self, lease: Arc<Lease>) -> Self {
        Self { git: Git { lease: Some(lease), ..self.git.clone() }, ..self.clone() }
    }

    pub fn checkout(&self) -> &Path {
        &self.git.tree
    }

    /// The first checkout, which keeps the worktrees for all of the user's own.
    pub fn main_checkout(&self) -> &Path {
        let beside = self.common_dir.parent().filter(|_| self.common_dir.ends_with(".git"));
        beside.unwrap_or(self.checkout())
    }

    /// Every checkout of this repository, the tasks' worktrees included.
    pub async fn checkouts(&self) -> Result<Vec<PathBuf>> {
        // Git can fail on the record of one that is being added.
        let _lock = self.lock().await?;
        let listed = self.git.call(["worktree", "list", "--porcelain"]).run().await?;
        let others = listed
            .split(|&byte| byte == b'\n')
            .filter_map(|line| line.strip_prefix(b"worktree "))
            .map(path);
        Ok(others.chain([self.checkout().to_owned()]).collect())
    }

    /// Whether any checkout is on the branch, or is rebasing or bisecting it.
    pub async fn is_checked_out(&self, branch: &str) -> Result<bool> {
        let (name, _lock) = (format!("refs/heads/{branch}"), self.lock().await?);
        let listed = self.git.call(["worktree", "list", "--porcelain"]).text().await?;
        let mut dirs = entries(self.common_dir.join("worktrees")).chain([self.common_dir.clone()]);
        let is_busy = |dir: PathBuf| {
            ["rebase-merge/head-name", "rebase-apply/head-name", "BISECT_START"]
                .iter()
                .filter_map(|file| read_if_present(&dir.join(file)))
                .any(|held| [name.as_bytes(), branch.as_bytes()].contains(&held.trim_ascii()))
        };
        Ok(listed.lines().any(|line| line.strip_prefix("branch ") == Some(&name))
            || dirs.any(is_busy))
    }

    /// The checkout's changed and untracked files.
    pub async fn uncommitted(&self) -> Result<Vec<PathBuf>> {
        let status = self
            .git
            .call(["status", "--porcelain", "-z", "--no-renames", "--untracked-files=normal"])
            .run()
            .await?;
        Ok(status.split(|&byte| byte == 0).filter_map(|entry| entry.get(3..)).map(path).collect())
    }

    /// Whether the checkout has this file just as its commit does.
    pub async fn is_as_committed(&self, file: &str) -> Result<bool> {
        let status = ["status", "--porcelain", "--ignored", "--untracked-files=all", "--", file];
        Ok(self.git.call(status).within(GLANCE).run().await?.is_empty())
    }

    /// Whether a git command may be writing the checkout's files. An old lock is a dead command's.
    pub async fn is_being_written(&self) -> Result<bool> {
        let lock = self.git.call(["rev-parse", "--git-path", "index.lock"]).within(GLANCE);
        let taken =
            self.checkout().join(lock.text().await?).metadata().and_then(|it| it.modified());
        Ok(taken.is_ok_and(|at| at.elapsed().is_ok_and(|age| age < Duration::from_mins(1))))
    }

    pub fn worktrees(&self) -> PathBuf {
        self.main_checkout().join(WORKTREES)
    }

    pub fn worktree_path(&self, key: &TaskKey) -> PathBuf {
        self.worktrees().join(key.as_str())
    }

    /// Sentra's folder inside the git folder.
    pub fn own_dir(&self) -> Result<PathBuf> {
        let dir = self.common_dir.join("sentra");
        fs::create_dir_all(&dir).cannot("create", &dir)?;
        Ok(dir)
    }

    /// A small value kept in the git folder. The first process to give one wins.
    pub fn remembered(&self, name: &str, first: impl FnOnce() -> String) -> Result<String> {
        let dir = self.own_dir()?;
        let file = dir.join(name);
        if !file.exists() {
            let mut draft = tempfile::NamedTempFile::new_in(&dir).cannot("write in", &dir)?;
            writeln!(draft, "{}", first())
                .and_then(|()| draft.as_file().sync_all())
                .cannot("write", &file)?;
            // Losing the race is fine: the winner's value is read below.
            if let Err(error) = draft.persist_noclobber(&file) {
                tracing::debug!(%error, "did not write {}", file.display());
            }
        }
        Ok(fs::read_to_string(&file).cannot("read", &file)?.trim().to_owned())
    }

    /// Keeps other threads and processes from adding or removing a worktree, which git cannot do
    /// side by side.
    pub(super) async fn lock(&self) -> Result<Option<File>> {
        let path = self.own_dir()?.join("worktrees.lock");
        let file = File::create(&path).cannot("create", &path)?;
        if file.try_lock().is_ok() {
            return Ok(Some(file));
        }
        let locked = tokio::task::spawn_blocking(move || file.lock().map(|()| file));
        let Ok(locked) = tokio::time::timeout(LOCK_TIMEOUT, locked).await else {
            tracing::warn!("going on without {}, which another has held too long", path.display());
            return Ok(None);
        };
        locked.cannot("lock", &path)?.cannot("lock", &path).map(Some)
    }

    /// Whoever removes an ended task's files holds this alone, and looks at the task again first. An
    /// attempt holds it with others while it takes up what an earlier one left.
    pub async fn lock_removals(&self, is_removing: bool) -> Result<File> {
        let path = self.own_dir()?.join("removals");
        let (file, began) =
            (File::create(&path).cannot("create", &path)?, std::time::Instant::now());
        while if is_removing { file.try_lock() } else { file.try_lock_shared() }.is_err() {
            if began.elapsed() > REMOVAL_TIMEOUT {
                return Err(Error::transient("another Sentra is still at work on the worktrees"));
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(file)
    }

    /// The full name of the branch that is checked out, or the commit when there is none.
    #[boxed]
    pub async fn checked_out(&self) -> Result<String> {
        let found = self.branch_or_commit().await;
        found.map_err(|error| Error { kind: Kind::Input, ..error })?.ok_or_else(|| {
            Error::input("this repository has no commits yet, so no task has a place to start")
                .hint("Make one, for example with `git commit --allow-empty -m Start`.")
        })
    }

    async fn branch_or_commit(&self) -> Result<Option<String>> {
        if let Some(found) = self.git.read("checked-out".to_owned(), Library::checked_out).await? {
            return Ok(Some(found));
        }
        let Some(commit) = self.git.commit_of("HEAD").await? else { return Ok(None) };
        let branch = self.git.call(["symbolic-ref", "--quiet", "HEAD"]).text_or(1).await?;
        Ok(Some(branch.unwrap_or(commit.0)))
    }

    /// Commits that any clone with this history has: its roots, or the oldest of a shallow one.
    pub async fn anchors(&self) -> Result<Vec<String>> {
        self.checked_out().await?;
        let roots = self.git.call(["rev-list", "--max-parents=0", "HEAD", "--"]).text().await?;
        Ok(roots.lines().map(str::to_owned).collect())
    }

    /// Finds out whether git knows who the user is. If not, commits get a stand-in name.
    pub async fn learn_identity(&mut self) -> Result<bool> {
        // A name that git guesses from the host would make up an address. Git stops if it has none.
        let knows =
            |who| self.git.call(["-c", "user.useConfigOnly=true", "var", who]).yes_or(FATAL);
        let (author, committer) =
            tokio::try_join!(knows("GIT_AUTHOR_IDENT"), knows("GIT_COMMITTER_IDENT"))?;
        self.git.has_identity = author && committer;
        Ok(self.git.has_identity)
    }

    pub fn has_identity(&self) -> bool {
        self.git.has_identity
    }

    /// Keeps worktrees and `.ports.env` out of `git status` and out of commits.
    pub async fn exclude_own_files(&self) -> Result<()> {
        let _lock = self.lock().await?;
        let (info, worktrees) = (self.common_dir.join("info"), self.worktrees());
        let file = info.join("exclude");
        let present = fs::read(&file).if_present("read", &file).unwrap_or_default();
        let has =
            |line: &&str| present.split(|&byte| byte == b'\n').any(|has| has == line.as_bytes());
        let missing: Vec<_> = EXCLUDED.into_iter().filter(|line| !has(line)).collect();
        if !missing.is_empty() {
            fs::create_dir_all(&info)
                .and_then(|()| OpenOptions::new().create(true).append(true).open(&file))
                .and_then(|mut file| write!(file, "\n# Sentra\n{}\n", missing.join("\n")))
                .cannot("write", &file)?;
        }
        // This one also holds where the repository's own .gitignore lets `.sentra` back in.
        fs::create_dir_all(&worktrees)
            .and_then(|()| fs::write(worktrees.join(".gitignore"), "*\n"))
            .cannot("create", &worktrees)
    }

    /// The checkout's untracked files that `.worktreeinclude` or these patterns name.
    pub async fn included_files(&self, patterns: &[String]) -> Result<Vec<PathBuf>> {
        let list = ".worktreeinclude";
        let from_list =
            self.checkout().join(list).is_file().then(|| format!("--exclude-from={list}"));
        let from_config = patterns.iter().map(|pattern| format!("--exclude={pattern}"));
        let filters: Vec<_> = from_list.into_iter().chain(from_config).collect();
        if filters.is_empty() {
            return Ok(Vec::new());
        }
        let call = self.git.call(["ls-files", "-z", "--others", "--ignored"]).args(filters);
        let mut files = call.args(["--", ".", ":!.sentra/worktrees"]).listed_paths().await?;
        // A name that ends in a slash is another repository.
        files.retain(|file| {
            !file.starts_with(WORKTREES) && !file.as_os_str().as_bytes().ends_with(b"/")
        });
        Ok(files)
    }
}
