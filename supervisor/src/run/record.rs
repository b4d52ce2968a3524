//! A run's own row, from which the morning page is made.

use std::sync::Arc;

use sentra_shared::text::one_line;

use super::CutShort;
use super::scheduler::{self, POLL};
use crate::attempt::Supervisor;
use crate::error::Result;
use crate::store::RunStatus;

/// Runs the scheduler, and records that it began, that it lives and how it ended.
pub async fn schedule(supervisor: &Arc<Supervisor>) -> Result<Option<CutShort>> {
    let (store, lease) = (&supervisor.project.store, supervisor.project.config.cluster.lease);
    store.persist(|| store.note_run(supervisor.id, lease)).await?;
    let heartbeat = async {
        loop {
            tokio::time::sleep(POLL.min(lease / 3)).await;
            // The lease service is the one to notice an outage, and to reconnect.
            let _ = tokio::time::timeout(POLL, store.note_run(supervisor.id, lease)).await;
        }
    };
    let result = tokio::select! {
        result = scheduler::schedule(supervisor) => result,
        never = heartbeat => never,
    };
    let (ending, cause) = match &result {
        Ok(None) => (RunStatus::Finished, None),
        Ok(Some(CutShort::Signal)) => (RunStatus::Stopped, Some("it got a signal to stop")),
        Ok(Some(CutShort::Paused)) => (RunStatus::Stopped, Some("the project is paused")),
        Ok(Some(CutShort::NoAgent(cause))) => (RunStatus::Stopped, Some(cause.as_str())),
        Err(error) => (RunStatus::Failed, Some(error.message.as_str())),
    };
    let cause = cause.map(|cause| one_line(&supervisor.recorder.redact(cause), 500));
    // If this is lost, the run counts as killed at its last heartbeat.
    let _ = store.once(store.end_run(supervisor.id, ending, cause.as_deref())).await;
    result
}
