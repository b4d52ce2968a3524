//! Renewing leases, and the machine's heartbeat. A renewal also tells of cancellations and messages.

use std::sync::Arc;
use std::time::Duration;

use sentra_os::log::OrLog;
use sentra_os::sys::clock::BootTime;
use sentra_shared::error::Result;
use sentra_shared::fault::{Fault, UserFault};
use sentra_shared::state::Status;
use sentra_store::Store;

use super::scheduler::POLL;
use crate::attempt::Supervisor;

const SHORTEST_TIMEOUT: Duration = Duration::from_secs(1);
const AFTER_FAILURE: Duration = Duration::from_millis(500);

fn period(supervisor: &Supervisor) -> Duration {
    POLL.min(supervisor.project.config.cluster.lease / 6)
}

/// This runs on the control thread, so it may touch no file.
pub async fn renew(supervisor: Arc<Supervisor>) {
    // A connection is served by the thread that opened it.
    let (store, period) = (supervisor.project.store.apart(), period(&supervisor));
    let mut has_failed = false;
    loop {
        // If renewals keep failing, each keeper ends its attempt's processes by itself.
        let renewed = store.within(period.max(SHORTEST_TIMEOUT), renew_once(&supervisor, &store));
        let renewed = renewed.await.or_log("renew the leases");
        if std::mem::replace(&mut has_failed, renewed.is_none()) && renewed.is_some() {
            tracing::info!("Postgres answers again, and the leases are renewed");
        }
        supervisor.renewed.notify_one();
        let wait = if renewed.is_some() { period } else { AFTER_FAILURE.min(period) };
        let _ = tokio::time::timeout(wait, supervisor.steering.notified()).await;
    }
}

async fn renew_once(supervisor: &Supervisor, store: &Store) -> Result<()> {
    let (attempts, asked) = (supervisor.attempts(), BootTime::now());
    let lease = supervisor.project.config.cluster.lease;
    let ids: Vec<_> = attempts.iter().map(|live| live.id).collect();
    let all_held = store.renew(supervisor.id, &ids, lease).await?;
    for live in attempts {
        let Some(held) = all_held.iter().find(|held| held.attempt == live.id) else {
            live.stop(Fault::lease_lost());
            continue;
        };
        live.renewed(asked, lease);
        live.driver.account.set_budget(held.budget);
        live.mailbox.fill(held.messages.clone());
        if held.task_status != Status::Running {
            live.stop(Fault::of_user(UserFault::Cancelled, &held.cause));
        }
    }
    Ok(())
}

/// Follows each renewal. It is apart from them because it looks at the disk, which may hang.
pub async fn beat(supervisor: Arc<Supervisor>) {
    let (store, limit) = (&supervisor.project.store, period(&supervisor).max(SHORTEST_TIMEOUT));
    loop {
        supervisor.renewed.notified().await;
        let beat = async {
            // Other machines spend too, and a budget may be changed by SQL.
            supervisor.wallet.update_standing(store.standing().await?);
            store.beat(&supervisor.heartbeat()).await
        };
        store.within(limit, beat).await.or_log("write the heartbeat");
    }
}
