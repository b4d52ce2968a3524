//! What the services and the attempts of one run share.

mod pacing;
mod repairs;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sentra_agents::adapter::Adapter;
use sentra_agents::claude::Client;
use sentra_agents::metering::Wallet;
use sentra_agents::prompt::Prompts;
use sentra_input::config::{Config, Deliver};
use sentra_os::lease::Lease;
use sentra_os::presence::Presence;
use sentra_os::sync::lock;
use sentra_os::sys::clock::BootTime;
use sentra_shared::error::Error;
use sentra_shared::fault::{Blame, Fault, MachineFault, UserFault};
use sentra_shared::id::{AttemptId, ObjectId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::throttle::Throttle;
use sentra_store::{Held, Task};
use tokio::sync::{Notify, OnceCell, watch};
use uuid::Uuid;

use super::Live;
use crate::console::Console;
use crate::followed_config::{InForce, Kept};
use crate::github::GitHub;
use crate::project::Project;
use crate::recorder::Recorder;

/// Tasks that start within this time of a fetch share it.
const FETCH_SHARED_FOR: Duration = Duration::from_secs(30);

const LAST_FLUSH: Duration = Duration::from_secs(1);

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
    /// Wakes the heartbeat.
    pub renewed: Notify,
    pub wallet: Wallet,
    /// Why the run cannot go on.
    failure: watch::Sender<Option<Error>>,
    has_ended: AtomicBool,
    run_cap_noted: AtomicBool,
    /// The config in force, and why it is not the file's, if the user has been told so.
    config: Mutex<(Arc<Config>, Option<String>)>,
    client: OnceCell<Client>,
    client_missing_since: Mutex<Option<Instant>>,
    github: OnceCell<GitHub>,
    attempts: Mutex<BTreeMap<AttemptId, Arc<Live>>>,
    stopping: watch::Sender<bool>,
    throttle: Mutex<Throttle>,
    /// The other programs' lock files that the user has been told of.
    named_locks: Mutex<BTreeSet<PathBuf>>,
    file_limit_noted: AtomicBool,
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
        console: Console,
    ) -> Self {
        project.store =
            project.store.acting_as(format!("supervisor on {}", project.store.machine()));
        Self {
            id: presence.id,
            wallet: Wallet::new(options.budget),
            renewed: Notify::new(),
            failure: watch::Sender::default(),
            has_ended: AtomicBool::new(false),
            run_cap_noted: AtomicBool::new(false),
            config: (Arc::clone(&project.config), None).into(),
            recorder: Recorder::new(project.redactor()),
            project,
            prompts,
            options,
            socket: presence.socket.clone(),
            console,
            work: Notify::new(),
            steering: Notify::new(),
            merges: watch::Sender::default(),
            sweep_now: Notify::new(),
            attend_now: Notify::new(),
            client: OnceCell::new_with(client),
            client_missing_since: Mutex::default(),
            github: OnceCell::new(),
            attempts: Mutex::default(),
            stopping: watch::Sender::new(false),
            throttle: Mutex::default(),
            named_locks: Mutex::default(),
            file_limit_noted: AtomicBool::new(false),
            began: Instant::now(),
            // The checks before the run have just fetched it.
            fetched: Instant::now().into(),
        }
    }

    /// A run that began with only `run:` tasks looks for the client when it first needs one.
    pub async fn client(&self) -> Result<&dyn Adapter, Fault> {
        let find = || Client::find(&self.project.config.agent, self.project.repository.checkout());
        match self.client.get_or_try_init(find).await {
            Ok(client) => self.still_there(client),
            Err(error) => Err(Fault::new(Blame::Machine(MachineFault::NoClient), error)),
        }
    }

    /// An update takes the program away for a while.
    fn still_there<'a>(&self, client: &'a Client) -> Result<&'a dyn Adapter, Fault> {
        let mut since = lock(&self.client_missing_since);
        if client.program.is_file() {
            *since = None;
            return Ok(client);
        }
        let cause = format!("Claude Code is no longer at {}", client.program.display());
        Err(Fault::client_missing(cause, since.get_or_insert_with(Instant::now).elapsed()))
    }

    pub async fn github(&self) -> sentra_shared::error::Result<&GitHub> {
        let find = async || GitHub::find(&self.project.repository, &self.config().github).await;
        self.github.get_or_try_init(find).await
    }

    pub fn config(&self) -> Arc<Config> {
        Arc::clone(&lock(&self.config).0)
    }

    /// Lets the attempts that start from now on follow a changed config.
    pub async fn reload_config(&self) {
        let InForce { config, kept } = self.project.followed.current().await;
        let config = Config::clone(&config).delivering(self.options.deliver);
        let (kept, mut current) = (kept.as_ref().map(Kept::cause), lock(&self.config));
        if config != *current.0 {
            self.recorder.hide_secrets_of(&config);
            current.0 = config.into();
            self.console
                .say("the config has changed, and applies to attempts that start from now on");
        }
        if let Some(cause) = kept.as_ref().filter(|_| kept != current.1) {
            self.console.say(&format!("warning: {cause}; the last good config still applies"));
        }
        current.1 = kept;
    }

    pub fn is_first_at_run_cap(&self) -> bool {
        !self.run_cap_noted.swap(true, Ordering::Relaxed)
    }

    pub fn attempts(&self) -> Vec<Arc<Live>> {
        lock(&self.attempts).values().cloned().collect()
    }

    pub fn attempt_with_token(&self, token: &str) -> Option<Arc<Live>> {
        lock(&self.attempts).values().find(|live| live.driver.token == token).cloned()
    }

    /// Takes charge of an attempt whose lease was asked for at `asked`.
    pub fn register(&self, id: AttemptId, task: &Task, asked: BootTime) -> Arc<Live> {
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
    pub async fn confirm_lease(&self, live: &Live) -> sentra_shared::error::Result<Option<Held>> {
        let (store, ids, length) =
            (&self.project.store, [live.id], self.project.config.cluster.lease);
        let renew = || async {
            let asked = BootTime::now();
            sentra_store::Result::<_>::Ok(
                store
                    .renew(self.id, &ids, length)
                    .await?
                    .pop()
                    .inspect(|_| live.renewed(asked, length)),
            )
        };
        store.persist(renew).await
    }

    pub async fn note_branch(
        &self,
        live: &Live,
        branch: &str,
        start: &ObjectId,
    ) -> Result<(), Fault> {
        let store = &self.project.store;
        let held = store.persist(|| store.note_branch(self.id, live.id, branch, start)).await?;
        if held { Ok(()) } else { Err(Fault::lease_lost()) }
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

    /// Stops the run, which then ends with the first such error.
    pub fn fail(&self, error: Error) {
        self.failure.send_modify(|failure| _ = failure.get_or_insert(error));
        self.stop();
    }

    pub fn failure(&self) -> Option<Error> {
        self.failure.borrow().clone()
    }

    /// Returns once all that was recorded is kept, or the run has failed, perhaps in the recorder.
    pub async fn flush_log(&self) {
        let mut failure = self.failure.subscribe();
        let failed = async {
            let _ = failure.wait_for(Option::is_some).await;
            tokio::time::sleep(LAST_FLUSH).await;
        };
        tokio::select! {
            () = self.recorder.flush() => {}
            () = failed => {}
        }
    }

    /// Asks the services for their last round, once no attempt is left.
    pub fn end(&self) {
        self.has_ended.store(true, Ordering::SeqCst);
        self.project.store.stop_persisting();
        self.sweep_now.notify_one();
        self.attend_now.notify_one();
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended.load(Ordering::SeqCst)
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

fn stopped() -> Fault {
    Fault::of_user(UserFault::RunStopped, "the run was stopped")
}
