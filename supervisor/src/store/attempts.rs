//! An attempt's lease and its end. Every write here holds only while the attempt is `running`.

use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_shared::id::{AttemptId, ObjectId, SessionId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::state::{AttemptStatus, BlockedReason, Phase, Status};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::types::{Json, Text};
use uuid::Uuid;

use super::{Outcome, Store, Task, Wakeup};
use crate::error::Result;

/// A row of `task_execution`.
#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Attempt {
    pub id: AttemptId,
    pub task_id: String,
    pub attempt: u32,
    pub session_id: Option<SessionId>,
    pub machine: String,
    pub supervisor: Uuid,
    pub worktree_path: String,
    pub status: AttemptStatus,
    pub phase: Phase,
    pub metadata: Value,
    pub error: Option<String>,
    pub started_at: DateTime<Utc>,
    pub completed_at: Option<DateTime<Utc>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Message {
    pub id: i64,
    pub text: String,
}

/// An attempt whose lease was renewed, with what the user has asked of it.
#[derive(Debug, Deserialize)]
pub struct Held {
    pub attempt: AttemptId,
    pub task_status: Status,
    pub cause: String,
    pub budget: Option<Usd>,
    pub messages: Vec<Message>,
}

/// A running attempt, and whether its lease has run out.
#[derive(Debug, Deserialize)]
pub struct Running {
    pub attempt: Attempt,
    pub task: Task,
    pub expired: bool,
}

pub struct End {
    pub next: Next,
    pub cause: String,
    pub phase: Phase,
    pub metadata: Value,
    pub breaker: sentra_shared::breaker::Policy,
    /// A completed task's work is on the remote.
    pub is_shared: bool,
}

/// What becomes of the task.
#[derive(Debug, Clone)]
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
            Self::Blocked(BlockedReason::Budget) | Self::Undelivered => {
                (AttemptStatus::Interrupted, Status::Blocked)
            }
            Self::Blocked(_) => (AttemptStatus::Blocked, Status::Blocked),
            Self::Resume(Duration::ZERO) => (AttemptStatus::Interrupted, Status::Pending),
            Self::Resume(_) => (AttemptStatus::Interrupted, Status::Scheduled),
            Self::Cancelled => (AttemptStatus::Cancelled, Status::Cancelled),
        }
    }
}

impl Store {
    /// Renews these leases. One that is missing from the answer has been lost.
    pub async fn renew(
        &self,
        owner: Uuid,
        attempts: &[AttemptId],
        lease: Duration,
    ) -> Result<Vec<Held>> {
        let rows = sqlx::query_scalar!(
            r#"UPDATE task_execution e
               SET lease_expires_at = clock_timestamp() + make_interval(secs => $3)
               WHERE id IN (SELECT id FROM task_execution
                            WHERE id = ANY ($2) AND supervisor = $1 AND status = 'running'
                            ORDER BY id FOR NO KEY UPDATE)
               RETURNING (SELECT json_build_object(
                   'attempt', e.id, 'task_status', status, 'cause', status_cause,
                   'budget', options->>'budget_usd',
                   'messages', ARRAY(SELECT to_json(m) FROM task_messages m WHERE task_id = t.id ORDER BY id))
                   FROM tasks t WHERE id = e.task_id) AS "held!: Json<Held>""#,
            owner,
            &attempts.iter().map(|attempt| attempt.0).collect::<Vec<_>>(),
            lease.as_secs_f64(),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// Notes where the task's work is. False if the lease is lost.
    pub async fn note_branch(
        &self,
        owner: Uuid,
        attempt: AttemptId,
        branch: &str,
        start: &ObjectId,
    ) -> Result<bool> {
        let noted = sqlx::query!(
            "WITH held AS (
                 UPDATE task_execution SET metadata = metadata || jsonb_build_object('start', $4::text)
                 WHERE id = $2 AND supervisor = $1 AND status = 'running' RETURNING task_id)
             UPDATE tasks SET branch = $3, start_commit = $4 WHERE id = (SELECT task_id FROM held)",
            owner,
            attempt.0,
            branch,
            start.as_str(),
        );
        Ok(noted.execute(self.pool()).await?.rows_affected() == 1)
    }

    /// Ends an attempt, frees its slot and ports, and settles the task's dependents. Safe to repeat.
    pub async fn finish(&self, owner: Uuid, attempt: AttemptId, end: &End) -> Result<Finished> {
        let mut tx = self.lock().await?.tx;
        let found = sqlx::query!(
            r#"SELECT task_id, machine, e.status AS "status: Text<AttemptStatus>",
                      (SELECT status = 'running' FROM tasks WHERE id = e.task_id) AS "wanted!"
               FROM task_execution e WHERE id = $2 AND supervisor = $1 FOR NO KEY UPDATE"#,
            owner,
            attempt.0,
        );
        let Some(found) = found.fetch_optional(&mut *tx).await? else {
            return Ok(Finished::LeaseLost);
        };
        let (attempt_status, task_status) = end.next.statuses();
        if found.status.0 != AttemptStatus::Running {
            // This call went through before, and its answer was lost.
            return Ok(Finished::Recorded);
        }
        let (mut outcome, mut blocked, mut wait) = (None, None, Duration::ZERO);
        match &end.next {
            Next::Completed(_) if !found.wanted => return Ok(Finished::Overruled),
            Next::Completed(done) => outcome = Some(json!(done)),
            Next::Blocked(reason) => blocked = Some(reason.as_str()),
            Next::Undelivered => blocked = Some(BlockedReason::Permission.as_str()),
            Next::Retry(delay) | Next::Resume(delay) => wait = *delay,
            Next::Failed | Next::Cancelled => {}
        }
        sqlx::query!(
            "WITH freed AS (DELETE FROM port_leases WHERE execution_id = $1),
             dequeued AS (DELETE FROM merge_queue WHERE execution_id = $1),
             ended AS (
                 UPDATE task_execution
                 SET status = $2, error = CASE WHEN $2 <> 'completed' THEN $3 END,
                     phase = $4, metadata = metadata || $5, completed_at = clock_timestamp()
                 WHERE id = $1)
             UPDATE tasks
             SET status = $7, blocked_reason = $8, outcome = $9, status_cause = split_part($3, E'\\n', 1),
                 error = CASE WHEN $2 = 'failed' OR $7 = 'blocked' THEN $3 WHEN $2 <> 'completed' THEN error END,
                 retry_count = retry_count + ($2 = 'failed' AND $7 = 'scheduled')::integer,
                 held_on = CASE WHEN $2 = 'completed' AND NOT $12 AND NOT $9::jsonb @> '{\"in_checkout\": true}'
                                 AND NOT (dependencies = '{}' AND $9::jsonb->'no_changes' = 'true') THEN $11 END,
                 resume_on = CASE WHEN $2 = 'interrupted' AND $11 = $13 THEN $11 END,
                 not_before = clock_timestamp() + make_interval(secs => $10),
                 completed_at = CASE WHEN $7 IN ('completed', 'failed') THEN clock_timestamp() END
             WHERE id = $6 AND status = 'running'",
            attempt.0,
            attempt_status.as_str(),
            end.cause,
            end.phase.as_str(),
            end.metadata,
            found.task_id,
            task_status.as_str(),
            blocked,
            outcome,
            wait.as_secs_f64(),
            found.machine,
            end.is_shared,
            self.machine,
        )
        .execute(&mut *tx)
        .await?;
        match attempt_status {
            AttemptStatus::Completed => self.inform_breaker(&mut tx, None).await?,
            AttemptStatus::Failed => {
                self.inform_breaker(&mut tx, Some((attempt, end.breaker))).await?
            }
            _ => {}
        }
        super::settle(&mut tx, &[found.task_id]).await?;
        self.announce(&mut tx, Wakeup::Work).await?;
        tx.commit().await?;
        Ok(Finished::Recorded)
    }

    /// Every running attempt of the project.
    pub async fn running(&self) -> Result<Vec<Running>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT json_build_object(
                   'attempt', to_json(e), 'task', (SELECT to_json(t) FROM tasks t WHERE id = e.task_id),
                   'expired', lease_expires_at < clock_timestamp()) AS "row!: Json<Running>"
               FROM task_execution e WHERE project_id = $1 AND status = 'running' ORDER BY id"#,
            self.project.as_str(),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// Takes over the lease of an owner that is proven dead or has let it expire.
    pub async fn take_over(
        &self,
        heir: Uuid,
        attempt: &Attempt,
        proven_dead: bool,
        lease: Duration,
    ) -> Result<bool> {
        let taken = sqlx::query!(
            "UPDATE task_execution
             SET supervisor = $1, lease_expires_at = clock_timestamp() + make_interval(secs => $5)
             WHERE id = $2 AND supervisor = $3 AND status = 'running'
               AND ($4 OR lease_expires_at < clock_timestamp())",
            heir,
            attempt.id.0,
            attempt.supervisor,
            proven_dead,
            lease.as_secs_f64(),
        );
        Ok(taken.execute(self.pool()).await?.rows_affected() == 1)
    }

    pub async fn attempts(&self, key: &TaskKey) -> Result<Vec<Attempt>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(e) AS "attempt!: Json<Attempt>" FROM task_execution e
               WHERE task_id = $1 ORDER BY attempt"#,
            self.id_of(key),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }
}
