//! Starting a server program on behalf of another account.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{MetadataExt, lchown};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::unistd::{Pid, geteuid};

/// A group from a range that distributions leave unassigned. Linux lets processes look into each
/// other through `/proc` only if user and group both match, so this keeps the account's other
/// programs away from the server's open folders.
const UNSHARED_GROUP: u32 = 65432;

/// Who runs a program that refuses to run as root.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Account {
    /// The caller, who is not root.
    Own,
    /// An account of the system, with no privileges at all.
    Other { uid: u32 },
    /// Root under an ordinary id in a user namespace, for sandboxes where root is the only user.
    #[cfg(target_os = "linux")]
    Mapped { uid: u32 },
}

impl Account {
    /// The first way that works here, or the reason why none does.
    pub fn choose() -> io::Result<Self> {
        if geteuid().is_root() { Self::for_root() } else { Ok(Self::Own) }
    }

    #[cfg(target_os = "linux")]
    fn for_root() -> io::Result<Self> {
        use nix::unistd::User;
        let uid = ["postgres", "nobody"]
            .into_iter()
            .find_map(|name| User::from_name(name).ok()?.filter(|user| !user.uid.is_root()))
            .ok_or_else(|| io::Error::other("there is no `postgres` or `nobody` account"))?
            .uid
            .as_raw();
        let attempt = |account: Self| {
            account.command(Path::new("/bin/sh")).args(["-c", ":"]).output().map(|_| account)
        };
        attempt(Self::Other { uid }).or_else(|switching| {
            attempt(Self::Mapped { uid }).map_err(|mapping| {
                io::Error::other(format!(
                    "root may neither become user {uid} ({switching}) \
                     nor make a user namespace ({mapping})"
                ))
            })
        })
    }

    #[cfg(not(target_os = "linux"))]
    fn for_root() -> io::Result<Self> {
        Err(io::Error::other("on this system no other account can reach root's private folders"))
    }

    /// A command that runs as this account, in `/`, with no environment and no input.
    pub fn command(self, program: &Path) -> Command {
        let mut command = super::children::command(program);
        command.env_clear().current_dir("/").stdin(Stdio::null());
        match self {
            Self::Own => {}
            Self::Other { uid } => _ = command.uid(uid).gid(UNSHARED_GROUP),
            #[cfg(target_os = "linux")]
            Self::Mapped { uid } => map_root(&mut command, uid),
        }
        command
    }

    /// Makes this account the owner of a folder and of all in it. No permission bit changes.
    pub fn give(self, path: &Path) -> io::Result<()> {
        let uid = match self {
            Self::Other { uid } => uid,
            _ => geteuid().as_raw(),
        };
        let found = fs::symlink_metadata(path)?;
        if found.uid() == uid {
            return Ok(());
        }
        if found.is_dir() {
            fs::read_dir(path)?.try_for_each(|entry| self.give(&entry?.path()))?;
        }
        // The folder comes last, so an interrupted change is taken up again.
        lchown(path, Some(uid), None)
    }
}

#[cfg(target_os = "linux")]
fn map_root(command: &mut Command, uid: u32) {
    use nix::fcntl::{OFlag, open};
    use nix::sys::stat::Mode;
    let map = format!("{uid} 0 1");
    let enter = move || {
        // SAFETY: takes no pointer and changes only the calling process.
        nix::errno::Errno::result(unsafe { libc::unshare(libc::CLONE_NEWUSER) })?;
        let file = open(c"/proc/self/uid_map", OFlag::O_WRONLY, Mode::empty())?;
        nix::unistd::write(file, map.as_bytes())?;
        Ok(())
    };
    // SAFETY: between fork and exec this makes system calls only, and allocates nothing.
    unsafe { command.pre_exec(enter) };
}

/// Puts the program in a session of its own, with no descriptors but its standard three and
/// `kept`. Those keep their numbers, and must stay open until the command is spawned.
pub fn detach(command: &mut Command, kept: &[&File]) -> io::Result<()> {
    let kept: Vec<RawFd> = kept.iter().map(|file| file.as_raw_fd()).collect();
    // What this process opens later closes on exec anyway; what it inherited may not.
    let open: Vec<RawFd> = fs::read_dir("/dev/fd")?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(|fd| *fd > libc::STDERR_FILENO)
        .collect();
    let leave = move || {
        nix::unistd::setsid()?;
        for fd in &open {
            let flags = if kept.contains(fd) { 0 } else { libc::FD_CLOEXEC };
            // SAFETY: takes no pointer; a number that was closed meanwhile only gives an error.
            unsafe { libc::fcntl(*fd, libc::F_SETFD, flags) };
        }
        Ok(())
    };
    // SAFETY: between fork and exec this makes system calls only, and allocates nothing.
    unsafe { command.pre_exec(leave) };
    Ok(())
}

/// A short path by which a program that was handed `folder` (see [`detach`]) reaches it without
/// passing the folders above it. Only Linux has one.
pub fn shortcut(folder: &File) -> Option<PathBuf> {
    cfg!(target_os = "linux").then(|| format!("/proc/self/fd/{}", folder.as_raw_fd()).into())
}

/// The process that listens at the other end, as the kernel tells it. There is none if that
/// process lives in another container.
#[cfg(target_os = "linux")]
pub fn listener(stream: &UnixStream) -> Option<Pid> {
    let mut peer = libc::ucred { pid: 0, uid: 0, gid: 0 };
    let mut size = size_of::<libc::ucred>() as libc::socklen_t;
    let (fd, into) = (stream.as_raw_fd(), (&raw mut peer).cast());
    // SAFETY: `into` points to a live `ucred`, and `size` is its size.
    let code =
        unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERCRED, into, &mut size) };
    (code == 0 && peer.pid > 0).then(|| Pid::from_raw(peer.pid))
}

/// Other systems name no process, or the one that used the connection last.
#[cfg(not(target_os = "linux"))]
pub fn listener(_stream: &UnixStream) -> Option<Pid> {
    None
}
