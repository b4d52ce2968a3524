//! The server's files, and what they say about its state.

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, symlink};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use nix::unistd::{Pid, geteuid};
use sentra_os::home::Home;
use sentra_os::sys::account;
use sentra_shared::error::{Context, Error, Result};
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System, UpdateKind};

use super::url::PORT;

const PID_FILE: &str = "postmaster.pid";
/// The line of the pid file, counted from 0, that reads `starting`, `ready` or `stopping`.
const STATUS_LINE: usize = 7;
const QUOTED_LOG_LINES: usize = 12;
const QUOTED_LOG_BYTES: u64 = 4096;

pub struct Cluster {
    pub folder: PathBuf,
    pub data: PathBuf,
    pub log: PathBuf,
    /// Holds a link to the socket. The socket itself is in the data folder, where the server can
    /// write under any account and where no cleaner of `/tmp` removes it.
    pub sockets: PathBuf,
}

impl Cluster {
    pub fn of(home: &Home) -> Result<Self> {
        let folder = home.folder("postgres")?;
        let owner = fs::metadata(&folder).cannot("read", &folder)?.uid();
        if owner != geteuid().as_raw() {
            return Err(Error::input(format!("{} belongs to user {owner}", folder.display()))
                .hint("Run Sentra as that user, or set SENTRA_HOME to a folder of your own."));
        }
        let (data, log) = (folder.join("data"), folder.join("server.log"));
        Ok(Self { folder, data, log, sockets: home.sockets()? })
    }

    /// Waits for other starts and stops, and puts back the link to the socket if it was lost.
    pub fn wait_for_turn(&self) -> Result<File> {
        let path = self.folder.join("turn.lock");
        let turn = File::create(&path).cannot("create", &path)?;
        turn.lock().cannot("lock", &path)?;
        if !self.is_linked() {
            let link = socket_in(&self.sockets);
            remove(&link)
                .and_then(|()| symlink(socket_in(&self.data), &link))
                .cannot("create", &link)?;
        }
        Ok(turn)
    }

    pub fn is_ready(&self) -> bool {
        let says_ready = || self.pid_file_line(STATUS_LINE).is_some_and(|status| status == "ready");
        // Asked twice, because the first answer may be a dead server's and the socket a new one's.
        says_ready() && self.connect().is_some() && says_ready()
    }

    /// The data folder, locked and cleared of a dead server's traces; `None` while any process of
    /// a server is alive. Only for the holder of the turn.
    pub fn claim(&self) -> Result<Option<File>> {
        let data = &self.data;
        DirBuilder::new().recursive(true).mode(0o700).create(data).cannot("create", data)?;
        let folder = File::open(data).cannot("open", data)?;
        match folder.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(cause)) => return Err(cause).cannot("lock", data),
        }
        // A server that somebody started by hand holds no lock.
        if self.proven_pid().is_some() {
            return Ok(None);
        }
        // Postgres would refuse to start if the pid in these has become another process's.
        for stale in [data.join(PID_FILE), socket_in(data).with_added_extension("lock")] {
            remove(&stale).cannot("remove", &stale)?;
        }
        Ok(Some(folder))
    }

    /// The server's main process: the one that listens on its socket, or else the one that the pid
    /// file names, if that is a `postgres` working in the data folder.
    pub fn proven_pid(&self) -> Option<Pid> {
        self.connect().and_then(|stream| account::listener(&stream)).or_else(|| {
            let pid: i32 = self.pid_file_line(0)?.parse().ok().filter(|pid| *pid > 0)?;
            let id = sysinfo::Pid::from_u32(pid.unsigned_abs());
            let mut system = System::new().ok()?;
            let cwd = ProcessRefreshKind::nothing().with_cwd(UpdateKind::Always);
            system.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), true, cwd);
            let process = system.process(id)?;
            let ours =
                process.name() == "postgres" && process.cwd()? == self.data.canonicalize().ok()?;
            ours.then(|| Pid::from_raw(pid))
        })
    }

    /// The major version of the data, if there is any yet.
    pub fn major(&self) -> Result<Option<u32>> {
        let path = self.data.join("PG_VERSION");
        match fs::read_to_string(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            text => text.cannot("read", &path)?.trim().parse().map(Some).map_err(|_| {
                Error::input(format!("{} holds no version number", path.display()))
                    .hint("Restore the folder from a backup, or move it away to start empty.")
            }),
        }
    }

    /// An error that quotes the end of the log.
    pub fn failure(&self, what: impl Display) -> Error {
        let end = read_end(&self.log).unwrap_or_else(|cause| format!("({cause})"));
        let lines: Vec<_> = end.lines().filter(|line| !line.trim().is_empty()).collect();
        let quote = lines[lines.len().saturating_sub(QUOTED_LOG_LINES)..].join("\n  ");
        Error::input(format!("{what}. The end of {}:\n  {quote}", self.log.display()))
    }

    /// In a copied home the link still leads to the original's server, which is not ours.
    fn is_linked(&self) -> bool {
        fs::read_link(socket_in(&self.sockets)).is_ok_and(|target| target == socket_in(&self.data))
    }

    fn connect(&self) -> Option<UnixStream> {
        self.is_linked().then(|| UnixStream::connect(socket_in(&self.sockets)).ok())?
    }

    fn pid_file_line(&self, index: usize) -> Option<String> {
        let bytes = fs::read(self.data.join(PID_FILE)).ok()?;
        Some(String::from_utf8_lossy(&bytes).lines().nth(index)?.trim().to_owned())
    }
}

fn socket_in(folder: &Path) -> PathBuf {
    folder.join(format!(".s.PGSQL.{PORT}"))
}

fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

fn read_end(path: &Path) -> io::Result<String> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(QUOTED_LOG_BYTES)))?;
    let mut bytes = Vec::new();
    file.take(QUOTED_LOG_BYTES).read_to_end(&mut bytes)?;
    // The log quotes users' SQL, which must not drive the terminal.
    Ok(String::from_utf8_lossy(&bytes).replace(|c: char| c.is_control() && c != '\n', " "))
}
