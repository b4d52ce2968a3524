//! Starting `git` in the user's repository, and telling how it ended.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use sentra_os::lease::Lease;
use sentra_os::runtime::boxed;
use sentra_os::sys::children;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::id::ObjectId;
use sentra_shared::text::{printable, tail};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use crate::locks::{Marker, WRITERS};
use crate::logged::{OrWarn, Trace};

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
    // Git 2.34 would take `false` for the name of a hook.
    "core.fsmonitor=",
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

/// Git's exit code for any fault that stops it, so alone it seldom means no.
pub(crate) const FATAL: i32 = 128;
/// Git's exit code for an argument that it cannot use.
pub(crate) const USAGE: i32 = 129;

const LOCAL_LIMIT: Duration = Duration::from_mins(30);
const ENDING_LIMIT: Duration = Duration::from_secs(5);

/// A git folder and the working tree that goes with it.
#[derive(Debug, Clone)]
pub struct Git {
    /// `None` lets git find it.
    pub(super) dir: Option<PathBuf>,
    pub(super) tree: PathBuf,
    pub(super) has_identity: bool,
    pub(super) program: Arc<Path>,
    pub(super) lease: Option<Arc<Lease>>,
    /// In place of the worktree's own.
    pub(super) index: Option<Arc<tempfile::TempPath>>,
    /// Where a call that may lock a ref leaves its marker.
    pub(super) markers: Option<Arc<Path>>,
}

#[must_use]
pub(crate) struct Call {
    command: Command,
    /// How many of the arguments are the same for every call.
    preamble: usize,
    verb: String,
    lease: Option<Arc<Lease>>,
    markers: Option<Arc<Path>>,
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
    folder: PathBuf,
}

#[must_use]
pub(crate) struct Output {
    verb: String,
    status: ExitStatus,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Git {
    pub(super) fn inside(folder: &Path) -> Self {
        static PROGRAM: LazyLock<Arc<Path>> =
            LazyLock::new(|| which::which("git").unwrap_or_else(|_| "git".into()).into());
        Self {
            dir: None,
            tree: folder.to_owned(),
            has_identity: true,
            program: Arc::clone(&PROGRAM),
            index: None,
            markers: None,
            lease: None,
        }
    }

    pub(crate) fn call<S: AsRef<OsStr>>(&self, args: impl IntoIterator<Item = S>) -> Call {
        let mut command = children::async_command(&*self.program);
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
        let preamble = command.as_std().get_args().len();
        command.args(args);
        Call {
            command,
            preamble,
            markers: self.markers.clone().filter(|_| WRITERS.contains(&verb.as_str())),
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

    fn folder(&self) -> &Path {
        self.command.as_std().get_current_dir().unwrap_or(Path::new(""))
    }

    fn trace(&self) -> Trace {
        let args = self.command.as_std().get_args().skip(self.preamble);
        let args: Vec<_> = args.map(OsStr::to_string_lossy).collect();
        Trace::start("program", self.folder(), args.join(" "))
    }

    /// Runs git, whatever its exit code.
    #[boxed]
    pub async fn output(self) -> Result<Output> {
        self.lease.iter().try_for_each(|lease| lease.check())?;
        let trace = self.trace();
        let marker = self.mark();
        let output = self.finish(marker.as_ref().and_then(Marker::handle)).await;
        if output.as_ref().is_ok_and(|output| output.status.code().is_some()) {
            marker.into_iter().for_each(Marker::remove);
        }
        match &output {
            Ok(output) if output.stderr.is_empty() => trace.end(output.status),
            Ok(output) => {
                trace.end(format_args!("{}: {}", output.status, tail(&output.stderr, 2000)))
            }
            Err(error) => trace.end(&error.message),
        }
        output
    }

    fn mark(&self) -> Option<Marker> {
        let (folder, args) = (self.markers.as_ref()?, self.command.as_std().get_args());
        // In a refspec, the ref that is written comes last.
        let refs = args.filter_map(|arg| arg.to_str()?.rsplit(':').next());
        Marker::new(
            folder,
            &refs.filter(|name| name.starts_with("refs/")).collect::<Vec<_>>().join("\n"),
        )
    }

    async fn finish(mut self, marker: Option<std::fs::File>) -> Result<Output> {
        let stdin = if self.input.is_some() {
            Stdio::piped()
        } else {
            marker.map_or(Stdio::null(), Stdio::from)
        };
        self.command.stdin(stdin).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = self.command.spawn().map_err(|cause| {
            Error::input(format!("cannot run git: {cause}"))
                .hint("Install git, and check that the repository's folder still exists.")
        })?;
        let (stdin, stdout, stderr) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let group = child.id().map(|id| Pid::from_raw(id.cast_signed()));
        let feed = async {
            if let Some((mut pipe, input)) = stdin.zip(self.input)
                && let Err(error) = pipe.write_all(&input).await
            {
                // Its exit code says why.
                tracing::debug!(%error, "git stopped reading its input");
            }
        };
        let all = async {
            let read = (drain(stdout, self.longest_output), drain(stderr, 64 << 10));
            let ((), stdout, stderr) = tokio::join!(feed, read.0, read.1);
            let stderr = printable(String::from_utf8_lossy(&stderr?).trim());
            std::io::Result::Ok(Output {
                verb: self.verb.clone(),
                status: child.wait().await?,
                stdout: stdout?,
                stderr,
            })
        };
        let Ok(output) = tokio::time::timeout(self.limit, all).await else {
            // The child is not reaped yet, so the group is still ours.
            if let Some(group) = group {
                killpg(group, Signal::SIGKILL).or_warn("end", "git");
            }
            let limit = humantime::format_duration(self.limit);
            return Err(Error::failed(format!("git {} did not finish in {limit}", self.verb)));
        };
        output.context(format_args!("git {}", self.verb))
    }

    pub fn dialogue(mut self) -> std::io::Result<Dialogue> {
        let command = self.command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.stderr(Stdio::null()).spawn()?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (input, output) = pipes.ok_or(std::io::ErrorKind::BrokenPipe)?;
        Ok(Dialogue { child, input, output, folder: self.folder().to_owned() })
    }

    pub async fn run(self) -> Result<Vec<u8>> {
        self.output().await?.stdout()
    }

    /// For a question that git answers by its exit code.
    pub async fn yes_or(self, no: i32) -> Result<bool> {
        self.output().await?.yes_or(no)
    }

    /// `None` if git exits with the code that means there is no such thing.
    pub async fn text_or(self, no: i32) -> Result<Option<String>> {
        let output = self.output().await?;
        if output.exited(no) { Ok(None) } else { output.text().map(Some) }
    }

    pub async fn text(self) -> Result<String> {
        self.output().await?.text()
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

impl Output {
    pub fn exited(&self, code: i32) -> bool {
        self.status.code() == Some(code)
    }

    pub fn error(&self) -> Error {
        Error::failed(match self.stderr.as_str() {
            "" => format!("git {} failed: {}", self.verb, self.status),
            said => format!("git {} failed: {}", self.verb, tail(said, 2000)),
        })
    }

    /// Fails unless git succeeded.
    pub fn stdout(self) -> Result<Vec<u8>> {
        if self.exited(0) { Ok(self.stdout) } else { Err(self.error()) }
    }

    pub fn text(self) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.stdout()?).trim_end().to_owned())
    }

    /// Any exit but 0 and `no` is an error.
    pub fn yes_or(&self, no: i32) -> Result<bool> {
        if self.exited(0) || self.exited(no) { Ok(self.exited(0)) } else { Err(self.error()) }
    }

    /// For a command whose failure a second question explains. A killed git may have done half.
    pub fn unless_killed(self) -> Result<Self> {
        if self.status.code().is_some() { Ok(self) } else { Err(self.error()) }
    }
}

impl Dialogue {
    /// False if git says anything else, or ends, as it does when it refuses.
    pub async fn answers(&mut self, request: &str, expected: &str) -> bool {
        let trace = Trace::start("dialogue", &self.folder, request.replace('\0', " "));
        let mut answer = vec![0; expected.len()];
        let exchange = async {
            self.input.write_all(request.as_bytes()).await?;
            self.output.read_exact(&mut answer).await
        };
        let exchanged = tokio::time::timeout(LOCAL_LIMIT, exchange).await;
        let exchanged = exchanged.unwrap_or_else(|late| Err(late.into()));
        match &exchanged {
            Ok(_) => trace.end(String::from_utf8_lossy(&answer).replace('\n', " ")),
            Err(cause) => trace.end(cause),
        }
        exchanged.is_ok() && answer == expected.as_bytes()
    }

    /// False if it was killed.
    pub async fn end(self) -> bool {
        let Self { mut child, input, .. } = self;
        drop(input);
        let ended = match tokio::time::timeout(ENDING_LIMIT, child.wait()).await {
            Ok(status) => status.map(|status| status.code().is_some()),
            Err(_) => child.kill().await.map(|()| false),
        };
        ended.or_warn("end", "git") == Some(true)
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
