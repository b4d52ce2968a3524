//! The end of an attempt: end its processes, keep its work, record what happens next.

use std::sync::Arc;
use std::time::Duration;

use sentra_shared::budget::Cap;
use sentra_shared::state::{BlockedReason, Level, Phase, Status};
use sentra_shared::text::{one_line, printable};
use serde_json::{Value, json};

use super::{Ending, Live, Supervisor, Workspace, journal_folder};
use crate::error::{Error, Result};
use crate::keeper::Usage;
use crate::lease::Lease;
use crate::report::{measure, words};
use crate::show;
use crate::store::{Action, End, Finished, LogRow, Next, Outcome, Running, Task};

/// How long measuring may take. An attempt that did not complete still holds its slot meanwhile.
const MEASURING_COMPLETED: Duration = Duration::from_secs(30);
const MEASURING_ABANDONED: Duration = Duration::from_secs(3);

struct Closing<'a> {
    supervisor: &'a Supervisor,
    task: &'a Task,
    live: &'a Live,
    usage: Usage,
    /// False for an attempt that another supervisor ran, whose figures stand as it left them.
    ran_here: bool,
}

pub(super) async fn conclude(
    supervisor: &Supervisor,
    task: &Task,
    live: &Live,
    workspace: Option<Workspace>,
    result: Result<Outcome, Ending>,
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
    live.state().phase = attempt.phase;
    live.state().session = attempt.session_id;
    let found = async {
        if folder.exists() {
            crate::money::settle_legs(&project.store, &live.config, &folder).await?;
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
        found.await.inspect_err(|error| live.log(Level::Warn, error.to_string())).ok().flatten();
    let ending =
        Ending::Interrupted { cause: "its supervisor died".to_owned(), wait: Duration::ZERO };
    let closing = Closing {
        supervisor: &supervisor,
        task: &task,
        live: &live,
        usage: Usage::default(),
        ran_here: false,
    };
    closing.close(workspace, Err(ending)).await;
}

impl Closing<'_> {
    async fn close(&self, workspace: Option<Workspace>, result: Result<Outcome, Ending>) {
        let closed = match result {
            Ok(outcome) => self.complete(workspace, outcome).await,
            Err(ending) => self.abandon(workspace, ending).await,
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
        match self.finish(Next::Completed(outcome.clone()), &proof, Level::Info).await? {
            Finished::Recorded => self.supervisor.release(self.live),
            Finished::LeaseLost => return self.abandon(None, Ending::LeaseLost).await,
            Finished::Overruled => {
                return self.abandon(workspace, Ending::Cancelled("it was cancelled".into())).await;
            }
        }
        let cost = if self.task.cost_is_unknown() {
            ", cost unknown".to_owned()
        } else if self.task.needs_agent() {
            format!(", {}", self.live.task_money().0)
        } else {
            String::new()
        };
        self.say(&format!(
            "completed in {} ({proof}{cost})",
            show::duration(self.live.started.elapsed())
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
        let _ = std::fs::remove_dir_all(journal_folder(
            &self.supervisor.project,
            &self.task.key,
            self.live.id,
        ));
        Ok(())
    }

    /// Tidying up would take the cores from the task that gets this slot.
    async fn let_successors_start(&self) {
        const LOOKS: u32 = 20;
        for _ in 0..LOOKS {
            tokio::time::sleep(Duration::from_millis(12)).await;
            if !self.supervisor.attempts().iter().any(|live| live.doing().0 == Phase::Setup) {
                return;
            }
        }
    }

    async fn abandon(&self, workspace: Option<Workspace>, ending: Ending) -> Result<()> {
        let ending = match self.supervisor.confirm_lease(self.live).await? {
            None => Ending::LeaseLost,
            Some(held) if held.task_status != Status::Running => Ending::Cancelled(held.cause),
            // The database knows best, and says that the lease still holds.
            Some(_) if matches!(ending, Ending::LeaseLost) => super::shell::lost(),
            // Whatever failed while the supervisor was frozen, or the disk full, may have failed for that.
            Some(_) if matches!(ending, Ending::Failed(_)) && self.live.lease.has_lapsed() => {
                Lease::lapse().into()
            }
            Some(_) if matches!(ending, Ending::Failed(_)) => self
                .supervisor
                .disk_shortage()
                .map_or(ending, |shortage| Error::passing(shortage).into()),
            Some(_) => ending,
        };
        let Some(next) = ending.next(self.task, self.live.config.retry) else {
            self.say("stopped: another supervisor has taken it over");
            return Ok(());
        };
        if let Ending::Held { cause, hold, .. } = &ending {
            let store = &self.supervisor.project.store;
            store.persist(|| store.hold_agents(cause, *hold)).await?;
        }
        let cap = self.live.state().cap;
        match cap.filter(|_| matches!(ending, Ending::Blocked(BlockedReason::Budget, _))) {
            Some(Cap::Task(limit)) => {
                self.audit(Action::BudgetExceeded, json!({ "cap": "task", "budget": limit }))
                    .await?
            }
            Some(Cap::Run(limit)) if self.supervisor.is_first_at_run_cap() => {
                self.audit(Action::BudgetExceeded, json!({ "cap": "run", "budget": limit }))
                    .await?;
            }
            _ => {}
        }
        if let Some(workspace) = workspace.as_ref().filter(|each| each.worktree.is_checkout()) {
            self.live.log(Level::Info, "what it changed stays in the checkout");
            self.leave_checkout(workspace, next.goes_on()).await;
        } else if let Some(mut workspace) = workspace {
            self.keep_work(&mut workspace, &ending, next.goes_on()).await?;
        }
        let (level, verdict) = match next {
            Next::Retry(wait) => {
                (Level::Error, format!("failed, and is tried again in {}", show::duration(wait)))
            }
            Next::Blocked(BlockedReason::Budget) => (Level::Warn, "blocked (budget)".to_owned()),
            Next::Blocked(reason) => (Level::Error, format!("blocked ({reason})")),
            Next::Undelivered => (Level::Error, "verified, and not delivered".to_owned()),
            Next::Resume(Duration::ZERO) => (Level::Warn, "interrupted".to_owned()),
            Next::Resume(wait) => {
                (Level::Warn, format!("interrupted, and goes on in {}", show::duration(wait)))
            }
            Next::Cancelled => (Level::Warn, "stopped".to_owned()),
            Next::Failed | Next::Completed(_) => (Level::Error, "failed".to_owned()),
        };
        let cause = printable(&self.live.recorder.redact(ending.cause().trim_end()));
        self.finish(next, &cause, level).await?;
        self.say(&format!(
            "{verdict}: {}",
            one_line(cause.lines().next().unwrap_or_default(), 300)
        ));
        Ok(())
    }

    /// Saves the work to the attempt's ref. Unless it will go on, the worktree is then rolled back.
    async fn keep_work(
        &self,
        workspace: &mut Workspace,
        ending: &Ending,
        goes_on: bool,
    ) -> Result<()> {
        let kept = async {
            let (saved, snapshot) = workspace.save(&self.task.key).await?;
            self.live
                .state()
                .files
                .extend(snapshot.changed.iter().map(|file| file.to_string_lossy().into_owned()));
            self.live.log(Level::Info, format!("the work is kept at {saved}"));
            self.live.state().saved_at = Some(saved.clone());
            if let Some(remote) = &self.live.config.cluster.remote
                && let Err(error) = self.live.repository.share(remote, &saved).await
            {
                self.live.log(Level::Warn, format!("{error}; so it is kept on this machine alone"));
            }
            self.measure(workspace, &saved, MEASURING_ABANDONED).await;
            if !goes_on {
                workspace.roll_back().await?;
            }
            Result::<_>::Ok(saved)
        };
        let (action, name, detail) = match kept.await {
            Ok(_) if goes_on => return Ok(()),
            Ok(saved) => (Action::TaskRollback, "ref", saved),
            Err(error) => {
                let message = format!(
                    "its work could not be saved, so {} is left as it is: {error}",
                    workspace.worktree.path().display()
                );
                self.say(&message);
                self.live.log(Level::Error, message);
                (Action::RollbackFailed, "error", error.message)
            }
        };
        let reason = one_line(&self.live.recorder.redact(ending.cause()), 500);
        let worktree = workspace.worktree.path().to_string_lossy();
        self.audit(action, json!({ "reason": reason, "worktree": worktree, name: detail })).await
    }

    /// Notes what has changed in the checkout. No attempt fails for want of that.
    async fn leave_checkout(&self, workspace: &Workspace, goes_on: bool) {
        let repository = &self.supervisor.project.repository;
        match workspace.leave_checkout(repository, &self.task.key, goes_on).await {
            Ok(tree) => self.measure(workspace, tree.as_str(), MEASURING_ABANDONED).await,
            Err(error) => {
                self.live.log(Level::Warn, format!("its changes cannot be listed: {error}"))
            }
        }
    }

    /// Notes the size of the worktree and of its changes. No attempt fails for want of these.
    async fn measure(&self, workspace: &Workspace, work: &str, limit: Duration) {
        let (project, worktree) = (&self.supervisor.project, workspace.worktree.path());
        let (git, store) = (&project.repository.git, &project.store);
        let worktree = Some(worktree).filter(|_| !workspace.worktree.is_checkout());
        let figures = measure::figures(git, worktree, workspace.origin(), work, limit).await;
        let _ = store.once(store.note_figures(self.supervisor.id, self.live.id, &figures)).await;
    }

    async fn finish(&self, next: Next, cause: &str, level: Level) -> Result<Finished> {
        let (live, store) = (self.live, &self.supervisor.project.store);
        let (took, megabytes) =
            (live.started.elapsed(), self.usage.peak_memory_bytes.div_ceil(1 << 20));
        let line =
            format!("attempt {} ended: {}", live.number, cause.lines().next().unwrap_or_default());
        let mut row = live.log_row(level, line, json!({}), None);
        let mut metadata = json!({});
        if self.ran_here {
            row = LogRow {
                memory_usage: Some(megabytes),
                ..live.log_row(level, row.message, row.metadata, Some(took))
            };
            metadata = live.metadata();
            metadata["cpuSeconds"] = self.usage.cpu.as_secs_f64().into();
            metadata["peakMemoryMb"] = megabytes.into();
        }
        if let Some(saved) = live.state().saved_at.clone() {
            metadata["ref"] = saved.into();
        }
        live.recorder.log(row);
        // Whoever sees the attempt ended must find its whole log.
        live.recorder.flush().await;
        let end = End {
            next,
            cause: cause.to_owned(),
            phase: live.doing().0,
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
