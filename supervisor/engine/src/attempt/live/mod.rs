//! A running attempt as everything else sees it: its hooks, the lease service and the display.

mod clock;
mod hooks;
mod log;
mod mailbox;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use sentra_agents::session::Driver;
use sentra_git::{Repository, Worktree};
use sentra_input::config::Config;
use sentra_os::keeper::{Keeper, Usage};
use sentra_os::lease::Lease;
use sentra_os::sys::clock::BootTime;
use sentra_shared::attempt::TimeLimit;
use sentra_shared::fault::Fault;
use sentra_shared::id::{AttemptId, TaskKey};
use sentra_store::Task;
use tokio::sync::watch;

pub(super) use self::clock::Deadline;
use self::hooks::ToolWatch;
use self::log::AttemptLog;
use self::mailbox::Mailbox;
use super::Supervisor;
use crate::containment::Scene;

pub struct Live {
    pub id: AttemptId,
    pub key: TaskKey,
    pub number: u32,
    pub started: Instant,
    /// As it was when the attempt began.
    pub config: Arc<Config>,
    /// A client that Sentra meters does the task.
    pub has_agent: bool,
    pub log: AttemptLog,
    pub mailbox: Mailbox,
    pub driver: Arc<Driver>,
    /// The bytes that were free on the worktrees' disk when it began.
    pub(super) free_disk: Option<u64>,
    pub(super) lease: Arc<Lease>,
    /// Works only while the lease holds.
    pub(super) repository: Repository,
    pub(super) place: OnceLock<Place>,
    stop: watch::Sender<Option<Fault>>,
    keeper: OnceLock<Keeper>,
    tools: Mutex<ToolWatch>,
    clock: Mutex<TimeLimit>,
}

/// Where the attempt works, once it has a worktree.
pub(super) struct Place {
    pub worktree: Worktree,
    pub branch: String,
    pub base: String,
    /// Journals and messages, outside the repository.
    pub folder: PathBuf,
}

impl Live {
    pub fn new(id: AttemptId, task: &Task, supervisor: &Supervisor, lease: Lease) -> Self {
        let (lease, config, project) = (Arc::new(lease), supervisor.config(), &supervisor.project);
        let log = AttemptLog::new(id, task, config.deliver, supervisor.recorder.clone());
        let account = supervisor.wallet.open(task.options.budget_usd, task.cost);
        let (store, socket) = (project.store.clone(), supervisor.socket.clone());
        Self {
            id,
            key: task.key.clone(),
            number: task.attempts,
            started: Instant::now(),
            has_agent: task.needs_agent() && !task.cost_is_unknown(),
            driver: Driver::new(store, Arc::clone(&config), account, socket, log.phases()),
            config,
            log,
            mailbox: Mailbox::default(),
            free_disk: sentra_os::sys::resources::free_disk_bytes(&project.repository.worktrees()),
            repository: project.repository.under(Arc::clone(&lease)),
            lease,
            place: OnceLock::new(),
            stop: watch::Sender::new(None),
            keeper: OnceLock::new(),
            tools: Mutex::default(),
            clock: Mutex::default(),
        }
    }

    /// What the diagnostic log says this attempt's lines belong to.
    pub fn span(&self) -> tracing::Span {
        tracing::info_span!("attempt", task = %self.key, number = self.number)
    }

    pub(super) fn scene<'a>(&'a self, supervisor: &'a Supervisor) -> Option<Scene<'a>> {
        let Place { worktree, branch, base, folder } = self.place.get()?;
        Some(Scene {
            project: &supervisor.project,
            config: &self.config,
            worktree,
            branch,
            base,
            folder,
            socket: &supervisor.socket,
        })
    }

    /// Asks the attempt to end. The first reason stands.
    pub fn stop(&self, fault: Fault) {
        self.stop.send_if_modified(|stop| {
            let first = stop.is_none();
            stop.get_or_insert(fault);
            first
        });
    }

    /// Fails once the attempt has been asked to end.
    pub(super) fn may_go_on(&self) -> Result<(), Fault> {
        if self.lease.has_lapsed() {
            self.stop(Lease::lapse().into());
        }
        self.stop.borrow().clone().map_or(Ok(()), Err)
    }

    pub(super) async fn stopped(&self) -> Fault {
        let mut stop = self.stop.subscribe();
        let fault = stop.wait_for(Option::is_some).await.ok().and_then(|stop| stop.clone());
        fault.unwrap_or_else(Fault::lease_lost)
    }

    pub(super) fn adopt(&self, keeper: Keeper) -> &Keeper {
        let keeper = self.keeper.get_or_init(|| keeper);
        keeper.keep_until(self.lease.remaining());
        keeper
    }

    /// Postgres renewed the lease, in answer to a request that left at `asked`.
    pub fn renewed(&self, asked: BootTime, length: Duration) {
        self.lease.renew(asked, length);
        if self.lease.has_lapsed() {
            // Its keeper has given up on it in the meantime.
            self.stop(Lease::lapse().into());
        }
        if let Some(keeper) = self.keeper.get() {
            keeper.keep_until(self.lease.remaining());
        }
    }

    /// Kills the attempt's processes with no grace.
    pub fn hurry(&self) {
        self.keeper.get().into_iter().for_each(Keeper::hurry);
    }

    pub async fn end_processes(&self) -> Usage {
        match self.keeper.get() {
            Some(keeper) => keeper.finish().await,
            None => Usage::default(),
        }
    }

    /// The task's title, fit for branches, commits and other things that leave this machine.
    pub(super) fn title(&self, task: &Task) -> String {
        self.log.one_line(&task.title, 200)
    }
}
