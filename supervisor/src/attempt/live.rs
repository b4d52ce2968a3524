//! A running attempt as everything else sees it: its hooks, the lease service and the display.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};

use sentra_shared::budget::Cap;
use sentra_shared::failure::Streaks;
use sentra_shared::hook::Repeats;
use sentra_shared::id::{AttemptId, SessionId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::state::Phase;
use tokio::sync::{Notify, watch};

use super::{Ending, Supervisor};
use crate::config::Config;
use crate::containment::Scene;
use crate::git::{Repository, Worktree};
use crate::keeper::{Keeper, Usage};
use crate::lease::Lease;
use crate::money::Leg;
use crate::recorder::Recorder;
use crate::store::{Message, Task};
use crate::sys::clock::Moment;

pub struct Live {
    pub id: AttemptId,
    pub key: TaskKey,
    pub number: u32,
    /// Lets a hook speak for this attempt and no other.
    pub token: String,
    pub started: Instant,
    /// As it was when the attempt began.
    pub config: Arc<Config>,
    /// Claude Code does the task.
    pub has_agent: bool,
    pub(super) lease: Arc<Lease>,
    /// Works only while the lease holds.
    pub(super) repository: Repository,
    pub(super) task_id: String,
    pub(super) call_ended: Notify,
    /// The same, for hooks that wait.
    pub(super) call_counted: Notify,
    pub(super) recorder: Recorder,
    stop: watch::Sender<Option<Ending>>,
    keeper: OnceLock<Keeper>,
    pub(super) place: OnceLock<Place>,
    state: Mutex<State>,
}

/// Where the attempt works, once it has a worktree.
pub(super) struct Place {
    pub worktree: Worktree,
    pub branch: String,
    pub base: String,
    pub folder: std::path::PathBuf,
}

pub(super) struct State {
    pub phase: Phase,
    pub action: String,
    pub session: Option<SessionId>,
    pub files: BTreeSet<String>,
    /// How often each tool was used with success.
    pub tools: BTreeMap<String, u32>,
    pub streaks: Streaks,
    pub repeats: Repeats,
    pub hooks_fire: bool,
    /// It has been reported that they do not.
    pub hooks_missed: bool,
    /// A tool call looked as if it opened a pull request.
    pub may_have_opened_pull: bool,
    /// The uses of tools that Sentra itself refused.
    pub refused: BTreeSet<String>,
    pub leg: Option<Arc<Leg>>,
    /// The cap that stopped it.
    pub cap: Option<Cap>,
    pub saved_at: Option<String>,
    /// The dev servers that answer, with their ports.
    pub servers: Vec<(&'static str, u16)>,
    pub budget: Option<Usd>,
    pub task_spent: Usd,
    /// By this attempt alone.
    pub spent: Usd,
    pub messages: Vec<Message>,
    pub told: i64,
    /// A reviewer is at work, whom the user's messages are not for.
    pub is_under_review: bool,
    /// Rounds of checking.
    pub iterations: u32,
    /// The model that was asked for, and whether it is the one for retries.
    pub model: Option<(String, bool)>,
    /// Time in the merge queue, which does not count toward the time limit.
    pub queued_for: Duration,
    pub queued_since: Option<Instant>,
}

impl Live {
    pub fn new(id: AttemptId, task: &Task, supervisor: &Supervisor, lease: Lease) -> Self {
        let lease = Arc::new(lease);
        let state = State {
            phase: Phase::Setup,
            action: String::new(),
            session: None,
            files: BTreeSet::new(),
            tools: BTreeMap::new(),
            streaks: Streaks::default(),
            repeats: Repeats::default(),
            hooks_fire: false,
            may_have_opened_pull: false,
            hooks_missed: false,
            refused: BTreeSet::new(),
            leg: None,
            cap: None,
            saved_at: None,
            servers: Vec::new(),
            budget: task.options.budget_usd,
            task_spent: task.cost,
            spent: Usd::ZERO,
            messages: Vec::new(),
            told: 0,
            is_under_review: false,
            iterations: 0,
            model: None,
            queued_for: Duration::ZERO,
            queued_since: None,
        };
        Self {
            id,
            key: task.key.clone(),
            number: task.attempts,
            token: uuid::Uuid::new_v4().simple().to_string(),
            started: Instant::now(),
            task_id: task.id().to_string(),
            config: supervisor.config(),
            has_agent: task.needs_agent() && !task.cost_is_unknown(),
            repository: supervisor.project.repository.under(Arc::clone(&lease)),
            lease,
            call_ended: Notify::new(),
            call_counted: Notify::new(),
            recorder: supervisor.recorder.clone(),
            stop: watch::Sender::new(None),
            keeper: OnceLock::new(),
            place: OnceLock::new(),
            state: Mutex::new(state),
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        crate::sync::lock(&self.state)
    }

    pub(super) fn worktree(&self) -> Option<&Worktree> {
        self.place.get().map(|place| &place.worktree)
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
    pub fn stop(&self, ending: Ending) {
        self.stop.send_if_modified(|stop| {
            let first = stop.is_none();
            stop.get_or_insert(ending);
            first
        });
    }

    /// Fails once the attempt has been asked to end.
    pub(super) fn may_go_on(&self) -> Result<(), Ending> {
        if self.lease.has_lapsed() {
            self.stop(Lease::lapse().into());
        }
        self.stop.borrow().clone().map_or(Ok(()), Err)
    }

    pub(super) async fn stopped(&self) -> Ending {
        let mut stop = self.stop.subscribe();
        let ending = stop.wait_for(Option::is_some).await.ok().and_then(|stop| stop.clone());
        ending.unwrap_or(Ending::LeaseLost)
    }

    pub(super) fn adopt(&self, keeper: Keeper) -> &Keeper {
        let keeper = self.keeper.get_or_init(|| keeper);
        keeper.keep_until(self.lease.remaining());
        keeper
    }

    /// Postgres renewed the lease, in answer to a request that left at `asked`.
    pub fn renewed(&self, asked: Moment, length: Duration) {
        self.lease.renew(asked, length);
        // This stops an attempt whose keeper has given up on it in the meantime.
        let _ = self.may_go_on();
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
        sentra_shared::text::one_line(&self.recorder.redact(&task.title), 200)
    }
}
