//! Renewing leases, and the machine's heartbeat. The same answer tells of cancellations and messages.

use std::sync::Arc;
use std::time::Duration;

use sentra_shared::state::Status;

use super::scheduler::POLL;
use crate::attempt::{Ending, Supervisor};
use crate::error::Result;
use crate::sys::clock::Moment;

const LEAST_PATIENCE: Duration = Duration::from_secs(1);
const AFTER_FAILURE: Duration = Duration::from_millis(500);

pub async fn renew(supervisor: Arc<Supervisor>) {
    let period = POLL.min(supervisor.project.config.cluster.lease / 6);
    loop {
        // If renewals keep failing, each keeper ends its attempt's processes by itself.
        let renewed = supervisor
            .project
            .store
            .within(period.max(LEAST_PATIENCE), renew_once(&supervisor))
            .await;
        let wait = if renewed.is_ok() { period } else { AFTER_FAILURE.min(period) };
        let _ = tokio::time::timeout(wait, supervisor.steering.notified()).await;
    }
}

async fn renew_once(supervisor: &Supervisor) -> Result<()> {
    let (attempts, asked) = (supervisor.attempts(), Moment::now());
    let (store, lease) = (&supervisor.project.store, supervisor.project.config.cluster.lease);
    let ids: Vec<_> = attempts.iter().map(|live| live.id).collect();
    let all_held = store.renew(supervisor.id, &ids, lease).await?;
    for live in attempts {
        let Some(held) = all_held.iter().find(|held| held.attempt == live.id) else {
            live.stop(Ending::LeaseLost);
            continue;
        };
        live.renewed(asked, lease);
        live.set_budget(held.budget);
        live.hear(held.messages.clone());
        if held.task_status != Status::Running {
            live.stop(Ending::Cancelled(held.cause.clone()));
        }
    }
    // Other machines spend too, and a budget may be changed by SQL.
    supervisor.update_standing(store.standing().await?);
    store.beat(&supervisor.heartbeat()).await
}
