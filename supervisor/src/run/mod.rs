//! `sentra run`: the scheduler, and one small service for each duty beside it.

mod attention;
mod budget_alerts;
mod display;
mod hook_server;
mod leases;
mod record;
mod rounds;
mod scheduler;
mod stopping;
pub mod summary;
pub mod sweep;

use std::sync::Arc;
use std::time::Duration;

use sentra_shared::money::Usd;
use tokio::task::JoinSet;

use crate::agent::Client;
use crate::agent::prompt::Prompts;
use crate::attempt::{Options, Supervisor};
use crate::error::Result;
use crate::money::alerts::Alerts;
use crate::presence::Presence;
use crate::project::Project;
use crate::runtime::Signals;
use crate::store::{Heartbeat, MOST_PATIENCE, Wakeup};

const ESTIMATES_LAST: Duration = Duration::from_hours(1);

pub struct Ended {
    pub cut_short: Option<CutShort>,
    pub spent: Usd,
}

/// Why a run ended while tasks could still be done.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CutShort {
    Signal,
    Paused,
    NoAgent(String),
}

/// Works until nothing more can be done now.
pub async fn run(
    project: Project,
    prompts: Prompts,
    client: Option<Client>,
    options: Options,
) -> Result<Ended> {
    let presence = Presence::announce(&project.home)?;
    let listener = presence.listen()?;
    let signals = Signals::catch()?;
    let supervisor = Arc::new(Supervisor::new(project, prompts, client, options, &presence));

    let mut services = JoinSet::new();
    let shared = || Arc::clone(&supervisor);
    services.spawn(
        supervisor
            .recorder
            .clone()
            .write_batches(supervisor.project.store.clone(), supervisor.project.home.clone()),
    );
    services.spawn(hook_server::serve(shared(), listener));
    services.spawn(leases::renew(shared()));
    services.spawn(budget_alerts::keep_checking(shared()));
    services.spawn(renew_estimates(shared()));
    let sweeper = tokio::spawn(sweep::keep_sweeping(shared()));
    let attendant = tokio::spawn(attention::keep_attending(shared()));
    services.spawn(stopping::obey(signals, shared()));
    services.spawn(display::draw(shared()));
    services.spawn(wake_on_notifications(shared()));

    let result = record::schedule(&supervisor).await;
    supervisor.project.store.stop_persisting();
    supervisor.sweep_now.notify_one();
    supervisor.attend_now.notify_one();
    let _ = tokio::join!(sweeper, attendant);
    supervisor.recorder.flush().await;
    services.shutdown().await;
    budget_alerts::check(&supervisor, &Alerts::new(&supervisor.project)).await;
    let (store, farewell) = (&supervisor.project.store, Heartbeat::default());
    // If this is lost, the machine counts as alive until its last heartbeat runs out.
    let _ = store.once(store.beat(&farewell)).await;
    supervisor.console.clear();
    Ok(Ended { cut_short: result?, spent: supervisor.spent() })
}

async fn renew_estimates(supervisor: Arc<Supervisor>) {
    let store = &supervisor.project.store;
    loop {
        tokio::time::sleep(ESTIMATES_LAST).await;
        let _ = store.within(MOST_PATIENCE, store.renew_estimates()).await;
    }
}

async fn wake_on_notifications(supervisor: Arc<Supervisor>) {
    let wake = |wakeup: Wakeup| {
        supervisor.merges.send_replace(());
        if wakeup != Wakeup::Merges {
            supervisor.work.notify_one();
        }
        if wakeup == Wakeup::Steering {
            supervisor.steering.notify_one();
        }
    };
    supervisor.project.store.listen(wake).await;
}
