//! An unfinished plan. It is kept in `SENTRA_HOME` under its goal, with its clients' journals, so that
//! the same command goes on with what has been paid for.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_agents::metering::{has_unreconciled, reconcile_journals};
use sentra_os::log::{OrLog, if_present};
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::id::SessionId;
use sentra_shared::session::Conversation;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::Order;
use super::outline::Outline;
use crate::project::Project;

const STATE_FILE: &str = "draft.json";
/// Another command holds the lock this briefly to count what a killed planner left.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Draft {
    pub folder: PathBuf,
    pub state: State,
    _lock: File,
}

#[derive(Default, Serialize, Deserialize)]
pub struct State {
    pub began: DateTime<Utc>,
    pub outline: Outline,
    pub conversation: Option<Conversation>,
    /// Every conversation that it has had, for its cost.
    pub sessions: Vec<SessionId>,
    pub clients_started: u32,
}

impl Draft {
    pub async fn open(project: &Project, order: &Order) -> Result<Self> {
        reconcile_abandoned(project).await?;
        let subject =
            json!([project.repository.checkout().to_string_lossy(), order.goal, order.document]);
        let name = format!("{:.16x}", Sha256::digest(subject.to_string()));
        let (folder, began) =
            (project.home.folder(drafts(project).join(name))?, tokio::time::Instant::now());
        let lock = loop {
            match try_lock(&folder) {
                Some(lock) => break lock,
                None if began.elapsed() < LOCK_TIMEOUT => {
                    tokio::time::sleep(Duration::from_millis(20)).await
                }
                None => {
                    return Err(Error::input("another `sentra plan` is working on this goal")
                        .hint("Wait for it, or stop it with Ctrl-C."));
                }
            }
        };
        reconcile_journals(&project.store, &project.config, &folder).await?;
        let saved = fs::read(folder.join(STATE_FILE)).ok().filter(|_| !order.is_fresh);
        let state = match saved.and_then(|bytes| serde_json::from_slice(&bytes).ok()) {
            Some(state) => state,
            None => {
                for file in
                    folder.read_dir().cannot("read", &folder)?.flatten().map(|entry| entry.path())
                {
                    fs::remove_file(&file).cannot("remove", &file)?;
                }
                State { began: Utc::now(), ..State::default() }
            }
        };
        Ok(Self { folder, state, _lock: lock })
    }

    pub fn sessions(&self) -> &[SessionId] {
        &self.state.sessions
    }

    pub fn save(&self) -> Result<()> {
        let file = self.folder.join(STATE_FILE);
        let staged = file.with_extension("new");
        fs::write(&staged, serde_json::to_vec(&self.state).cannot("write", &file)?)
            .and_then(|()| fs::rename(&staged, &file))
            .cannot("write", &file)
    }

    pub fn remove(&self) {
        // A folder that stays does no harm, and its journal may hold calls that are still to be counted.
        let removed = match has_unreconciled(&self.folder) {
            true => fs::remove_file(self.folder.join(STATE_FILE)),
            false => fs::remove_dir_all(&self.folder),
        };
        if_present(removed).or_log("remove a plan's draft");
    }
}

fn drafts(project: &Project) -> PathBuf {
    project.home.root().join("plans").join(project.id().as_str())
}

fn try_lock(folder: &Path) -> Option<File> {
    File::open(folder).ok().filter(|folder| folder.try_lock().is_ok())
}

/// Counts the last calls of planners that were killed, or cut off from Postgres.
pub async fn reconcile_abandoned(project: &Project) -> Result<()> {
    for folder in
        drafts(project).read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
    {
        if has_unreconciled(&folder)
            && let Some(_lock) = try_lock(&folder)
        {
            reconcile_journals(&project.store, &project.config, &folder).await?;
        }
    }
    Ok(())
}
