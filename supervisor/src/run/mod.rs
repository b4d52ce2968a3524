//! `sentra run`: the scheduler, and one small service for each duty beside it.

mod attention;
mod console;
mod hook_server;
mod leases;
mod pacing;
mod presence;
mod record;
mod recorder;
mod scheduler;
mod signals;
mod spool;
pub mod summary;
mod supervisor;
pub mod sweep;
pub mod waits;
mod wallet;

use std::sync::Arc;
use std::time::Duration;

pub use presence::has_died;
pub use recorder::Recorder;
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
pub use signals::Signals;
pub use supervisor::Supervisor;
use tokio::task::JoinSet;

use crate::agent::Client;
use crate::agent::prompt::Prompts;
use crate::config::Deliver;
use crate::error::Result;
use crate::money::alerts::Alerts;
use crate::project::Project;
use crate::store::{Heartbeat, MOST_PATIENCE, Wakeup};

const ESTIMATES_LAST: Duration = Duration::from_hours(1);

pub struct Options {
    /// This and `deliver` are in place of the config's.
    pub max_parallel: Option<u32>,
    pub deliver: Option<Deliver>,
    pub budget: Option<Usd>,
    /// Empty for all tasks.
    pub scope: Vec<TaskKey>,
    pub watch: bool,
}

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
    let presence = presence::Presence::announce(&project.home)?;
    let listener = presence.listen()?;
    let signals = signals::Signals::catch()?;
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
    services.spawn(wallet::alert(shared()));
    services.spawn(renew_estimates(shared()));
    let sweeper = tokio::spawn(sweep::keep_sweeping(shared()));
    let attendant = tokio::spawn(attention::keep_attending(shared()));
    services.spawn(signals.obey(shared()));
    services.spawn(console::draw(shared()));
    services.spawn(wake_on_notifications(shared()));

    let result = record::schedule(&supervisor).await;
    supervisor.project.store.stop_persisting();
    supervisor.sweep_now.notify_one();
    supervisor.attend_now.notify_one();
    let _ = tokio::join!(sweeper, attendant);
    supervisor.recorder.flush().await;
    services.shutdown().await;
    wallet::check_alerts(&supervisor, &Alerts::new(&supervisor.project)).await;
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
