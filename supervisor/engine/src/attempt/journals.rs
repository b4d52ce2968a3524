//! Where attempts keep their journals, and counting the calls that are left in them.

use std::path::PathBuf;

use sentra_agents::metering::{has_unreconciled, reconcile_journals};
use sentra_shared::error::Result;
use sentra_shared::id::{AttemptId, TaskKey};

use super::Live;
use crate::project::Project;

/// Where all of a project's journals are.
pub fn journals(project: &Project) -> PathBuf {
    project.home.root().join("attempts").join(project.id().as_str())
}

pub fn journal_folder(project: &Project, key: &TaskKey, attempt: AttemptId) -> PathBuf {
    journals(project).join(format!("{key}.{}", attempt.0))
}

/// Counts what the task's earlier attempts left, before its conversation goes on.
pub(super) async fn reconcile_earlier(project: &Project, live: &Live) -> Result<()> {
    let store = &project.store;
    for attempt in store
        .persist(|| store.attempts(&live.key))
        .await?
        .iter()
        .filter(|attempt| attempt.id != live.id)
    {
        let folder = journal_folder(project, &live.key, attempt.id);
        if has_unreconciled(&folder) {
            reconcile_journals(store, &live.config, &folder).await?;
        }
    }
    Ok(())
}
