//! Linux's view of processes: `/proc` and pidfds.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;

use nix::errno::Errno;
use nix::sys::signal::Signal;
use nix::unistd::{SysconfVar, sysconf};

use super::descriptor::{FileId, OpenFile};
use super::process::{Identity, Pid, Process, State, Variable};

static PAGE_BYTES: LazyLock<u64> = LazyLock::new(|| {
    sysconf(SysconfVar::PAGE_SIZE).ok().flatten().map_or(4096, |bytes| bytes as u64)
});

pub fn started_since(ticks: u64) -> io::Result<Vec<Process>> {
    let mut found = Vec::new();
    for entry in fs::read_dir("/proc")? {
        let pid = entry?.file_name().to_str().and_then(|name| name.parse().ok());
        found.extend(pid.and_then(process).filter(|process| process.id.started >= ticks));
    }
    Ok(found)
}

pub fn process(pid: Pid) -> Option<Process> {
    let mut stat = [0; 2048];
    let length = File::open(format!("/proc/{pid}/stat")).ok()?.read(&mut stat).ok()?;
    parse_stat(pid, &stat[..length])
}

fn parse_stat(pid: Pid, stat: &[u8]) -> Option<Process> {
    // The second field is the name in parentheses, and may hold any bytes.
    let name_end = stat.iter().rposition(|&byte| byte == b')')?;
    let fields: Vec<&str> =
        str::from_utf8(&stat[name_end + 1..]).ok()?.split_ascii_whitespace().take(22).collect();
    // Numbered as in proc_pid_stat(5).
    let field = |number: usize| fields.get(number - 3).copied();
    let threads: u32 = field(20)?.parse().ok()?;
    Some(Process {
        id: Identity { pid, started: field(22)?.parse().ok()? },
        parent: field(4)?.parse().ok()?,
        group: field(5)?.parse().ok()?,
        session: field(6)?.parse().ok()?,
        state: match field(3)? {
            "R" | "D" => State::Busy,
            // A process whose first thread has exited reads as a zombie while the others go on.
            "Z" | "X" if threads <= 1 => State::Dead,
            _ => State::Waiting,
        },
        memory_bytes: field(24)?.parse::<u64>().ok()?.saturating_mul(*PAGE_BYTES),
    })
}

pub fn variable(pid: Pid, name: &str) -> Variable {
    let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
    Variable::among(environment.split(|&byte| byte == 0), name)
}

/// `None` if that is no open file, or the process is another user's.
pub fn look_at(pid: Pid, descriptor: RawFd) -> Option<OpenFile> {
    let details = fs::read_to_string(format!("/proc/{pid}/fdinfo/{descriptor}")).ok()?;
    let position = details.lines().next()?.strip_prefix("pos:")?.trim().parse().ok()?;
    let found = fs::metadata(format!("/proc/{pid}/fd/{descriptor}")).ok()?;
    Some(OpenFile { file: FileId { device: found.dev(), inode: found.ino() }, position })
}

/// A pidfd: it stays tied to one process, whoever gets the pid next.
pub struct Handle(OwnedFd);

impl Handle {
    /// `None` also on kernels before 5.3, and in sandboxes that forbid the call.
    pub fn open(pid: Pid) -> Option<Self> {
        // SAFETY: the call takes two integers and touches no memory.
        let descriptor = unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) };
        // SAFETY: the descriptor was just created, so nothing else owns it.
        (descriptor >= 0).then(|| Self(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) }))
    }

    /// True if the signal was sent or the process is gone.
    pub fn signal(&self, signal: Signal) -> bool {
        let no_details = std::ptr::null::<libc::siginfo_t>();
        // SAFETY: the descriptor is open, and the call allows its only pointer to be null.
        let outcome = unsafe {
            libc::syscall(
                libc::SYS_pidfd_send_signal,
                self.0.as_raw_fd(),
                signal as i32,
                no_details,
                0,
            )
        };
        outcome == 0 || Errno::last() == Errno::ESRCH
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stat(name: &[u8], state: char, threads: u32) -> Vec<u8> {
        let rest =
            format!(") {state} 5 6 7 0 -1 0 0 0 0 0 0 0 0 0 20 0 {threads} 0 900 1000 3 0\n");
        [b"42 (", name, rest.as_bytes()].concat()
    }

    #[test]
    fn a_name_cannot_pose_as_other_fields() {
        let process = parse_stat(42, &stat(b"\xff) Z 1 1 1\n(", 'S', 1)).unwrap();
        assert_eq!((process.parent, process.group, process.session), (5, 6, 7));
        assert_eq!(
            (process.id.started, process.state, process.memory_bytes),
            (900, State::Waiting, 3 * *PAGE_BYTES)
        );
        assert_eq!(parse_stat(42, b"42 (cut) S 1"), None);
    }

    #[test]
    fn a_zombie_with_threads_is_alive() {
        assert_eq!(parse_stat(42, &stat(b"a", 'Z', 1)).unwrap().state, State::Dead);
        assert_eq!(parse_stat(42, &stat(b"a", 'Z', 2)).unwrap().state, State::Waiting);
    }
}
