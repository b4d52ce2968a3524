//! An attempt's lease. Every write here holds only while the attempt is `running`.

use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_os::runtime::boxed;
pub use sentra_shared::attempt::UserMessage as Message;
use sentra_shared::id::{AttemptId, ObjectId, SessionId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::pipeline;
use sentra_shared::state::{AttemptStatus, Phase, Status};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::types::Json;
use uuid::Uuid;

use super::{Store, Task};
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

    /// Every running attempt of the project.
    #[boxed]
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

    #[boxed]
    pub async fn attempts(&self, key: &TaskKey) -> Result<Vec<Attempt>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(e) AS "attempt!: Json<Attempt>" FROM task_execution e
               WHERE task_id = $1 ORDER BY attempt"#,
            self.id_of(key),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }
}

/// The latest attempt that came as far as its steps.
pub fn last_progress(attempts: &[Attempt]) -> Option<(&Attempt, pipeline::Progress)> {
    let progress =
        |attempt: &Attempt| pipeline::Progress::deserialize(&attempt.metadata["pipeline"]).ok();
    attempts.iter().rev().find_map(|attempt| Some((attempt, progress(attempt)?)))
}
