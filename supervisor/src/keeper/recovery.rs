//! Ending an attempt's processes when its supervisor, its keeper or both have died.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGTERM};

use super::Settings;
use super::ending::{Ending, KILL_PATIENCE, Outcome};
use super::record::{Record, RecordFile};
use super::tree::{Root, Tree};
use crate::error::{Context, Error, Result};

const LOCK_POLL: Duration = Duration::from_millis(10);

/// A keeper that takes longer than this to finish is stuck.
pub fn patience(settings: Settings) -> Duration {
    settings.grace + KILL_PATIENCE + Duration::from_secs(5)
}

/// Returns once nothing runs of the attempt that had this folder. A keeper that still lives is told to finish.
pub async fn reclaim(folder: &Path) -> Result<()> {
    let Some(file) = RecordFile::open(folder)? else { return Ok(()) };
    let began = Instant::now();
    while !file.try_lock()? {
        let record = file.read()?;
        let patience = patience(record.as_ref().map(|record| record.settings).unwrap_or_default());
        if began.elapsed() > patience + KILL_PATIENCE {
            return Err(Error::failed(format!("the keeper of {} does not exit", folder.display()))
                .hint(
                    "Look for a process stuck on a disk or a network file system, then try again.",
                ));
        }
        if let Some(Record { keeper, settings, .. }) = record {
            let signals =
                if began.elapsed() < patience { &[SIGTERM, SIGCONT][..] } else { &[SIGKILL] };
            settings.tracking.signal(keeper, signals);
        }
        tokio::time::sleep(LOCK_POLL).await;
    }
    tokio::task::spawn_blocking(move || settle(&file)).await.cannot("reclaim", folder)?
}

/// Ends whatever the file's last keeper left behind. The caller holds the lock.
pub fn settle(file: &RecordFile) -> Result<()> {
    if let Some(record) = file.read()? {
        sweep(record, Root::Released, &AtomicBool::new(false))?;
    }
    file.clear()
}

/// Does a dead keeper's last duty. It blocks for as long as that takes.
pub fn sweep(record: Record, root: Root, hurried: &AtomicBool) -> Result<()> {
    let mut ending = Ending::begin(record.settings, root, Vec::new());
    let mut tree = Tree::new(record, root);
    loop {
        if hurried.load(Ordering::Relaxed) {
            ending.hurry();
        }
        let census = tree.census();
        match ending.round(&census.members, census.needed) {
            Outcome::Pending => {
                std::thread::sleep(ending.next_round().saturating_duration_since(Instant::now()))
            }
            Outcome::Gone => return Ok(()),
            Outcome::GaveUp if census.members.is_empty() => {
                return Err(Error::failed(
                    "cannot list this machine's processes to end an earlier attempt",
                ));
            }
            Outcome::GaveUp => {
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
