//! `sentra run`: the scheduler, and one small service for each duty beside it.

mod attention;
mod awake;
mod budget_alerts;
mod leases;
mod record;
mod rounds;
mod scheduler;
mod services;
pub mod sweep;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use sentra_agents::claude::Client;
use sentra_agents::prompt::Prompts;
use sentra_agents::session::HookServer;
use sentra_os::log::OrLog;
use sentra_os::presence::Presence;
use sentra_os::runtime;
use sentra_shared::error::Result;
use sentra_shared::money::Usd;
use sentra_store::{Heartbeat, LONGEST_QUERY_TIMEOUT, Wakeup};
use tokio::net::UnixListener;
use tokio::task::JoinSet;
use tracing::Instrument;

use self::services::service;
use crate::attempt::{Options, Supervisor};
use crate::console::Console;
use crate::money::alerts::Alerts;
use crate::project::Project;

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

/// A run that has announced itself on this machine, and has not begun to work.
pub struct Run {
    pub supervisor: Arc<Supervisor>,
    listener: UnixListener,
    presence: Presence,
}

impl Run {
    pub fn prepare(
        project: Project,
        prompts: Prompts,
        client: Option<Client>,
        options: Options,
        console: Console,
    ) -> Result<Self> {
        let presence = Presence::announce(&project.home)?;
        let listener = presence.listen()?;
        let supervisor = Supervisor::new(project, prompts, client, options, &presence, console);
        Ok(Self { supervisor: Arc::new(supervisor), listener, presence })
    }

    /// Works until nothing more can be done now. Unboxed, the whole engine would be compiled again in the caller's crate.
    pub fn work(self) -> BoxFuture<'static, Result<Ended>> {
        let id = format!("{:.8}", self.supervisor.id.to_string());
        let span = tracing::info_span!("run", project = self.supervisor.project.id().as_str(), id);
        Box::pin(work(self).instrument(span))
    }
}

async fn work(Run { supervisor, listener, presence: _presence }: Run) -> Result<Ended> {
    let (mut services, run) = (JoinSet::new(), &supervisor);
    let hooks = Arc::new(tokio::sync::Mutex::new(HookServer::new(listener)));
    services.spawn_on(service(run, "lease", leases::renew), runtime::control()?);
    services.spawn(service(run, "heartbeat", leases::beat));
    services.spawn(service(run, "recorder", write_records));
    services.spawn(service(run, "hook", move |supervisor| {
        let hooks = Arc::clone(&hooks);
        async move { hooks.lock().await.serve(&supervisor).await }
    }));
    services.spawn(service(run, "budget", budget_alerts::keep_checking));
    services.spawn(service(run, "estimate", renew_estimates));
    services.spawn(service(run, "wake-up", wake_on_notifications));
    // These end by themselves, after a last round.
    let mut closing = JoinSet::new();
    closing.spawn(service(run, "sweep", sweep::keep_sweeping));
    closing.spawn(service(run, "notification", attention::keep_attending));

    let (repository, config) = (&supervisor.project.repository, supervisor.config());
    let merges = crate::project::integration(repository, &config);
    supervisor.clear_stale_locks(None);
    merges.watch().await.or_log("note the merge branch");
    let result = record::schedule(&supervisor).await;
    let repaired =
        supervisor.repair_merges(&config, config.base.as_deref().unwrap_or("HEAD")).await;
    if repaired.or_log("check the merge branch").is_some() {
        merges.unwatch().await.or_log("forget the merge branch");
    }
    supervisor.end();
    closing.join_all().await;
    supervisor.flush_log().await;
    services.shutdown().await;
    budget_alerts::check(&supervisor, &Alerts::new(&supervisor.project)).await;
    let (store, farewell) = (&supervisor.project.store, Heartbeat::default());
    // If this is lost, the machine counts as alive until its last heartbeat runs out.
    store.once(store.beat(&farewell)).await.or_log("write the last heartbeat");
    let cut_short = supervisor.failure().map_or(result, Err)?;
    tracing::info!(?cut_short, "the run has ended");
    Ok(Ended { cut_short, spent: supervisor.wallet.spent() })
}

async fn write_records(supervisor: Arc<Supervisor>) {
    let Supervisor { project, recorder, console, .. } = &*supervisor;
    recorder
        .clone()
        .write_batches(project.store.clone(), project.home.clone(), console.clone())
        .await
}

async fn renew_estimates(supervisor: Arc<Supervisor>) {
    let store = &supervisor.project.store;
    loop {
        tokio::time::sleep(ESTIMATES_LAST).await;
        store
            .within(LONGEST_QUERY_TIMEOUT, store.renew_estimates())
            .await
            .or_log("renew the estimates");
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
