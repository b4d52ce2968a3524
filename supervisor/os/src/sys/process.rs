//! Looking at the machine's processes, and signalling one without hitting a successor with the same pid.

use std::io;

use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};

#[cfg(target_os = "linux")]
use super::procfs;
use super::snapshot;

pub type Pid = i32;

/// How processes are found and followed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Tracking {
    /// A subreaper, `/proc` and pidfds.
    #[cfg(target_os = "linux")]
    #[default]
    Linux,
    /// Snapshots, sessions and an environment marker, which any Unix has.
    #[cfg_attr(not(target_os = "linux"), default)]
    Portable,
}

/// Pids are reused, so it takes the start time too to name a process.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Identity {
    pub pid: Pid,
    /// In a unit that depends on the [`Tracking`].
    pub started: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Busy,
    Waiting,
    /// Exited, but not yet reaped.
    Dead,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Process {
    pub id: Identity,
    pub parent: Pid,
    pub group: Pid,
    pub session: Pid,
    pub state: State,
    pub memory_bytes: u64,
}

/// What a process's environment says about one variable.
#[derive(Debug, PartialEq, Eq)]
pub enum Variable {
    Set(String),
    Unset,
    /// The environment is empty or hidden. It also is for a moment in the middle of an `exec`.
    Blank,
}

impl Variable {
    pub(super) fn among<'a>(entries: impl Iterator<Item = &'a [u8]>, name: &str) -> Self {
        let mut outcome = Self::Blank;
        for entry in entries.filter(|entry| !entry.is_empty()) {
            match entry.strip_prefix(name.as_bytes()) {
                Some([b'=', value @ ..]) => {
                    return Self::Set(String::from_utf8_lossy(value).into_owned());
                }
                _ => outcome = Self::Unset,
            }
        }
        outcome
    }
}

/// Processes as they were seen one after another, so not all at one instant.
pub struct Table {
    pub processes: Vec<Process>,
    environments: Environments,
}

enum Environments {
    #[cfg(target_os = "linux")]
    OnDemand,
    Captured(Box<sysinfo::System>),
}

impl Table {
    pub fn variable(&self, pid: Pid, name: &str) -> Variable {
        match &self.environments {
            #[cfg(target_os = "linux")]
            Environments::OnDemand => procfs::variable(pid, name),
            Environments::Captured(system) => snapshot::variable(system, pid, name),
        }
    }
}

impl Tracking {
    /// Every process that could descend from `ancestor`, and maybe more.
    pub fn table(
        self,
        #[cfg_attr(not(target_os = "linux"), expect(unused))] ancestor: Identity,
    ) -> io::Result<Table> {
        match self {
            #[cfg(target_os = "linux")]
            Self::Linux => Ok(Table {
                processes: procfs::started_since(ancestor.started)?,
                environments: Environments::OnDemand,
            }),
            // These start times follow the wall clock, so they rule nothing out.
            Self::Portable => {
                let (processes, system) = snapshot::all()?;
                Ok(Table { processes, environments: Environments::Captured(Box::new(system)) })
            }
        }
    }

    pub fn identify(self, pid: Pid) -> Option<Identity> {
        match self {
            #[cfg(target_os = "linux")]
            Self::Linux => procfs::process(pid).map(|process| process.id),
            Self::Portable => snapshot::identify(pid),
        }
    }

    /// False also for a process that has exited and is not yet reaped, where that can be seen.
    pub fn is_alive(self, target: Identity) -> bool {
        match self {
            #[cfg(target_os = "linux")]
            Self::Linux => procfs::process(target.pid)
                .is_some_and(|found| found.id == target && found.state != State::Dead),
            Self::Portable => snapshot::identify(target.pid) == Some(target),
        }
    }

    /// Does nothing if the process is gone or may not be signalled.
    pub fn signal(self, target: Identity, signals: &[Signal]) {
        // Opened before the check, so that the check is about the very process that gets the signal.
        #[cfg(target_os = "linux")]
        let handle = if self == Self::Linux { procfs::Handle::open(target.pid) } else { None };
        if target.pid <= 1 || self.identify(target.pid) != Some(target) {
            return;
        }
        for &signal in signals {
            #[cfg(target_os = "linux")]
            if handle.as_ref().is_some_and(|handle| handle.signal(signal)) {
                continue;
            }
            let _ = nix::sys::signal::kill(nix::unistd::Pid::from_raw(target.pid), signal);
        }
    }
}

pub fn own_pid() -> Pid {
    nix::unistd::getpid().as_raw()
}

pub fn parent_pid() -> Pid {
    nix::unistd::getppid().as_raw()
}

/// Kills a whole group at once, which no fork can outrun. The caller must have an unreaped child in the group.
pub fn kill_group(group: Pid) {
    if group > 1 && group != nix::unistd::getpgrp().as_raw() {
        let _ = nix::sys::signal::killpg(nix::unistd::Pid::from_raw(group), Signal::SIGKILL);
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use super::*;

    #[test]
    fn a_pid_with_another_start_time_is_not_signalled() {
        for tracking in [Tracking::default(), Tracking::Portable] {
            let mut child = Command::new("sleep").arg("60").spawn().unwrap();
            let id = tracking.identify(child.id() as Pid).unwrap();
            tracking.signal(Identity { started: id.started - 1, ..id }, &[Signal::SIGKILL]);
            tracking.signal(id, &[Signal::SIGTERM]);
            assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGTERM));
        }
    }

    #[test]
    fn a_variable_is_matched_by_its_whole_name() {
        let find =
            |entries: &[&str]| Variable::among(entries.iter().map(|entry| entry.as_bytes()), "AB");
        assert_eq!(find(&["ABC=1", "X=AB=2", "AB=3"]), Variable::Set("3".into()));
        assert_eq!(find(&["ABC=1"]), Variable::Unset);
        assert_eq!(find(&[""]), Variable::Blank);
    }
}
