//! The portable view of processes, through `sysinfo`.

use std::io;
use std::os::unix::ffi::OsStrExt;

use nix::unistd::{getpgid, getsid};
use sysinfo::{ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, System, UpdateKind};

use super::process::{Identity, Pid, Process, State, Variable};

/// Starts afresh each time, because a kept `System` would answer for a reused pid from its cache.
fn load(which: ProcessesToUpdate, details: ProcessRefreshKind) -> io::Result<System> {
    let mut system = System::new().map_err(|cause| io::Error::other(cause.to_string()))?;
    system.refresh_processes_specifics(which, true, details.without_tasks());
    Ok(system)
}

pub fn all() -> io::Result<(Vec<Process>, System)> {
    let details = ProcessRefreshKind::nothing().with_memory().with_environ(UpdateKind::Always);
    let system = load(ProcessesToUpdate::All, details)?;
    Ok((system.processes().values().filter_map(describe).collect(), system))
}

fn describe(process: &sysinfo::Process) -> Option<Process> {
    let pid = nix::unistd::Pid::from_raw(process.pid().as_u32() as Pid);
    // To these calls, pid 0 (the kernel, on macOS) would mean the caller.
    if pid.as_raw() == 0 {
        return None;
    }
    Some(Process {
        id: Identity { pid: pid.as_raw(), started: process.start_time() },
        parent: process.parent().map_or(0, |parent| parent.as_u32() as Pid),
        group: getpgid(Some(pid)).ok()?.as_raw(),
        session: getsid(Some(pid)).ok()?.as_raw(),
        state: match process.status() {
            ProcessStatus::Run | ProcessStatus::UninterruptibleDiskSleep => State::Busy,
            ProcessStatus::Zombie => State::Dead,
            _ => State::Waiting,
        },
        memory_bytes: process.memory(),
    })
}

pub fn identify(pid: Pid) -> Option<Identity> {
    let key = sysinfo::Pid::from_u32(pid as u32);
    let system = load(ProcessesToUpdate::Some(&[key]), ProcessRefreshKind::nothing()).ok()?;
    Some(Identity { pid, started: system.process(key)?.start_time() })
}

pub fn variable(system: &System, pid: Pid, name: &str) -> Variable {
    let entries = system
        .process(sysinfo::Pid::from_u32(pid as u32))
        .map_or(&[][..], sysinfo::Process::environ);
    match Variable::among(entries.iter().map(|entry| entry.as_bytes()), name) {
        // Apple's own programs are blank for good, and a keeper would wait for each new one on the machine.
        Variable::Blank if cfg!(target_os = "macos") => Variable::Unset,
        found => found,
    }
}
