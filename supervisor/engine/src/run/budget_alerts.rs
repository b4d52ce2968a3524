//! Warning of a budget that is nearly spent, or spent.

use std::sync::Arc;

use sentra_os::log::OrLog;

use crate::attempt::Supervisor;
use crate::money::alerts::Alerts;

/// Gives each budget alert as the standing changes.
pub(super) async fn keep_checking(supervisor: Arc<Supervisor>) {
    let (alerts, mut wallet) = (Alerts::new(&supervisor.project), supervisor.wallet.subscribe());
    while wallet.changed().await.is_ok() {
        check(&supervisor, &alerts).await;
    }
}

pub(super) async fn check(supervisor: &Supervisor, alerts: &Alerts) {
    let standing = supervisor.wallet.standing();
    // The next change tries again, and each poll is one.
    if !standing.month.is_empty()
        && let Some(Some(news)) = supervisor
            .project
            .store
            .once(alerts.check(&standing))
            .await
            .or_log("give a budget alert")
    {
        supervisor.console.say(&format!("warning: {news}"));
    }
}
