//! The ends of attempts. Those that come while one is being written share the next transaction.

use std::sync::Mutex;
use std::time::Duration;

use sentra_os::runtime::boxed;
use sentra_os::sync::lock;
use sentra_shared::budget::Cap;
use sentra_shared::error::Kind;
use sentra_shared::fault::Consequence;
use sentra_shared::id::AttemptId;
use sentra_shared::state::{AttemptStatus, BlockedReason, Phase, Status};
use serde_json::{Value, json};
use sqlx::PgConnection;
use sqlx::types::Text;
use tokio::sync::oneshot;
use uuid::Uuid;

use super::{Locked, Outcome, Store, Wakeup};
use crate::error::Result;

#[derive(Clone)]
pub struct End {
    pub next: Next,
    /// The cap that stopped it, if one did.
    pub cap: Option<Cap>,
    pub cause: String,
    pub phase: Phase,
    pub metadata: Value,
    pub breaker: sentra_shared::breaker::Policy,
    /// A completed task's work is on the remote.
    pub is_shared: bool,
}

/// What becomes of the task.
#[derive(Debug, Clone)]
#[allow(clippy::large_enum_variant, reason = "there is one for each attempt")]
pub enum Next {
    Completed(Outcome),
    /// It failed, and uses a retry after this wait.
    Retry(Duration),
    Failed,
    Blocked(BlockedReason),
    /// Its work is done and may not be handed over. It goes on from there when the user retries it.
    Undelivered,
    /// It was interrupted, and goes on after this wait.
    Resume(Duration),
    /// The user has decided that already.
    Cancelled,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Finished {
    Recorded,
    /// The task was cancelled or skipped in the meantime, so it may not complete.
    Overruled,
    LeaseLost,
}

impl From<Consequence> for Next {
    fn from(consequence: Consequence) -> Self {
        match consequence {
            Consequence::Retry(wait) => Self::Retry(wait),
            Consequence::Fail => Self::Failed,
            Consequence::Block(reason) => Self::Blocked(reason),
            Consequence::HoldDelivery => Self::Undelivered,
            Consequence::Resume(wait) => Self::Resume(wait),
            Consequence::Cancel => Self::Cancelled,
        }
    }
}

impl Next {
    /// Whether a later attempt goes on in the same worktree and conversation.
    pub fn goes_on(&self) -> bool {
        self.statuses().0 == AttemptStatus::Interrupted
    }

    fn statuses(&self) -> (AttemptStatus, Status) {
        match self {
            Self::Completed(_) => (AttemptStatus::Completed, Status::Completed),
            Self::Retry(_) => (AttemptStatus::Failed, Status::Scheduled),
            Self::Failed => (AttemptStatus::Failed, Status::Failed),
            Self::Blocked(BlockedReason::Budget | BlockedReason::Interrupted)
            | Self::Undelivered => (AttemptStatus::Interrupted, Status::Blocked),
            Self::Blocked(_) => (AttemptStatus::Blocked, Status::Blocked),
            Self::Resume(Duration::ZERO) => (AttemptStatus::Interrupted, Status::Pending),
            Self::Resume(_) => (AttemptStatus::Interrupted, Status::Scheduled),
            Self::Cancelled => (AttemptStatus::Cancelled, Status::Cancelled),
        }
    }
}

#[derive(Default)]
pub(super) struct Queue {
    waiting: Mutex<Vec<(Request, oneshot::Sender<Result<Finished>>)>>,
    turn: tokio::sync::Mutex<()>,
}

impl Queue {
    /// Waits for the ends that have come, so that one claim can fill all their slots.
    pub async fn let_pass(&self) {
        drop(self.turn.lock().await);
    }
}

struct Request {
    owner: Uuid,
    attempt: AttemptId,
    end: End,
}

impl Store {
    /// Ends an attempt, frees its slot and ports, and settles the task's dependents. Safe to repeat.
    #[boxed]
    pub async fn finish(&self, owner: Uuid, attempt: AttemptId, end: &End) -> Result<Finished> {
        let (sender, mut answer) = oneshot::channel();
        lock(&self.ends.waiting).push((Request { owner, attempt, end: end.clone() }, sender));
        let cut_short = || Err(super::unreachable("it does not answer"));
        let _turn = tokio::select! {
            biased;
            answered = &mut answer => return answered.unwrap_or_else(|_| cut_short()),
            turn = self.ends.turn.lock() => turn,
        };
        // Taken first, since more come while this waits.
        let locked = self.lock_to_schedule(Some(Wakeup::Ended(self.sender))).await?;
        let waiting = std::mem::take(&mut *lock(&self.ends.waiting));
        // Whoever has stopped waiting asks again, or has changed its mind.
        let (requests, senders): (Vec<_>, Vec<_>) =
            waiting.into_iter().filter(|(_, sender)| !sender.is_closed()).unzip();
        let together = self.finish_all(locked, &requests).await;
        for (at, sender) in senders.into_iter().enumerate() {
            let _ = sender.send(match &together {
                Ok(all) => Ok(all[at]),
                Err(error) if error.kind == Kind::Unreachable || requests.len() == 1 => {
                    Err(error.clone())
                }
                // What Postgres refuses of one must not fail the others.
                Err(_) => self.finish_alone(&requests[at]).await,
            });
        }
        answer.await.unwrap_or_else(|_| cut_short())
    }

    async fn finish_alone(&self, request: &Request) -> Result<Finished> {
        let locked = self.lock_to_schedule(Some(Wakeup::Ended(self.sender))).await?;
        Ok(self.finish_all(locked, std::slice::from_ref(request)).await?[0])
    }

    async fn finish_all(&self, locked: Locked, requests: &[Request]) -> Result<Vec<Finished>> {
        let Locked { mut tx, has_failures, .. } = locked;
        let found = sqlx::query!(
            r#"SELECT id, supervisor, task_id, machine, e.status AS "status: Text<AttemptStatus>",
                      (SELECT status = 'running' FROM tasks WHERE id = e.task_id) AS "wanted!"
               FROM task_execution e WHERE id = ANY ($1) ORDER BY id FOR NO KEY UPDATE"#,
            &requests.iter().map(|request| request.attempt.0).collect::<Vec<_>>(),
        );
        let found = found.fetch_all(&mut *tx).await?;
        let (mut verdicts, mut rows, mut ids, mut ended) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for request in requests {
            let row = found
                .iter()
                .find(|row| (row.id, row.supervisor) == (request.attempt.0, request.owner));
            verdicts.push(match row {
                None => Finished::LeaseLost,
                // This call went through before, and its answer was lost.
                Some(row) if row.status.0 != AttemptStatus::Running => Finished::Recorded,
                Some(row) if !row.wanted && matches!(request.end.next, Next::Completed(_)) => {
                    Finished::Overruled
                }
                Some(row) => {
                    rows.push(request.row(&row.task_id, &row.machine, &self.machine));
                    ids.push(row.task_id.clone());
                    ended.push(request);
                    Finished::Recorded
                }
            });
        }
        if !ended.is_empty() {
            let unfinished = ended
                .iter()
                .zip(&ids)
                .filter(|(request, _)| !matches!(request.end.next, Next::Completed(_)));
            let unfinished: Vec<_> = unfinished.map(|(_, id)| id.clone()).collect();
            write_ends(&mut tx, &ended, &ids, rows.into()).await?;
            let has_agent = |next: &Next| matches!(next, Next::Completed(it) if it.told.is_some());
            if ended.iter().any(|request| has_agent(&request.end.next)) {
                super::steering::flag_unheard(&mut tx, &ids).await?;
            }
            self.count_for_breaker(&mut tx, &ended, !has_failures).await?;
            sqlx::query!(
                "WITH figures AS (INSERT INTO task_figures SELECT * FROM derived_task_figures WHERE task_id = ANY ($1)
                                  ON CONFLICT DO NOTHING)
                 SELECT settle_tasks(dependents_of($1) || $2)",
                &ids,
                &unfinished,
            )
            .execute(&mut *tx)
            .await?;
        }
        tx.commit().await?;
        Ok(verdicts)
    }

    async fn count_for_breaker(
        &self,
        tx: &mut PgConnection,
        ended: &[&Request],
        mut is_reset: bool,
    ) -> Result<()> {
        for Request { attempt, end, .. } in ended {
            match end.next.statuses().0 {
                AttemptStatus::Completed if !is_reset => self.inform_breaker(tx, None).await?,
                AttemptStatus::Failed => {
                    self.inform_breaker(tx, Some((*attempt, end.breaker))).await?
                }
                _ => continue,
            }
            is_reset = matches!(end.next, Next::Completed(_));
        }
        Ok(())
    }
}

impl Request {
    fn row(&self, task_id: &str, ran_on: &str, this_machine: &str) -> Value {
        let (end, (attempt_status, task_status)) = (&self.end, self.end.next.statuses());
        let (mut outcome, mut blocked, mut wait) = (None, None, Duration::ZERO);
        match &end.next {
            Next::Completed(done) => outcome = Some(done),
            Next::Blocked(reason) => blocked = Some(*reason),
            Next::Undelivered => blocked = Some(BlockedReason::Permission),
            Next::Retry(delay) | Next::Resume(delay) => wait = *delay,
            Next::Failed | Next::Cancelled => {}
        }
        json!({
            "attempt_id": self.attempt, "task_id": task_id, "attempt_status": attempt_status, "task_status": task_status,
            "cause": end.cause, "phase": end.phase, "metadata": end.metadata, "blocked": blocked, "outcome": outcome,
            "wait": wait.as_secs_f64(), "cap": end.cap.map(Cap::kind),
            "held_on": outcome.filter(|done| !end.is_shared && !done.in_checkout).map(|_| ran_on),
            "resume_on": (end.next.goes_on() && ran_on == this_machine).then_some(ran_on),
        })
    }
}

async fn write_ends(
    tx: &mut PgConnection,
    ended: &[&Request],
    task_ids: &[String],
    rows: Value,
) -> Result<()> {
    sqlx::query!(
        r"WITH ends AS MATERIALIZED (
              SELECT * FROM jsonb_to_recordset($1) AS (
                  attempt_id bigint, task_id text, attempt_status text, task_status text, cause text, phase text,
                  metadata jsonb, blocked text, cap text, outcome jsonb, wait float8, held_on text, resume_on text)
          ), freed AS (DELETE FROM port_leases WHERE execution_id = ANY ($2)
          ), dequeued AS (DELETE FROM merge_queue WHERE execution_id = ANY ($2)
          ), ended AS (
              UPDATE task_execution e
              SET status = attempt_status, error = CASE WHEN attempt_status <> 'completed' THEN cause END,
                  phase = ends.phase, metadata = e.metadata || ends.metadata, completed_at = clock_timestamp()
              FROM ends WHERE e.id = ANY ($2) AND e.id = attempt_id)
          UPDATE tasks t
          SET status = task_status, blocked_reason = blocked, outcome = ends.outcome, status_cause = split_part(cause, E'\n', 1),
              error = CASE WHEN attempt_status = 'failed' OR task_status = 'blocked' THEN cause
                           WHEN attempt_status <> 'completed' THEN error END,
              retry_count = retry_count + (attempt_status = 'failed' AND task_status = 'scheduled')::integer,
              held_on = CASE WHEN NOT (dependencies = '{}' AND ends.outcome->'no_changes' = 'true') THEN ends.held_on END,
              resume_on = ends.resume_on, reached_cap = cap,
              not_before = clock_timestamp() + make_interval(secs => wait),
              completed_at = CASE WHEN task_status IN ('completed', 'failed') THEN clock_timestamp() END
          FROM ends WHERE t.id = ANY ($3) AND t.id = task_id AND t.status || '' = 'running'",
        rows,
        &ended.iter().map(|request| request.attempt.0).collect::<Vec<_>>(),
        task_ids,
    )
    .execute(tx)
    .await?;
    Ok(())
}
