//! What a process needs in order to own others: a clean start, adoption of orphans, reaping and accounts.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::SigSet;
use nix::sys::time::TimeValLike;

use super::process::{Pid, Tracking};

/// Runs this program again. On Linux it is the same version even after an upgrade replaced the file.
pub fn this_program() -> io::Result<Command> {
    let program =
        if cfg!(target_os = "linux") { "/proc/self/exe".into() } else { std::env::current_exe()? };
    Ok(under_our_name(program))
}

/// Runs the program that `file` was when it was opened. `None` where that cannot be done.
pub fn open_program(file: &std::fs::File) -> Option<Command> {
    cfg!(target_os = "linux")
        .then(|| under_our_name(format!("/proc/self/fd/{}", file.as_raw_fd()).into()))
}

fn under_our_name(program: std::path::PathBuf) -> Command {
    let mut command = super::children::command(program);
    if let Some(name) = std::env::args_os().next() {
        command.arg0(name);
    }
    command
}

/// Leaves the terminal's session and sheds the descriptors and signal settings that children would inherit.
/// It must come first in the process, before any thread starts or any file is opened.
pub fn detach(
    #[cfg_attr(not(target_os = "linux"), expect(unused))] name: &std::ffi::CStr,
) -> io::Result<()> {
    nix::unistd::setsid()?;
    // Rust ignores SIGPIPE for itself and restores it in children. 64 is the highest signal on Linux.
    for signal in (1..=64).filter(|&signal| signal != libc::SIGPIPE) {
        // SAFETY: the default action runs none of our code, and a number that is no signal is refused.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    SigSet::empty().thread_set_mask()?;

    let listing =
        std::fs::read_dir(if cfg!(target_os = "linux") { "/proc/self/fd" } else { "/dev/fd" })?;
    let open: Vec<RawFd> =
        listing.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|&descriptor| descriptor > libc::STDERR_FILENO) {
        // SAFETY: nothing in this process owns an inherited descriptor. The listing's own is closed already.
        unsafe { libc::close(descriptor) };
    }
    // Without this, process lists would call it "exe".
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_name(name);
    Ok(())
}

/// Asks to become the parent of every orphaned descendant, and says whether that was granted.
pub fn adopt_orphans(tracking: Tracking) -> bool {
    match tracking {
        #[cfg(target_os = "linux")]
        Tracking::Linux => nix::sys::prctl::set_child_subreaper(true).is_ok(),
        Tracking::Portable => false,
    }
}

pub enum Reaped {
    Child(Pid, ExitStatus),
    AllRunning,
    NoChildren,
}

/// Collects one exited child, without waiting.
pub fn reap() -> Reaped {
    let mut status = 0;
    // SAFETY: the pointer is to a live integer. The wrapper in nix would lose a child ended by a real-time signal.
    match unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG) } {
        pid if pid > 0 => Reaped::Child(pid, ExitStatus::from_raw(status)),
        -1 if Errno::last() == Errno::ECHILD => Reaped::NoChildren,
        _ => Reaped::AllRunning,
    }
}

/// The CPU time of all reaped descendants, and the peak memory in bytes of the largest one.
pub fn reaped_usage() -> (Duration, u64) {
    let Ok(usage) = getrusage(UsageWho::RUSAGE_CHILDREN) else { return Default::default() };
    let cpu = (usage.user_time() + usage.system_time()).num_microseconds();
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    (Duration::from_micros(cpu as u64), usage.max_rss() as u64 * unit)
}

pub fn never_block(descriptor: impl AsFd) -> io::Result<()> {
    fcntl(descriptor, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    Ok(())
}
