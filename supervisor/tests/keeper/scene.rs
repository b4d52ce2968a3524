//! A folder to run jobs in, and ways to look at processes that owe nothing to the code under test.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use sentra_supervisor::keeper::{Event, Exit, Job, JobSpec, Keeper, Settings, Tracking};

/// With this grace, a test times out if it needs the KILL.
pub const ENDLESS: Duration = Duration::from_secs(3600);
pub const BRIEF: Duration = Duration::from_millis(100);

/// Shell functions for jobs. `linger NAME [WRAPPER…]` starts an orphan and returns once its pid is in `NAME.pid`.
/// Perl stands in for `setsid`, which macOS lacks.
const PRELUDE: &str = r#"
await() { until [ -s "$1" ]; do sleep 0.01; done; }
linger() { name=$1; shift; ("$@" /bin/sh -c "echo \$\$ > $name.pid; exec sleep 100" &); await "$name.pid"; }
session() { exec perl -MPOSIX -e 'setsid; exec @ARGV' "$@"; }
group() { exec perl -e 'setpgrp; exec @ARGV' "$@"; }
shed() { exec perl -MPOSIX -e 'POSIX::close $_ for 3..255; setsid; exec @ARGV' "$@"; }
shed_in_group() { exec perl -MPOSIX -e 'POSIX::close $_ for 3..255; setpgrp; exec @ARGV' "$@"; }
"#;

pub struct Scene {
    pub tracking: Tracking,
    folder: tempfile::TempDir,
}

impl Scene {
    pub fn new(tracking: Tracking) -> Self {
        Self { tracking, folder: tempfile::tempdir().unwrap() }
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub async fn keeper(&self, grace: Duration) -> Keeper {
        Keeper::start_with(self.folder(), Settings { tracking: self.tracking, grace })
            .await
            .unwrap()
    }

    pub fn shell(&self, journal: &str, script: &str) -> JobSpec {
        shell(self.folder(), journal, script)
    }

    /// Starts a script and waits for its first line, which must be `ready`.
    pub async fn ready(&self, keeper: &Keeper, journal: &str, script: &str) -> Job {
        let mut job = keeper.spawn(self.shell(journal, script)).await.unwrap();
        assert_eq!(job.next().await, Event::Line(b"ready".to_vec()));
        job
    }

    pub fn pid(&self, name: &str) -> i32 {
        self.read(&format!("{name}.pid")).trim().parse().unwrap()
    }

    /// Those of the named processes that still run.
    pub fn survivors<'a>(&self, names: &[&'a str]) -> Vec<&'a str> {
        names.iter().copied().filter(|name| runs(self.pid(name))).collect()
    }

    #[track_caller]
    pub fn assert_gone(&self, names: &[&str]) {
        assert_eq!(self.survivors(names), [""; 0]);
    }
}

pub fn shell(folder: &Path, journal: &str, script: &str) -> JobSpec {
    JobSpec {
        program: "sh".into(),
        args: vec!["-c".into(), format!("{PRELUDE}{script}").into()],
        cwd: folder.into(),
        env: vec![("PATH".into(), "/usr/bin:/bin".into())],
        stdin: None,
        journal: folder.join(journal),
        errors: None,
        goes_first: false,
    }
}

pub async fn to_exit(job: &mut Job) -> (Vec<String>, Exit) {
    let mut lines = Vec::new();
    loop {
        match job.next().await {
            Event::Line(line) => lines.push(String::from_utf8_lossy(&line).into_owned()),
            Event::Exited(exit) => return (lines, exit),
        }
    }
}

pub fn ps(pid: i32, column: &str) -> String {
    let output = Command::new("ps")
        .args(["-o", &format!("{column}="), "-p", &pid.to_string()])
        .output()
        .unwrap();
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

pub fn runs(pid: i32) -> bool {
    ps(pid, "stat").chars().next().is_some_and(|state| state != 'Z')
}

pub fn signal(pid: i32, signal: Signal) {
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(pid), signal).unwrap();
}

pub async fn until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
