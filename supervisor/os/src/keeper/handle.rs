//! The supervisor's handle on a keeper.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::Stdio;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use sentra_shared::error::{Context, Error, Result};
use sentra_shared::hook::Program;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::process::{Child, Command};
use tokio::runtime::Handle;

use super::lines::Lines;
use super::link::Link;
use super::wire::{self, Hello, JobId, Request, Welcome};
use super::{ARGUMENT, Job, JobSpec, Settings, Usage};
use crate::log::OrLog;
use crate::runtime;
use crate::sys::clock::BootTime;
use crate::sys::{process, reaper};

/// Long enough for a keeper to end what its predecessor in the folder left behind.
const START_TIMEOUT: Duration = Duration::from_secs(60);

/// Reports are a few dozen bytes each.
const REPORT_BUFFER_BYTES: usize = 512;

/// Dropping it ends all its jobs in the background.
pub struct Keeper {
    link: Link,
    pid: process::Pid,
    jobs_started: AtomicU64,
}

impl Keeper {
    /// `folder` is the attempt's private folder, and exists.
    pub async fn start(folder: &Path) -> Result<Self> {
        Self::start_with(folder, Settings::default()).await
    }

    pub async fn start_with(folder: &Path, settings: Settings) -> Result<Self> {
        let control = runtime::control()?;
        let (mut child, socket) = start_process(control).cannot("start a keeper for", folder)?;
        let (reader, mut writer) = socket.into_split();
        let mut reports = BufReader::with_capacity(REPORT_BUFFER_BYTES, reader).lines();
        let mut hello = Vec::new();
        wire::encode(
            &Hello { folder: folder.into(), settings, supervisor: process::own_pid() },
            &mut hello,
        );
        let greeting = async {
            writer.write_all(&hello).await.or_log("greet a keeper")?;
            serde_json::from_str::<Welcome>(&reports.next_line().await.or_log("hear a keeper")??)
                .or_log("understand a keeper")
        };
        match tokio::time::timeout(START_TIMEOUT, greeting).await.ok().flatten() {
            Some(Ok(record)) => {
                let pid = record.keeper.pid;
                Ok(Self {
                    link: Link::open(control, child, record, reports, writer),
                    pid,
                    jobs_started: AtomicU64::new(0),
                })
            }
            refusal => {
                child.kill().await.or_log("end a keeper that did not start");
                Err(refusal.and_then(Result::err).map(Error::failed).unwrap_or_else(|| {
                    Error::transient(format!("the keeper for {} did not answer", folder.display()))
                        .hint("If Sentra was upgraded while it ran, restart it.")
                }))
            }
        }
    }

    pub fn pid(&self) -> process::Pid {
        self.pid
    }

    /// Several jobs may run at once.
    pub async fn spawn(&self, spec: JobSpec) -> Result<Job> {
        let id = JobId(self.jobs_started.fetch_add(1, Ordering::Relaxed));
        let (program, journal) = (spec.program.clone(), spec.journal.clone());
        let answer = self.link.spawn(id, spec).await.ok_or_else(|| {
            Error::transient(format!(
                "cannot run {}: the attempt's keeper is gone",
                program.display()
            ))
        })?;
        let progress = answer.map_err(|refusal| match refusal {
            wire::Refusal::ShuttingDown => {
                Error::transient(format!("cannot run {}: the attempt is ending", program.display()))
            }
            wire::Refusal::Failed(why) => Error::failed(why),
        })?;
        let file = File::open(&journal)
            .cannot("read", &journal)
            .inspect_err(|_| self.link.send(Request::End(id)))?;
        Ok(Job::new(id, self.link.clone(), progress, Lines::new(file)))
    }

    /// A dead man's switch. Unless it is renewed in time, the keeper begins to end everything, which may take the
    /// grace on top, and jobs report [`Exit::Lost`](super::Exit::Lost). Time that the machine sleeps counts.
    pub fn keep_until(&self, from_now: Duration) {
        self.link.send(Request::KeepUntil(BootTime::now().plus(from_now)));
    }

    /// Kills everything now, with no grace. No job can start afterwards.
    pub fn hurry(&self) {
        self.link.send(Request::Hurry);
    }

    /// Ends everything, and returns when that is done and the keeper is reaped. It can be repeated.
    pub async fn finish(&self) -> Usage {
        self.link.send(Request::Finish);
        self.link.closed().await
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.link.send(Request::Finish);
    }
}

/// `sentra-stop` can be a keeper too, in a quarter of the memory and the time of this program. It is
/// held open, so that an upgrade changes nothing for a run that is going.
fn program() -> std::io::Result<std::process::Command> {
    static SMALL: LazyLock<Option<File>> = LazyLock::new(|| {
        let beside = std::env::current_exe().ok()?.with_file_name(Program::Stop.name());
        File::open(which::which(beside).ok()?).ok()
    });
    SMALL.as_ref().and_then(reaper::open_program).map_or_else(reaper::this_program, Ok)
}

fn start_process(control: &Handle) -> std::io::Result<(Child, UnixStream)> {
    let (ours, theirs) = std::os::unix::net::UnixStream::pair()?;
    ours.set_nonblocking(true)?;
    let ours = {
        let _served_there = control.enter();
        UnixStream::from_std(ours)?
    };
    // With the supervisor's stdout, a keeper that outlives it would hold up whoever reads that to its end.
    let child = Command::from(program()?)
        .arg(ARGUMENT)
        .stdin(OwnedFd::from(theirs))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    Ok((child, ours))
}
