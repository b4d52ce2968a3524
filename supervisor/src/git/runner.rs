//! The one place that starts `git`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use sentra_shared::id::ObjectId;
use sentra_shared::text::{printable, tail};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use crate::error::{Context, Error, Result};
use crate::lease::Lease;

/// Set when Sentra is started from a git hook or alias. They would point git at the wrong place.
pub const AMBIENT_VARIABLES: [&str; 6] =
    ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_PREFIX", "GIT_NAMESPACE"];

/// Who commits when git does not know who the user is.
pub const FALLBACK_IDENTITY: [(&str, &str); 4] = [
    ("GIT_AUTHOR_NAME", "Sentra"),
    ("GIT_AUTHOR_EMAIL", "sentra@localhost"),
    ("GIT_COMMITTER_NAME", "Sentra"),
    ("GIT_COMMITTER_EMAIL", "sentra@localhost"),
];

/// Settings that could prompt, fail, leave a process behind or hide a change.
const OVERRIDES: [&str; 15] = [
    // What Postgres calls completed must survive a power cut in git too.
    "core.fsync=committed",
    "core.hooksPath=/dev/null",
    "core.fsmonitor=false",
    "core.ignoreStat=false",
    "core.safecrlf=false",
    "core.quotePath=false",
    "commit.gpgSign=false",
    "gc.auto=0",
    "maintenance.auto=false",
    "merge.verifySignatures=false",
    "merge.autoStash=false",
    "rerere.enabled=false",
    "submodule.recurse=false",
    "log.showSignature=false",
    "color.ui=false",
];

const LOCAL_LIMIT: Duration = Duration::from_mins(30);
const ENDING_LIMIT: Duration = Duration::from_secs(5);

/// A git folder and the working tree that goes with it.
#[derive(Debug, Clone)]
pub struct Git {
    /// `None` lets git find it.
    pub(super) dir: Option<PathBuf>,
    pub(super) tree: PathBuf,
    pub(super) has_identity: bool,
    pub(super) ancestry: Arc<super::ancestry::Ancestry>,
    pub(super) lease: Option<Arc<Lease>>,
    /// In place of the worktree's own.
    pub(super) index: Option<Arc<tempfile::TempPath>>,
}

#[must_use]
pub struct Call {
    command: Command,
    verb: String,
    lease: Option<Arc<Lease>>,
    input: Option<Vec<u8>>,
    limit: Duration,
    longest_output: u64,
}

/// A git that goes on reading requests. It ends when its input does, so it never outlives this process.
#[derive(Debug)]
pub(super) struct Dialogue {
    child: Child,
    input: ChildStdin,
    output: ChildStdout,
}

pub struct Output {
    pub success: bool,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Git {
    pub(super) fn inside(folder: &Path) -> Self {
        Self {
            dir: None,
            tree: folder.to_owned(),
            has_identity: true,
            ancestry: Arc::default(),
            index: None,
            lease: None,
        }
    }

    pub fn call<S: AsRef<OsStr>>(&self, args: impl IntoIterator<Item = S>) -> Call {
        static PROGRAM: LazyLock<PathBuf> =
            LazyLock::new(|| which::which("git").unwrap_or_else(|_| "git".into()));
        let mut command = Command::new(&*PROGRAM);
        command.current_dir(&self.tree).env("LC_ALL", "C").env("GIT_TERMINAL_PROMPT", "0");
        // Even a look at the user's checkout must leave its index alone.
        command.env("GIT_OPTIONAL_LOCKS", "0");
        // Its own group keeps a terminal's Ctrl-C from cutting a write short.
        command.process_group(0);
        for variable in AMBIENT_VARIABLES {
            command.env_remove(variable);
        }
        if let Some(dir) = &self.dir {
            command.arg("--git-dir").arg(dir).arg("--work-tree").arg(&self.tree);
        }
        if let Some(index) = &self.index {
            command.env("GIT_INDEX_FILE", index.as_os_str());
        }
        if !self.has_identity {
            command.envs(FALLBACK_IDENTITY);
        }
        command.args(OVERRIDES.iter().flat_map(|setting| ["-c", setting]));
        let args: Vec<OsString> = args.into_iter().map(|arg| arg.as_ref().to_owned()).collect();
        let verb = args
            .iter()
            .map(|arg| arg.to_string_lossy())
            .find(|arg| !arg.starts_with('-') && !arg.contains('='));
        let verb = verb.unwrap_or_default().into_owned();
        command.args(args);
        Call {
            command,
            verb,
            lease: self.lease.clone(),
            input: None,
            limit: LOCAL_LIMIT,
            longest_output: u64::MAX,
        }
    }

    /// Fails once the lease that this works under has run out.
    pub fn check_lease(&self) -> Result<()> {
        self.lease.iter().try_for_each(|lease| lease.check())
    }

    /// The commit that each name stands for, if any.
    pub async fn commits<S: AsRef<str>>(&self, names: &[S]) -> Result<Vec<Option<ObjectId>>> {
        let line = |name: &S| format!("{}^{{commit}}\n", name.as_ref().replace('\n', " "));
        let input: String = names.iter().map(line).collect();
        let found =
            self.call(["cat-file", "--batch-check=%(objectname)"]).input(input).text().await?;
        Ok(found.lines().map(|line| (!line.contains(' ')).then(|| ObjectId(line.into()))).collect())
    }

    pub async fn commit_of(&self, name: &str) -> Result<Option<ObjectId>> {
        Ok(self.commits(&[name]).await?.pop().flatten())
    }

    /// Whether all of `commit` is here. A fetch that is under way, or was cut short, shows a commit
    /// before its parents and files.
    pub async fn has_whole(&self, commit: &ObjectId, known: &ObjectId) -> Result<bool> {
        let walk = ["rev-list", "--objects", "--quiet", commit.as_str(), "--not", known.as_str()];
        Ok(self.call(walk).arg("--").output().await?.success)
    }

    pub async fn is_ancestor(&self, older: &ObjectId, newer: &ObjectId) -> Result<bool> {
        let call = self.call(["merge-base", "--is-ancestor", older.as_str(), newer.as_str()]);
        Ok(older == newer || call.output().await?.success)
    }
}

impl Call {
    pub fn arg(mut self, arg: impl AsRef<OsStr>) -> Self {
        self.command.arg(arg);
        self
    }

    pub fn args<S: AsRef<OsStr>>(mut self, args: impl IntoIterator<Item = S>) -> Self {
        self.command.args(args);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn input(self, input: impl Into<Vec<u8>>) -> Self {
        Self { input: Some(input.into()), ..self }
    }

    /// Gives these paths as the pathspec, with no wildcards.
    pub fn paths(self, paths: &[PathBuf]) -> Self {
        let list: Vec<_> = paths.iter().map(|path| path.as_os_str().as_bytes()).collect();
        self.env("GIT_LITERAL_PATHSPECS", "1")
            .args(["--pathspec-from-file=-", "--pathspec-file-nul"])
            .input(list.join(&0))
    }

    pub fn within(self, limit: Duration) -> Self {
        Self { limit, ..self }
    }

    /// Drops any output past this many bytes.
    pub fn at_most(self, longest_output: u64) -> Self {
        Self { longest_output, ..self }
    }

    /// Runs git, whatever its exit code.
    pub async fn output(mut self) -> Result<Output> {
        self.lease.iter().try_for_each(|lease| lease.check())?;
        let stdin = if self.input.is_some() { Stdio::piped() } else { Stdio::null() };
        self.command.stdin(stdin).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = self.command.spawn().map_err(|cause| {
            Error::input(format!("cannot run git: {cause}"))
                .hint("Install git, and check that the repository's folder still exists.")
        })?;
        let (stdin, stdout, stderr) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let group = child.id().map(|id| Pid::from_raw(id.cast_signed()));
        let feed = async {
            if let Some((mut pipe, input)) = stdin.zip(self.input) {
                // If git stops reading, its exit code says why.
                let _ = pipe.write_all(&input).await;
            }
        };
        let all = async {
            let read = (drain(stdout, self.longest_output), drain(stderr, 64 << 10));
            let ((), stdout, stderr) = tokio::join!(feed, read.0, read.1);
            let stderr = printable(String::from_utf8_lossy(&stderr?).trim());
            std::io::Result::Ok(Output {
                success: child.wait().await?.success(),
                stdout: stdout?,
                stderr,
            })
        };
        let Ok(output) = tokio::time::timeout(self.limit, all).await else {
            // The child is not reaped yet, so the group is still ours.
            let _ = group.map(|group| killpg(group, Signal::SIGKILL));
            let limit = humantime::format_duration(self.limit);
            return Err(Error::failed(format!("git {} did not finish in {limit}", self.verb)));
        };
        output.context(format_args!("git {}", self.verb))
    }

    pub(super) fn dialogue(mut self) -> std::io::Result<Dialogue> {
        let command = self.command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.stderr(Stdio::null()).spawn()?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (input, output) = pipes.ok_or(std::io::ErrorKind::BrokenPipe)?;
        Ok(Dialogue { child, input, output })
    }

    pub async fn run(self) -> Result<Vec<u8>> {
        let verb = self.verb.clone();
        match self.output().await? {
            Output { success: true, stdout, .. } => Ok(stdout),
            failed => {
                Err(Error::failed(format!("git {verb} failed: {}", tail(&failed.stderr, 2000))))
            }
        }
    }

    pub async fn text(self) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.run().await?).trim_end().to_owned())
    }

    pub async fn object(self) -> Result<ObjectId> {
        self.text().await.map(ObjectId)
    }

    /// The paths of a command that was given `-z`.
    pub async fn listed_paths(self) -> Result<Vec<PathBuf>> {
        Ok(self
            .run()
            .await?
            .split(|&byte| byte == 0)
            .filter(|path| !path.is_empty())
            .map(path)
            .collect())
    }
}

impl Dialogue {
    /// False if git says anything else, or ends, as it does when it refuses.
    pub async fn answers(&mut self, request: &str, expected: &str) -> bool {
        let mut answer = vec![0; expected.len()];
        let exchange = async {
            self.input.write_all(request.as_bytes()).await?;
            self.output.read_exact(&mut answer).await
        };
        matches!(tokio::time::timeout(LOCAL_LIMIT, exchange).await, Ok(Ok(_)))
            && answer == expected.as_bytes()
    }

    pub async fn end(self) {
        let Self { mut child, input, .. } = self;
        drop(input);
        if tokio::time::timeout(ENDING_LIMIT, child.wait()).await.is_err() {
            let _ = child.kill().await;
        }
    }
}

pub(super) fn path(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

async fn drain(pipe: Option<impl AsyncRead + Unpin>, keep: u64) -> std::io::Result<Vec<u8>> {
    let mut kept = Vec::new();
    if let Some(mut pipe) = pipe {
        (&mut pipe).take(keep).read_to_end(&mut kept).await?;
        tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await?;
    }
    Ok(kept)
}
