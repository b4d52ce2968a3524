//! A run's own row, from which the morning page is made.

use std::sync::Arc;

use sentra_os::log::OrLog;
use sentra_shared::error::Result;
use sentra_shared::text::one_line;
use sentra_store::RunStatus;

use super::CutShort;
use super::scheduler::{self, POLL};
use crate::attempt::Supervisor;

/// Runs the scheduler, and records that it began, that it lives and how it ended.
pub async fn schedule(supervisor: &Arc<Supervisor>) -> Result<Option<CutShort>> {
    let (store, lease) = (&supervisor.project.store, supervisor.project.config.cluster.lease);
    store.persist(|| store.note_run(supervisor.id, lease)).await?;
    let heartbeat = async {
        loop {
            tokio::time::sleep(POLL.min(lease / 3)).await;
            // The machine's heartbeat is the one to notice an outage, and to reconnect.
            let noted = tokio::time::timeout(POLL, store.note_run(supervisor.id, lease)).await;
            noted.or_log("note the run in time").map(|noted| noted.or_log("note the run"));
        }
    };
    let result = tokio::select! {
        result = scheduler::schedule(supervisor) => result,
        never = heartbeat => never,
    };
    let (status, cause) = match &result {
        Ok(None) => (RunStatus::Finished, None),
        Ok(Some(CutShort::Signal)) => (RunStatus::Stopped, Some("it got a signal to stop")),
        Ok(Some(CutShort::Paused)) => (RunStatus::Stopped, Some("the project is paused")),
        Ok(Some(CutShort::NoAgent(cause))) => (RunStatus::Stopped, Some(cause.as_str())),
        Err(error) => (RunStatus::Failed, Some(error.message.as_str())),
    };
    let cause = cause.map(|cause| one_line(&supervisor.recorder.redact(cause), 500));
    // If this is lost, the run counts as killed at its last heartbeat.
    store
        .once(store.end_run(supervisor.id, status, cause.as_deref()))
        .await
        .or_log("note the run's end");
    result
}
