//! Started commands, what they printed, and waiting for things.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};
use std::{fs, thread};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use serde_json::Value;

use super::World;

/// The limit on every wait. It only ends a test that hangs, so it allows for a busy machine.
const TIMEOUT: Duration = Duration::from_secs(120);

/// A started command. Dropping it ends it, and it cannot outlive its world.
#[must_use]
pub struct Running<'a> {
    pub(super) world: PhantomData<&'a World>,
    pub(super) name: String,
    pub(super) child: RefCell<Child>,
    pub(super) stdout: PathBuf,
    pub(super) stderr: PathBuf,
}

impl Running<'_> {
    pub fn pid(&self) -> i32 {
        self.child.borrow().id().cast_signed()
    }

    pub fn is_running(&self) -> bool {
        self.status().is_none()
    }

    /// Signals this process alone.
    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        assert!(self.is_running(), "`{}` has already ended\n{}", self.name, self.output());
        kill(Pid::from_raw(self.pid()), signal).unwrap();
    }

    /// Interrupts the whole process group, as a terminal does.
    #[track_caller]
    pub fn ctrl_c(&self) {
        assert!(self.is_running(), "`{}` has already ended\n{}", self.name, self.output());
        killpg(Pid::from_raw(self.pid()), Signal::SIGINT).unwrap();
    }

    /// What it has printed so far.
    pub fn output(&self) -> Output {
        let text = |path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned();
        Output { stdout: text(&self.stdout), stderr: text(&self.stderr) }
    }

    /// Waits for the end, whatever it is. `None` if it did not come.
    pub fn wait(&self) -> Option<ExitStatus> {
        poll(TIMEOUT, || !self.is_running());
        self.status()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Output {
        let (status, output) = (self.wait(), self.output());
        let Some(status) = status else { panic!("`{}` did not end\n{output}", self.name) };
        assert_eq!(status.code(), Some(code), "`{}` ended with {status}\n{output}", self.name);
        output
    }

    fn status(&self) -> Option<ExitStatus> {
        self.child.borrow_mut().try_wait().unwrap()
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            if self.is_running() {
                let _ = killpg(Pid::from_raw(self.pid()), signal);
                poll(Duration::from_secs(15), || !self.is_running());
            }
        }
    }
}

pub struct Output {
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|cause| panic!("{cause}\n{self}"))
    }

    /// Asserts that stdout or stderr holds these words.
    #[track_caller]
    pub fn says(&self, words: &str) -> &Self {
        assert!(self.stdout.contains(words) || self.stderr.contains(words), "no {words:?}\n{self}");
        self
    }

    #[track_caller]
    pub(super) fn rows(&self) -> Vec<Value> {
        self.json().as_array().cloned().unwrap_or_else(|| panic!("not an array\n{self}"))
    }
}

impl std::fmt::Display for Output {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "--- stdout\n{}--- stderr\n{}", self.stdout, self.stderr)
    }
}

#[track_caller]
pub fn wait_for(what: &str, condition: impl FnMut() -> bool) {
    assert!(poll(TIMEOUT, condition), "gave up waiting for {what}");
}

/// Whether the process exists and is no zombie, which nobody may reap in a container.
pub fn alive(pid: i32) -> bool {
    if let Ok(stat) = fs::read_to_string(format!("/proc/{pid}/stat")) {
        return stat.rsplit_once(") ").is_some_and(|(_, rest)| !rest.starts_with('Z'));
    }
    kill(Pid::from_raw(pid), None).is_ok()
}

/// The live processes below `ancestor`, parents first, each with its command line.
pub fn descendants(ancestor: i32) -> Vec<(i32, String)> {
    let listed =
        Command::new("ps").args(["-axww", "-o", "pid=,ppid=,args="]).output().unwrap().stdout;
    let row = |line: &str| {
        let mut words = line.split_whitespace();
        Some((
            words.next()?.parse().ok()?,
            words.next()?.parse().ok()?,
            words.collect::<Vec<_>>().join(" "),
        ))
    };
    let all: Vec<(i32, i32, String)> =
        String::from_utf8_lossy(&listed).lines().filter_map(row).collect();
    let (mut found, mut parents) = (Vec::new(), vec![ancestor]);
    while let Some(parent) = parents.pop() {
        for (pid, _, command) in all.iter().filter(|process| process.1 == parent) {
            found.push((*pid, command.clone()));
            parents.push(*pid);
        }
    }
    found
}

fn poll(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > limit {
            return false;
        }
        thread::sleep(
            (start.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(100)),
        );
    }
    true
}
