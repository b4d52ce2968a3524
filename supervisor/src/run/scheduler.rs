//! Filling free slots. The scheduler is told nothing: each pass reads what Postgres holds.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use super::{CutShort, Supervisor, presence, sweep};
use crate::attempt;
use crate::error::{Kind, Result};
use crate::store::{Outlook, Wanted};

/// Covers a lost notification, and finds attempts whose supervisor has died.
pub const POLL: Duration = Duration::from_secs(5);
const OUTAGE_POLL: Duration = Duration::from_millis(500);

struct Scheduler<'a> {
    supervisor: &'a Arc<Supervisor>,
    attempts: JoinSet<()>,
    recovered_at: Option<Instant>,
    in_outage: bool,
    /// `None` before the first pass.
    paused: Option<bool>,
}

enum Pass {
    Wait(Duration),
    Done(Option<CutShort>),
}

pub async fn schedule(supervisor: &Arc<Supervisor>) -> Result<Option<CutShort>> {
    let mut scheduler = Scheduler {
        supervisor,
        attempts: JoinSet::new(),
        recovered_at: None,
        in_outage: false,
        paused: None,
    };
    let result = scheduler.work().await;
    supervisor.stop();
    while scheduler.attempts.join_next().await.is_some() {}
    result
}

impl Scheduler<'_> {
    async fn work(&mut self) -> Result<Option<CutShort>> {
        let supervisor = self.supervisor;
        sweep::remove_completed_worktrees(&supervisor.project).await?;
        sweep::settle_journals(&supervisor.project).await?;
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
        Ok(Some(CutShort::Signal))
    }

    async fn last_attempt_ends(&mut self) {
        if self.attempts.is_empty() {
            std::future::pending::<()>().await;
        }
        while self.attempts.join_next().await.is_some() {}
    }

    async fn pass(&mut self) -> Result<Pass> {
        let supervisor = self.supervisor;
        if self.in_outage || self.recovered_at.is_none_or(|at| at.elapsed() >= POLL) {
            supervisor.reload_config();
            self.recover().await?;
            self.recovered_at = Some(Instant::now());
        }
        let halted = supervisor.why_agents_halted();
        let outlook = self.claim(halted.is_none()).await?;
        if std::mem::take(&mut self.in_outage) {
            supervisor.console.say("Postgres is back");
        }
        let was_paused = self.paused.replace(outlook.paused);
        if outlook.paused
            && was_paused.is_none()
            && !supervisor.options.watch
            && self.attempts.is_empty()
        {
            return Ok(Pass::Done(Some(CutShort::Paused)));
        }
        match (was_paused.unwrap_or(false), outlook.paused) {
            (false, true) => supervisor.console.say("paused: no task starts until `sentra resume`"),
            (true, false) => supervisor.console.say("resumed"),
            _ => {}
        }
        let more = outlook.ready
            || outlook.running
            || outlook.next_due.is_some()
            || !self.attempts.is_empty();
        Ok(match more || supervisor.options.watch {
            true => Pass::Wait(outlook.next_due.unwrap_or(POLL).min(POLL)),
            false => Pass::Done(halted.map(CutShort::NoAgent)),
        })
    }

    async fn claim(&mut self, agents: bool) -> Result<Outlook> {
        let supervisor = self.supervisor;
        let (project, asked) = (&supervisor.project, Instant::now());
        let worktrees = project.repository.worktrees();
        let wanted = Wanted {
            supervisor: supervisor.id,
            max_parallel: supervisor
                .options
                .max_parallel
                .unwrap_or(supervisor.config().max_parallel),
            allowance: supervisor.allowance(),
            lease: project.config.cluster.lease,
            scope: &supervisor.options.scope,
            agents,
            worktrees: &worktrees.to_string_lossy(),
        };
        let (claims, outlook) = project.store.once(project.store.claim(&wanted)).await?;
        supervisor.update_standing(outlook.standing.clone());
        if !claims.is_empty() {
            supervisor.reload_config();
        }
        for claim in claims {
            let live = supervisor.register(claim.attempt, &claim.task, asked);
            live.hear(claim.messages.clone());
            supervisor.console.started(&claim.task);
            self.attempts.spawn(attempt::perform(Arc::clone(supervisor), claim, live));
        }
        Ok(outlook)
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
            let (asked, lease) = (Instant::now(), project.config.cluster.lease);
            if (dead || running.expired)
                && store.once(store.take_over(supervisor.id, attempt, dead, lease)).await?
            {
                let live = supervisor.register(attempt.id, &running.task, asked);
                self.attempts.spawn(attempt::recover(Arc::clone(supervisor), running, live));
            }
        }
        Ok(())
    }
}
