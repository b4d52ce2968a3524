//! Filling free slots. The scheduler is told nothing: each pass reads what Postgres holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use sentra_os::presence;
use sentra_os::sys::awake::Awake;
use sentra_os::sys::clock::BootTime;
use sentra_shared::error::{Kind, Result};
use sentra_store::{LONGEST_QUERY_TIMEOUT, Outlook, QUERY_TIMEOUT, Task, Wanted};
use tokio::task::JoinSet;
use tracing::Instrument;

use super::CutShort;
use super::awake::awaits_work;
use super::rounds::Rounds;
use super::services::bug_in;
use crate::attempt::{self, Live, Supervisor};
use crate::panics;
use crate::waits::{self, Wait};

/// Covers a lost notification, and finds attempts whose supervisor has died.
pub const POLL: Duration = Duration::from_secs(5);
const OUTAGE_POLL: Duration = Duration::from_millis(500);

struct Scheduler<'a> {
    supervisor: &'a Arc<Supervisor>,
    /// With GitHub, where a merge since the last run may make more work.
    has_caught_up: &'a AtomicBool,
    attempts: JoinSet<()>,
    recovered_at: Option<Instant>,
    in_outage: bool,
    /// The waits that the user has been told of. `None` before the first pass.
    said: Option<Vec<Wait>>,
    time_limit: Duration,
    awake: Option<Awake>,
}

enum Pass {
    Wait(Duration),
    Done(Option<CutShort>),
}

pub async fn schedule(supervisor: &Arc<Supervisor>) -> Result<Option<CutShort>> {
    let has_caught_up = AtomicBool::new(false);
    let mut scheduler = Scheduler {
        has_caught_up: &has_caught_up,
        supervisor,
        attempts: JoinSet::new(),
        recovered_at: None,
        in_outage: false,
        said: None,
        time_limit: QUERY_TIMEOUT,
        awake: None,
    };
    let mut github = Rounds::new(Arc::clone(supervisor));
    let follow = Box::pin(async {
        github.catch_up().await;
        has_caught_up.store(true, Ordering::SeqCst);
        supervisor.work.notify_one();
        github.keep_following().await
    });
    let both = async {
        tokio::select! {
            result = scheduler.work() => result,
            never = follow => never,
        }
    };
    let result = panics::catch(both).await.unwrap_or_else(|bug| Err(bug_in("scheduler", &bug)));
    if result.is_err() {
        supervisor.stop();
    }
    let written = panics::catch(supervisor.unless_stopped(Box::pin(github.write_on_issues())));
    written.await.unwrap_or_else(|bug| supervisor.fail(bug_in("GitHub", &bug)));
    while scheduler.attempts.join_next().await.is_some() {}
    result
}

impl Scheduler<'_> {
    async fn work(&mut self) -> Result<Option<CutShort>> {
        let supervisor = self.supervisor;
        let (store, heartbeat) = (&supervisor.project.store, supervisor.heartbeat());
        store.persist(|| store.beat(&heartbeat)).await?;
        store.persist(|| store.start_afresh()).await?;
        store.persist(|| store.renew_estimates()).await?;
        while !supervisor.is_stopping() {
            let wait = match self.pass().await {
                Ok(Pass::Done(cut_short)) => return Ok(cut_short),
                Ok(Pass::Wait(wait)) => wait,
                Err(error) if error.kind == Kind::Unreachable => {
                    if !std::mem::replace(&mut self.in_outage, true) {
                        supervisor.console.say(&format!("{}; waiting for it", error.message));
                    }
                    OUTAGE_POLL
                }
                Err(error) => return Err(error),
            };
            tokio::select! {
                () = supervisor.work.notified() => {}
                () = tokio::time::sleep(wait) => {}
                () = self.last_attempt_ends() => {}
            }
        }
        supervisor.failure().map_or(Ok(Some(CutShort::Signal)), Err)
    }

    async fn last_attempt_ends(&mut self) {
        if self.attempts.is_empty() {
            std::future::pending::<()>().await;
        }
        while self.attempts.join_next().await.is_some() {}
    }

    async fn pass(&mut self) -> Result<Pass> {
        let supervisor = self.supervisor;
        panics::fail_point("scheduler");
        // A dead machine's tasks move on within two leases.
        let poll = POLL.min(supervisor.project.config.cluster.lease / 2);
        if self.in_outage || self.recovered_at.is_none_or(|at| at.elapsed() >= poll) {
            supervisor.reload_config().await;
            self.recover().await?;
            self.recovered_at = Some(Instant::now());
        }
        let (shortage, is_first) = (supervisor.shortage(), self.said.is_none());
        let has_caught_up = self.has_caught_up.load(Ordering::SeqCst);
        let outlook = self.claim(shortage.is_some()).await?;
        let is_needed =
            !supervisor.attempts().is_empty() || awaits_work(&outlook, supervisor.options.watch);
        self.awake = is_needed.then(|| self.awake.take().unwrap_or_else(Awake::hold));
        let Outlook { dispatch, ready, running, next_due, left_to_others, .. } = outlook;
        if std::mem::take(&mut self.in_outage) {
            supervisor.console.say("Postgres is back");
        }
        if ready || running || next_due.is_some() || supervisor.options.watch {
            self.say_waits(
                [
                    waits::of_project(&dispatch),
                    waits::of_this_machine(&dispatch, shortage.as_deref()),
                ]
                .concat(),
            );
        }
        let may_end = self.attempts.is_empty() && !supervisor.options.watch;
        Ok(match dispatch.hold.as_ref().filter(|hold| hold.needs_person) {
            _ if may_end && dispatch.paused && is_first => Pass::Done(Some(CutShort::Paused)),
            _ if may_end && dispatch.draining => Pass::Done(None),
            hold if may_end && has_caught_up && !ready && !running && next_due.is_none() => {
                let cause = hold.map(|hold| hold.cause.clone()).or(left_to_others);
                Pass::Done(cause.map(CutShort::NoAgent))
            }
            _ => Pass::Wait(
                [next_due, dispatch.next_change()].into_iter().flatten().fold(poll, Duration::min),
            ),
        })
    }

    fn say_waits(&mut self, waits: Vec<Wait>) {
        let (said, console) = (self.said.take().unwrap_or_default(), &self.supervisor.console);
        waits
            .iter()
            .filter(|wait| !said.contains(wait))
            .for_each(|wait| console.say(&wait.words()));
        if waits.is_empty() && !said.is_empty() {
            console.say("the wait is over");
        }
        self.said = Some(waits);
    }

    async fn claim(&mut self, is_short: bool) -> Result<Outlook> {
        let supervisor = self.supervisor;
        let (project, asked) = (&supervisor.project, BootTime::now());
        let (worktrees, config) = (project.repository.worktrees(), supervisor.config());
        let mut scope = supervisor.options.scope.clone();
        if !scope.is_empty() {
            // A task for all machines gets its subtasks only once it is ready.
            scope = project.store.once(project.store.with_unfinished_dependencies(&scope)).await?;
        }
        let wanted = Wanted {
            supervisor: supervisor.id,
            max_parallel: if is_short { 0 } else { supervisor.max_parallel() },
            allowance: supervisor.wallet.allowance(),
            lease: project.config.cluster.lease,
            scope: &scope,
            task_room: supervisor.room_for_tasks(),
            agent_room: supervisor.room_for_agents(),
            watch: supervisor.options.watch,
            queues: &config.scheduling.queues,
            worktrees: &worktrees.to_string_lossy(),
            checkout: &project.repository.checkout().to_string_lossy(),
            is_reviewed: config.review.enabled,
            uncapped_agents: &config.agents.allowed_under_budget(),
        };
        let began = Instant::now();
        let claimed = project.store.within(self.time_limit, project.store.claim(&wanted)).await;
        self.time_limit = if began.elapsed() >= self.time_limit {
            LONGEST_QUERY_TIMEOUT.min(2 * self.time_limit)
        } else {
            QUERY_TIMEOUT
        };
        let (claims, outlook) = claimed?;
        supervisor.wallet.update_standing(outlook.standing.clone());
        for each in &outlook.unreadable {
            supervisor.console.say(&format!("{}: failed: {}", each.key, each.cause));
            // Its slot is free again.
            supervisor.work.notify_one();
        }
        if !claims.is_empty() {
            supervisor.reload_config().await;
        }
        for claim in claims {
            let live = supervisor.register(claim.attempt, &claim.task, asked);
            live.mailbox.fill(claim.messages.clone());
            supervisor.console.say(&started(&claim.task, &live));
            self.spawn(Arc::clone(&live), attempt::perform(Arc::clone(supervisor), claim, live));
        }
        Ok(outlook)
    }

    /// An attempt catches the panics of its steps. After one in its closing, `recover` ends it.
    fn spawn(&mut self, live: Arc<Live>, work: impl Future<Output = ()> + Send + 'static) {
        let (supervisor, span) = (Arc::clone(self.supervisor), live.span());
        let guarded = async move {
            if let Err(bug) = panics::catch(work).await {
                supervisor
                    .console
                    .say(&format!("{}: its end could not be recorded, since {bug}", live.key));
                live.end_processes().await;
                supervisor.release(&live);
            }
        };
        self.attempts.spawn(guarded.instrument(span));
    }

    /// Takes over each attempt that nobody is in charge of.
    async fn recover(&mut self) -> Result<()> {
        let supervisor = self.supervisor;
        let (project, store) = (&supervisor.project, &supervisor.project.store);
        let mine = supervisor.attempts();
        for running in store.once(store.running()).await? {
            let attempt = &running.attempt;
            if mine.iter().any(|live| live.id == attempt.id) {
                continue;
            }
            // One of our own that we do not know is a claim whose answer was lost.
            let dead = attempt.supervisor == supervisor.id
                || (attempt.machine == store.machine()
                    && presence::has_died(&project.home, attempt.supervisor));
            let (asked, lease) = (BootTime::now(), project.config.cluster.lease);
            if (dead || running.expired)
                && store.once(store.take_over(supervisor.id, attempt, dead, lease)).await?
            {
                let live = supervisor.register(attempt.id, &running.task, asked);
                self.spawn(
                    Arc::clone(&live),
                    attempt::recover(Arc::clone(supervisor), running, live),
                );
            }
        }
        Ok(())
    }
}

fn started(task: &Task, live: &Live) -> String {
    let again =
        if task.attempts > 1 { format!(" attempt {}", task.attempts) } else { String::new() };
    format!("{}: started{again}: {}", task.key, live.log.one_line(&task.title, 100))
}
