//! What the services and the attempts of one run share.

mod console;
mod pacing;
mod wallet;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sentra_shared::id::{AttemptId, ObjectId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::throttle::Throttle;
use tokio::sync::{Notify, OnceCell, watch};
use uuid::Uuid;

use self::console::Console;
use self::wallet::Wallet;
use super::{Ending, Live};
use crate::agent::Client;
use crate::agent::prompt::Prompts;
use crate::config::{Config, Deliver};
use crate::forge::Forge;
use crate::lease::Lease;
use crate::presence::Presence;
use crate::project::Project;
use crate::recorder::Recorder;
use crate::store::{Held, Task};
use crate::sync::lock;
use crate::sys::clock::Moment;

/// Tasks that start within this time of a fetch share it.
const FETCH_SHARED_FOR: Duration = Duration::from_secs(30);

pub struct Options {
    /// This and `deliver` are in place of the config's.
    pub max_parallel: Option<u32>,
    pub deliver: Option<Deliver>,
    pub budget: Option<Usd>,
    /// Empty for all tasks.
    pub scope: Vec<TaskKey>,
    pub watch: bool,
}

pub struct Supervisor {
    pub id: Uuid,
    pub project: Project,
    pub prompts: Prompts,
    pub options: Options,
    pub socket: PathBuf,
    pub recorder: Recorder,
    pub console: Console,
    /// Wakes the scheduler.
    pub work: Notify,
    /// Wakes the lease service, which also hears of cancellations and messages.
    pub steering: Notify,
    /// Wakes the attempts in the merge queue.
    pub merges: watch::Sender<()>,
    /// Asks for the last sweep.
    pub sweep_now: Notify,
    /// Asks for the last notifications.
    pub attend_now: Notify,
    /// Changes with every answer from the ledger.
    pub wallet: watch::Sender<Wallet>,
    run_cap_noted: AtomicBool,
    /// The config as it was last read, or why the file cannot be.
    config: Mutex<(Arc<Config>, Option<String>)>,
    client: OnceCell<Client>,
    forge: OnceCell<Forge>,
    attempts: Mutex<BTreeMap<AttemptId, Arc<Live>>>,
    stopping: watch::Sender<bool>,
    throttle: Mutex<Throttle>,
    began: Instant,
    fetched: tokio::sync::Mutex<Instant>,
}

impl Supervisor {
    pub fn new(
        mut project: Project,
        prompts: Prompts,
        client: Option<Client>,
        options: Options,
        presence: &Presence,
    ) -> Self {
        project.store =
            project.store.acting_as(format!("supervisor on {}", project.store.machine()));
        Self {
            id: presence.id,
            wallet: watch::Sender::default(),
            run_cap_noted: AtomicBool::new(false),
            config: (Arc::clone(&project.config), None).into(),
            recorder: Recorder::new(project.config.redactor()),
            project,
            prompts,
            options,
            socket: presence.socket.clone(),
            console: Console::new(),
            work: Notify::new(),
            steering: Notify::new(),
            merges: watch::Sender::default(),
            sweep_now: Notify::new(),
            attend_now: Notify::new(),
            client: OnceCell::new_with(client),
            forge: OnceCell::new(),
            attempts: Mutex::default(),
            stopping: watch::Sender::new(false),
            throttle: Mutex::default(),
            began: Instant::now(),
            // The checks before the run have just fetched it.
            fetched: Instant::now().into(),
        }
    }

    /// A run that began with only `run:` tasks looks for the client when it first needs one.
    pub async fn client(&self) -> Result<&Client, Ending> {
        let find = || Client::find(&self.project.config.agent, self.project.repository.checkout());
        self.client
            .get_or_try_init(find)
            .await
            .map_err(|error| Ending::needs_person(error.to_string()))
    }

    pub async fn forge(&self) -> crate::error::Result<&Forge> {
        let find = async || Forge::find(&self.project.repository, &self.config().github).await;
        self.forge.get_or_try_init(find).await
    }

    pub fn config(&self) -> Arc<Config> {
        Arc::clone(&lock(&self.config).0)
    }

    /// Lets the attempts that start from now on follow a changed config.
    pub fn reload_config(&self) {
        let (loaded, mut current) =
            (Config::load(self.project.repository.checkout()), lock(&self.config));
        match loaded.map(|config| config.delivering(self.options.deliver)) {
            Ok(config) if config == *current.0 => current.1 = None,
            Ok(config) => {
                *current = (config.into(), None);
                self.console
                    .say("the config has changed, and applies to attempts that start from now on");
            }
            Err(error) if current.1.as_ref() == Some(&error.message) => {}
            Err(error) => {
                self.console.say(&format!(
                    "warning: {}; the last good config still applies",
                    error.message
                ));
                current.1 = Some(error.message);
            }
        }
    }

    pub fn is_first_at_run_cap(&self) -> bool {
        !self.run_cap_noted.swap(true, Ordering::Relaxed)
    }

    pub fn attempts(&self) -> Vec<Arc<Live>> {
        lock(&self.attempts).values().cloned().collect()
    }

    pub fn attempt_with_token(&self, token: &str) -> Option<Arc<Live>> {
        lock(&self.attempts).values().find(|live| live.token == token).cloned()
    }

    /// Takes charge of an attempt whose lease was asked for at `asked`.
    pub fn register(&self, id: AttemptId, task: &Task, asked: Moment) -> Arc<Live> {
        let live = Arc::new(Live::new(
            id,
            task,
            self,
            Lease::new(asked, self.project.config.cluster.lease),
        ));
        lock(&self.attempts).insert(id, Arc::clone(&live));
        if self.is_stopping() {
            live.stop(stopped());
        }
        live
    }

    pub fn release(&self, live: &Live) {
        if lock(&self.attempts).remove(&live.id).is_some() {
            self.work.notify_one();
        }
    }

    /// Renews one lease now. `None` if it is lost.
    pub async fn confirm_lease(&self, live: &Live) -> crate::error::Result<Option<Held>> {
        let (store, ids, length) =
            (&self.project.store, [live.id], self.project.config.cluster.lease);
        let renew = || async {
            let asked = Moment::now();
            Ok(store
                .renew(self.id, &ids, length)
                .await?
                .pop()
                .inspect(|_| live.renewed(asked, length)))
        };
        store.persist(renew).await
    }

    pub async fn note_branch(
        &self,
        live: &Live,
        branch: &str,
        start: &ObjectId,
    ) -> Result<(), Ending> {
        let store = &self.project.store;
        let held = store.persist(|| store.note_branch(self.id, live.id, branch, start)).await?;
        if held { Ok(()) } else { Err(Ending::LeaseLost) }
    }

    /// Fetches a base that is on a remote, unless that has just been done.
    pub async fn refresh_base(&self, live: &Live) {
        let Some(base) = &live.config.base else { return };
        let mut fetched = self.fetched.lock().await;
        if fetched.elapsed() > FETCH_SHARED_FOR {
            if let Some(warning) = self.project.repository.refresh(base).await {
                self.console.say(&warning);
            }
            *fetched = Instant::now();
        }
    }

    /// Starts no more attempts, and interrupts those that run.
    pub fn stop(&self) {
        self.stopping.send_replace(true);
        self.project.store.stop_persisting();
        self.attempts().iter().for_each(|live| live.stop(stopped()));
        self.work.notify_one();
    }

    /// Does `work` unless the run is told to stop first.
    pub async fn unless_stopped(&self, work: impl Future<Output = ()>) {
        let mut stopping = self.stopping.subscribe();
        tokio::select! {
            biased;
            _ = stopping.wait_for(|&stopping| stopping) => {}
            () = work => {}
        }
    }

    pub fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }
}

fn stopped() -> Ending {
    Ending::Interrupted { cause: "the run was stopped".to_owned(), wait: Duration::ZERO }
}
