//! Shutdown an attempt's processes when its supervisor, its keeper or both have died.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGTERM};
use sentra_shared::error::{Context, Error, Result};

use super::Settings;
use super::record::{Record, RecordFile};
use super::shutdown::{KILL_TIMEOUT, Shutdown, ShutdownState};
use super::tree::{Root, Tree};

const LOCK_POLL: Duration = Duration::from_millis(10);

/// A keeper that takes longer than this to finish is stuck.
pub fn time_limit(settings: Settings) -> Duration {
    settings.grace + KILL_TIMEOUT + Duration::from_secs(5)
}

/// Returns once nothing runs of the attempt that had this folder. A keeper that still lives is told to finish.
pub async fn reclaim(folder: &Path) -> Result<()> {
    let Some(file) = RecordFile::open(folder)? else { return Ok(()) };
    let began = Instant::now();
    while !file.try_lock()? {
        let record = file.read()?;
        let time_limit =
            time_limit(record.as_ref().map(|record| record.settings).unwrap_or_default());
        if began.elapsed() > time_limit + KILL_TIMEOUT {
            return Err(Error::failed(format!("the keeper of {} does not exit", folder.display()))
                .hint(
                    "Look for a process stuck on a disk or a network file system, then try again.",
                ));
        }
        if let Some(Record { keeper, settings, .. }) = record {
            let signals =
                if began.elapsed() < time_limit { &[SIGTERM, SIGCONT][..] } else { &[SIGKILL] };
            settings.tracking.signal(keeper, signals);
        }
        tokio::time::sleep(LOCK_POLL).await;
    }
    tokio::task::spawn_blocking(move || end_leftovers(&file)).await.cannot("reclaim", folder)?
}

/// Ends whatever the file's last keeper left behind. The caller holds the lock.
pub fn end_leftovers(file: &RecordFile) -> Result<()> {
    if let Some(record) = file.read()? {
        sweep(record, Root::Released, &AtomicBool::new(false))?;
    }
    file.clear()
}

/// Does a dead keeper's last duty. It blocks for as long as that takes.
pub fn sweep(record: Record, root: Root, hurried: &AtomicBool) -> Result<()> {
    let mut shutdown = Shutdown::begin(record.settings, root, Vec::new());
    let mut tree = Tree::new(record, root);
    loop {
        if hurried.load(Ordering::Relaxed) {
            shutdown.hurry();
        }
        let census = tree.census();
        match shutdown.round(&census.members, census.needed) {
            ShutdownState::Pending => {
                std::thread::sleep(shutdown.next_round().saturating_duration_since(Instant::now()))
            }
            ShutdownState::Gone => return Ok(()),
            ShutdownState::GaveUp if census.members.is_empty() => {
                return Err(Error::failed(
                    "cannot list this machine's processes to end an earlier attempt",
                ));
            }
            ShutdownState::GaveUp => {
                let pids: Vec<_> =
                    census.members.iter().map(|member| member.process.id.pid.to_string()).collect();
                return Err(Error::failed(format!(
                    "processes of an earlier attempt survive KILL: {}",
                    pids.join(", ")
                ))
                .hint(
                    "They run as another user or are stuck on a device. End them, then try again.",
                ));
            }
        }
    }
}
