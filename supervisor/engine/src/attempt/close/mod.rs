//! The end of an attempt: end its processes, keep its work, record what happens next.

pub mod disk;
mod measure;

use std::sync::Arc;
use std::time::Duration;

use sentra_agents::metering::reconcile_journals;
use sentra_os::keeper::Usage;
use sentra_os::lease::Lease;
use sentra_os::log::OrLog;
use sentra_shared::budget::Cap;
use sentra_shared::error::Result;
use sentra_shared::fault::{Fault, Streak, UserFault};
use sentra_shared::format;
use sentra_shared::outcome::Outcome;
use sentra_shared::retry::RetryPolicy;
use sentra_shared::state::{BlockedReason, Level, Phase, Status};
use sentra_shared::text::{one_line, printable};
use sentra_store::{Action, End, Finished, LogRow, Next, Running, Task};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Live, Supervisor, Workspace, journal_folder};
use crate::words;

/// How long measuring may take. An attempt that did not complete still holds its slot meanwhile.
const MEASURING_COMPLETED: Duration = Duration::from_secs(30);
const MEASURING_ABANDONED: Duration = Duration::from_secs(3);
/// Where an attempt's metadata has the streak that it is the latest of.
const STREAK: &str = "interruptions";

struct Closing<'a> {
    supervisor: &'a Supervisor,
    task: &'a Task,
    live: &'a Live,
    usage: Usage,
    /// False for an attempt that another supervisor ran, whose figures stand as it left them.
    ran_here: bool,
}

pub(super) async fn close(
    supervisor: &Supervisor,
    task: &Task,
    live: &Live,
    workspace: Option<Workspace>,
    result: Result<Outcome, Fault>,
) {
    let usage = live.end_processes().await;
    Closing { supervisor, task, live, usage, ran_here: true }.close(workspace, result).await;
}

/// Ends an attempt whose supervisor is gone, so that the task can go on.
pub async fn recover(supervisor: Arc<Supervisor>, running: Running, live: Arc<Live>) {
    let (project, Running { attempt, task, .. }) = (&supervisor.project, running);
    let folder = journal_folder(project, &task.key, attempt.id);
    let is_here = attempt.machine == project.store.machine()
        && project.repository.worktree_path(&task.key).to_string_lossy() == attempt.worktree_path;
    live.log.take_over(attempt.phase, attempt.session_id);
    let found = async {
        if folder.exists() {
            reconcile_journals(&project.store, &live.config, &folder).await?;
        }
        let workspace = match is_here {
            true => Workspace::find(&live.repository, &task).await?,
            false => Workspace::in_checkout(&live.repository, &task.key),
        };
        Result::<_>::Ok(
            workspace.filter(|workspace| workspace.checkpoint.attempt == attempt.attempt),
        )
    };
    let workspace =
        found.await.inspect_err(|error| live.log.warn(error.to_string())).ok().flatten();
    let fault = Fault::outage("its supervisor died", Duration::ZERO);
    let closing = Closing {
        supervisor: &supervisor,
        task: &task,
        live: &live,
        usage: Usage::default(),
        ran_here: false,
    };
    closing.close(workspace, Err(fault)).await;
}

impl Closing<'_> {
    async fn close(&self, workspace: Option<Workspace>, result: Result<Outcome, Fault>) {
        let closed = match result {
            Ok(outcome) => self.complete(workspace, outcome).await,
            Err(fault) => self.abandon(workspace, fault).await,
        };
        self.supervisor.release(self.live);
        if let Err(error) = closed {
            self.say(&format!(
                "its end could not be recorded, so the next run takes it up: {error}"
            ));
        }
    }

    async fn complete(&self, workspace: Option<Workspace>, outcome: Outcome) -> Result<()> {
        let proof = words::proof(&outcome);
        let promise =
            workspace.as_ref().and_then(|workspace| workspace.worktree.promise_as_spare());
        match self
            .finish(Next::Completed(outcome.clone()), &proof, Level::Info, Map::new(), None)
            .await?
        {
            Finished::Recorded => self.supervisor.release(self.live),
            Finished::LeaseLost => return self.abandon(None, Fault::lease_lost()).await,
            Finished::Overruled => {
                return self
                    .abandon(workspace, Fault::of_user(UserFault::Cancelled, "it was cancelled"))
                    .await;
            }
        }
        let cost = if self.task.cost_is_unknown() {
            ", cost unknown".to_owned()
        } else if self.task.needs_agent() {
            format!(", {}", self.live.driver.account.total())
        } else {
            String::new()
        };
        self.say(&format!(
            "completed in {} ({proof}{cost})",
            format::duration(self.live.started.elapsed())
        ));
        if self.live.has_agent {
            self.supervisor.agent_completed();
        }
        if !outcome.warnings.is_empty() {
            self.audit(Action::TaskFlagged, json!({ "warnings": outcome.warnings })).await?;
        }
        if let Some(workspace) = workspace.as_ref().filter(|_| outcome.in_checkout) {
            self.leave_checkout(workspace, false).await;
        } else if let Some(workspace) = workspace {
            if promise.is_none() {
                self.let_successors_start().await;
            }
            self.measure(&workspace, outcome.commit.as_str(), MEASURING_COMPLETED).await;
            let worktree = workspace.worktree.without_lease();
            let removed = match promise {
                Some(promise) => worktree.hand_on(promise).await,
                None => worktree.remove().await,
            };
            if let Err(error) = removed {
                self.say(&format!("{error}; `sentra clean` tries again"));
            }
        }
        let journals = journal_folder(&self.supervisor.project, &self.task.key, self.live.id);
        if journals.exists() {
            std::fs::remove_dir_all(journals).or_log("remove an attempt's journals");
        }
        Ok(())
    }

    /// Tidying up would take the cores from the task that gets this slot.
    async fn let_successors_start(&self) {
        const LOOKS: u32 = 20;
        for _ in 0..LOOKS {
            tokio::time::sleep(Duration::from_millis(12)).await;
            if !self.supervisor.attempts().iter().any(|live| live.log.phase() == Phase::Setup) {
                return;
            }
        }
    }

    async fn abandon(&self, workspace: Option<Workspace>, fault: Fault) -> Result<()> {
        // This comes first, since Postgres may be on that disk.
        let filling = self.undo_filling(workspace.as_ref(), &fault).await;
        let is_removed = workspace.as_ref().is_some_and(Workspace::is_removed);
        let mut fault = match (self.true_fault(fault, is_removed).await?, filling) {
            (fault, Some(cause)) if !fault.is_lease_lost() && !fault.is_users() => {
                Fault::of_task(cause)
            }
            (fault, _) => fault,
        };
        let streak = self.streak(&fault).await?;
        let policy = self.live.config.retry;
        let max_retries = self.task.options.max_retries.unwrap_or(policy.max_retries);
        let Some(consequence) = fault.consequence(
            RetryPolicy { max_retries, ..policy },
            self.task.retry_count,
            streak.unwrap_or_default(),
        ) else {
            self.say("stopped: another supervisor has taken it over");
            return Ok(());
        };
        tracing::warn!(blame = ?fault.blame, ?consequence, "ends; `sentra logs {}` has its output", self.task.key);
        let (next, mut notes) = (Next::from(consequence), Map::new());
        match (streak, &next) {
            // No streak is noted, so that `retry` starts a new one.
            (Some(Streak { since_outage, .. }), Next::Blocked(_)) => {
                fault.cause =
                    format!("it was stopped {since_outage} times in a row: {}", fault.cause);
            }
            (Some(streak), _) => _ = notes.insert(STREAK.into(), json!(streak)),
            (None, _) => {}
        }
        if let Some(hold) = fault.hold() {
            let store = &self.supervisor.project.store;
            store.persist(|| store.hold_agents(&fault.cause, hold)).await?;
        }
        let own_cap = match fault.cap() {
            Some(Cap::Task(limit)) => Some(("task", limit)),
            Some(Cap::Run(limit)) => {
                self.supervisor.is_first_at_run_cap().then_some(("run", limit))
            }
            _ => None,
        };
        if let Some((cap, budget)) = own_cap {
            self.audit(Action::BudgetExceeded, json!({ "cap": cap, "budget": budget })).await?;
        }
        if let Some(workspace) = workspace.as_ref().filter(|each| each.worktree.is_checkout()) {
            self.live.log.info("what it changed stays in the checkout");
            self.leave_checkout(workspace, next.goes_on()).await;
        } else if let Some(mut workspace) = workspace.filter(|_| !is_removed) {
            let saved = self.keep_work(&mut workspace, &fault, next.goes_on()).await?;
            notes.extend(saved.map(|saved| ("ref".to_owned(), saved.into())));
        }
        let (level, verdict) = match next {
            Next::Retry(wait) => {
                (Level::Error, format!("failed, and is tried again in {}", format::duration(wait)))
            }
            Next::Blocked(BlockedReason::Budget) => (Level::Warn, "blocked (budget)".to_owned()),
            Next::Blocked(reason) => (Level::Error, format!("blocked ({reason})")),
            Next::Undelivered => (Level::Error, "verified, and not delivered".to_owned()),
            Next::Resume(Duration::ZERO) => (Level::Warn, "interrupted".to_owned()),
            Next::Resume(wait) => {
                (Level::Warn, format!("interrupted, and goes on in {}", format::duration(wait)))
            }
            Next::Cancelled => (Level::Warn, "stopped".to_owned()),
            Next::Failed | Next::Completed(_) => (Level::Error, "failed".to_owned()),
        };
        let cause = printable(&self.live.log.redact(fault.cause.trim_end()));
        self.finish(next, &cause, level, notes, fault.cap()).await?;
        self.say(&format!(
            "{verdict}: {}",
            one_line(cause.lines().next().unwrap_or_default(), 300)
        ));
        Ok(())
    }

    async fn undo_filling(&self, workspace: Option<&Workspace>, fault: &Fault) -> Option<String> {
        self.supervisor.disk_shortage().filter(|_| self.ran_here && !fault.is_users())?;
        disk::undo_filling(workspace?, self.live.free_disk?).await
    }

    /// What the step saw may only be a sign of something else.
    async fn true_fault(&self, fault: Fault, is_removed: bool) -> Result<Fault> {
        let outage = |cause| Fault::outage(cause, Duration::from_secs(1));
        Ok(match self.supervisor.confirm_lease(self.live).await? {
            None => Fault::lease_lost(),
            Some(held) if held.task_status != Status::Running => {
                Fault::of_user(UserFault::Cancelled, held.cause)
            }
            // The database knows best, and says that the lease still holds.
            Some(_) if fault.is_lease_lost() => Fault::outage(fault.cause, Duration::ZERO),
            Some(_) if !fault.counts_against_task() => fault,
            // Whatever failed while the supervisor was frozen, or the disk full, may have failed for that.
            Some(_) if self.live.lease.has_lapsed() => outage(Lease::lapse().message),
            Some(_) if let Some(shortage) = self.supervisor.disk_shortage() => outage(shortage),
            Some(_) if is_removed => Workspace::removal(),
            // The signal that stops a service may reach its keepers and its git too.
            Some(_) if !fault.is_tasks() && self.supervisor.is_stopping() => {
                Fault::of_user(UserFault::RunStopped, fault.cause)
            }
            Some(_) => fault,
        })
    }

    /// The interruptions in a row that end with `fault`, if it is one.
    async fn streak(&self, fault: &Fault) -> Result<Option<Streak>> {
        if fault.extend(Streak::default()).is_none() {
            return Ok(None);
        }
        let store = &self.supervisor.project.store;
        let attempts = store.persist(|| store.attempts(&self.task.key)).await?;
        let last = attempts.iter().rfind(|attempt| attempt.attempt < self.live.number);
        let earlier = last.and_then(|last| Streak::deserialize(&last.metadata[STREAK]).ok());
        Ok(fault.extend(earlier.unwrap_or_default()))
    }

    /// Saves the work to the attempt's ref, and gives that. Unless it will go on, the worktree is then rolled back.
    async fn keep_work(
        &self,
        workspace: &mut Workspace,
        fault: &Fault,
        goes_on: bool,
    ) -> Result<Option<String>> {
        let (live, mut saved_at) = (self.live, None);
        let kept = async {
            workspace.forget_pruned().await?;
            let (saved, snapshot) = workspace.save(&self.task.key).await?;
            live.log.add_files(&snapshot.changed);
            live.log.info(format!("the work is kept at {saved}"));
            saved_at = Some(saved.clone());
            if let Some(remote) = &live.config.cluster.remote
                && let Err(error) = live.repository.share(remote, &saved).await
            {
                live.log.warn(format!("{error}; so it is kept on this machine alone"));
            }
            self.measure(workspace, &saved, MEASURING_ABANDONED).await;
            if !goes_on {
                workspace.roll_back().await?;
            }
            Result::<_>::Ok(saved)
        };
        let (action, name, detail) = match kept.await {
            Ok(_) if goes_on => return Ok(saved_at),
            Ok(saved) => (Action::TaskRollback, "ref", saved),
            Err(error) => {
                let place = workspace.worktree.path().display();
                let message =
                    format!("its work could not be saved, so {place} is left as it is: {error}");
                self.say(&message);
                live.log.write(Level::Error, message, json!({}), None);
                (Action::RollbackFailed, "error", error.message)
            }
        };
        let reason = live.log.one_line(&fault.cause, 500);
        let worktree = workspace.worktree.path().to_string_lossy();
        self.audit(action, json!({ "reason": reason, "worktree": worktree, name: detail })).await?;
        Ok(saved_at)
    }

    /// Notes what has changed in the checkout. No attempt fails for want of that.
    async fn leave_checkout(&self, workspace: &Workspace, goes_on: bool) {
        let repository = &self.supervisor.project.repository;
        match workspace.leave_checkout(repository, &self.task.key, goes_on).await {
            Ok(tree) => self.measure(workspace, tree.as_str(), MEASURING_ABANDONED).await,
            Err(error) => self.live.log.warn(format!("its changes cannot be listed: {error}")),
        }
    }

    /// Notes the size of the worktree and of its changes. No attempt fails for want of these.
    async fn measure(&self, workspace: &Workspace, work: &str, limit: Duration) {
        let (project, worktree) = (&self.supervisor.project, workspace.worktree.path());
        let (git, store) = (&project.repository.git, &project.store);
        let worktree = Some(worktree).filter(|_| !workspace.worktree.is_checkout());
        let figures = measure::figures(git, worktree, workspace.origin(), work, limit).await;
        let noted = store.once(store.note_figures(self.supervisor.id, self.live.id, &figures));
        noted.await.or_log("note an attempt's figures");
    }

    async fn finish(
        &self,
        next: Next,
        cause: &str,
        level: Level,
        notes: Map<String, Value>,
        cap: Option<Cap>,
    ) -> Result<Finished> {
        let (live, store) = (self.live, &self.supervisor.project.store);
        let (took, megabytes) =
            (live.started.elapsed(), self.usage.peak_memory_bytes.div_ceil(1 << 20));
        let line =
            format!("attempt {} ended: {}", live.number, cause.lines().next().unwrap_or_default());
        let mut row = live.log.row(level, line, json!({ "attemptEnded": true }), None);
        let mut metadata = json!({});
        if self.ran_here {
            row = LogRow {
                memory_usage: Some(megabytes),
                ..live.log.row(level, row.message, row.metadata, Some(took))
            };
            metadata = live.log.metadata();
            metadata["cpuSeconds"] = self.usage.cpu.as_secs_f64().into();
            metadata["peakMemoryMb"] = megabytes.into();
        }
        for (name, note) in notes {
            metadata[name] = note;
        }
        self.supervisor.recorder.log(row);
        // Whoever sees the attempt ended must find its whole log.
        self.supervisor.flush_log().await;
        let end = End {
            next,
            cap,
            cause: cause.to_owned(),
            phase: live.log.phase(),
            metadata,
            breaker: live.config.breaker,
            is_shared: live.config.cluster.remote.is_some(),
        };
        store.persist(|| store.finish(self.supervisor.id, live.id, &end)).await
    }

    async fn audit(&self, action: Action, mut metadata: Value) -> Result<()> {
        metadata["taskId"] = self.task.id().to_string().into();
        metadata["attempt"] = self.live.number.into();
        let store = &self.supervisor.project.store;
        let id = uuid::Uuid::new_v4();
        store.persist(|| store.audit(id, action, &self.task.key, &metadata)).await
    }

    fn say(&self, news: &str) {
        self.supervisor.console.say(&format!("{}: {news}", self.task.key));
    }
}
