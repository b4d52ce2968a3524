//! A supervisor's socket, and the file lock by which others on its machine can prove it dead.

use std::fs::{self, File};
use std::path::PathBuf;
use std::time::Duration;

use sentra_shared::error::{Context, Result};
use tokio::net::UnixListener;
use uuid::Uuid;

use crate::home::Home;
use crate::log::{OrLog, if_present};

/// After this long, a dead supervisor's leases have run out and its lock file proves nothing new.
const PROOF_KEPT_FOR: Duration = Duration::from_hours(24);

pub struct Presence {
    pub id: Uuid,
    pub socket: PathBuf,
    lock_file: PathBuf,
    _lock: File,
}

impl Presence {
    pub fn announce(home: &Home) -> Result<Self> {
        let (id, folder) = (Uuid::new_v4(), home.folder("supervisors")?);
        for entry in fs::read_dir(&folder).cannot("read", &folder)?.flatten() {
            let old = || {
                entry
                    .metadata()
                    .ok()?
                    .modified()
                    .ok()?
                    .elapsed()
                    .ok()
                    .filter(|age| *age > PROOF_KEPT_FOR)
            };
            if let Ok(other) = entry.file_name().to_string_lossy().parse()
                && has_died(home, other)
            {
                if_present(fs::remove_file(socket_of(home, other)?))
                    .or_log("remove a dead supervisor's socket");
                old().and_then(|_| {
                    if_present(fs::remove_file(entry.path())).or_log("remove an old lock")
                });
            }
        }
        // It gets its name only once it is locked, or it would look dead for an instant.
        let draft = tempfile::NamedTempFile::new_in(&folder).cannot("write in", &folder)?;
        let lock_file = folder.join(id.to_string());
        draft.as_file().lock().cannot("lock", &lock_file)?;
        let lock = draft.persist(&lock_file).cannot("create", &lock_file)?;
        Ok(Self { id, socket: socket_of(home, id)?, lock_file, _lock: lock })
    }

    pub fn listen(&self) -> Result<UnixListener> {
        UnixListener::bind(&self.socket).cannot("listen on", &self.socket)
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        if_present(fs::remove_file(&self.socket)).or_log("remove the supervisor's socket");
        if_present(fs::remove_file(&self.lock_file)).or_log("remove the supervisor's lock");
    }
}

fn socket_of(home: &Home, supervisor: Uuid) -> Result<PathBuf> {
    Ok(home.sockets()?.join(format!("{:.13}.sock", supervisor.to_string())))
}

/// True only with proof. A supervisor that uses another home is left to its lease.
pub fn has_died(home: &Home, supervisor: Uuid) -> bool {
    let file = File::open(home.root().join("supervisors").join(supervisor.to_string()));
    file.is_ok_and(|file| file.try_lock_shared().is_ok())
}
