//! What happened: hook events, log lines, the audit log, and an attempt's progress.

use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_shared::id::{AttemptId, SessionId, TaskKey};
use sentra_shared::state::{Level, Phase};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use sqlx::PgConnection;
use sqlx::types::Json;
use strum::IntoStaticStr;
use uuid::Uuid;

use super::{QUERY_TIMEOUT, Store};
use crate::error::Result;

/// Where and when something happened.
#[derive(Debug, Clone, Serialize)]
pub struct Origin {
    pub task_id: Option<String>,
    pub attempt: Option<u32>,
    pub session_id: Option<SessionId>,
    pub phase: Option<Phase>,
    pub timestamp: DateTime<Utc>,
}

#[derive(Debug, Serialize)]
pub struct EventRow {
    #[serde(flatten)]
    pub origin: Origin,
    pub hook_name: &'static str,
    pub event_data: Value,
}

#[derive(Debug, Serialize)]
pub struct LogRow {
    #[serde(flatten)]
    pub origin: Origin,
    pub level: Level,
    pub message: String,
    pub metadata: Value,
    /// Milliseconds.
    pub duration: Option<u64>,
    /// Megabytes.
    pub memory_usage: Option<u64>,
}

#[derive(Debug, Serialize)]
pub struct Progress {
    pub id: AttemptId,
    pub session_id: Option<SessionId>,
    pub phase: Phase,
    pub metadata: Value,
}

#[derive(Debug, Default)]
pub struct Batch {
    pub events: Vec<EventRow>,
    pub logs: Vec<LogRow>,
    /// At most one per attempt.
    pub progress: Vec<Progress>,
}

/// A batch that is ready to be written, or to wait on disk. Writing it twice changes nothing.
#[derive(Serialize, Deserialize)]
pub struct Sealed {
    pub id: Uuid,
    events: Box<RawValue>,
    logs: Box<RawValue>,
    progress: Box<RawValue>,
}

impl Batch {
    pub fn seal(self) -> serde_json::Result<Sealed> {
        Ok(Sealed {
            id: Uuid::new_v4(),
            events: to_raw_value(&self.events)?,
            logs: to_raw_value(&self.logs)?,
            progress: to_raw_value(&self.progress)?,
        })
    }
}

impl Sealed {
    /// How long its write may take. Indexing a megabyte of distinct words takes about a second.
    pub fn time_limit(&self) -> Duration {
        QUERY_TIMEOUT * (1 + (self.logs.get().len() >> 20) as u32)
    }
}

/// A stored log line.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LogLine {
    pub id: i64,
    pub attempt: Option<u32>,
    pub level: Level,
    pub message: String,
    pub metadata: Value,
    pub duration: Option<u64>,
    pub timestamp: DateTime<Utc>,
}

/// The lines after one id, or else the last ones before another.
#[derive(Debug, Default)]
pub struct LogPart<'a> {
    pub after: Option<i64>,
    pub before: Option<i64>,
    /// Only what this command or agent printed.
    pub output: Option<&'a str>,
    pub limit: u32,
}

#[derive(Debug, Clone, Copy, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Action {
    TaskRollback,
    RollbackFailed,
    TaskFlagged,
    CircuitBreakerOpen,
    CircuitBreakerClosed,
    AgentsHeld,
    BudgetSet,
    BudgetExceeded,
    Paused,
    Resumed,
    LockForced,
    FiringSkipped,
    PriorityChanged,
    Archived,
}

impl Store {
    pub async fn record(&self, batch: &Sealed) -> Result<()> {
        sqlx::query!(
            "WITH first AS (
                 INSERT INTO writes_done VALUES ($5) ON CONFLICT DO NOTHING RETURNING 1
             ), events AS (
                 INSERT INTO hook_events
                     (project_id, task_id, attempt, session_id, hook_name, phase, event_data, timestamp)
                 SELECT $1, task_id, attempt, session_id, hook_name, phase, event_data, on_our_clock(timestamp, $6)
                 FROM first, jsonb_populate_recordset(NULL::hook_events, $2)
             ), logs AS (
                 INSERT INTO execution_logs (project_id, task_id, attempt, session_id, level, message,
                                             metadata, duration, memory_usage, timestamp)
                 SELECT $1, task_id, attempt, session_id, level, message,
                        metadata, duration, memory_usage, on_our_clock(timestamp, $6)
                 FROM first, jsonb_populate_recordset(NULL::execution_logs, $3)
             ), progress AS (
                 SELECT * FROM jsonb_populate_recordset(NULL::task_execution, $4)
             )
             UPDATE task_execution e
             SET session_id = p.session_id, phase = p.phase, metadata = e.metadata || p.metadata
             FROM progress p
             WHERE e.id = p.id AND e.id = ANY (ARRAY(
                 SELECT id FROM task_execution
                 WHERE id = ANY (ARRAY(SELECT id FROM progress)) AND status = 'running'
                 ORDER BY id FOR NO KEY UPDATE))",
            self.project.as_str(),
            Json(&batch.events) as _,
            Json(&batch.logs) as _,
            Json(&batch.progress) as _,
            batch.id,
            Utc::now(),
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// Part of a task's log, oldest first.
    pub async fn logs(&self, key: &TaskKey, part: LogPart<'_>) -> Result<Vec<LogLine>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(l) AS "line!: Json<LogLine>"
               FROM (SELECT * FROM execution_logs
                     WHERE task_id = $1 AND (id > $2 OR $2 IS NULL) AND (id < $3 OR $3 IS NULL)
                       AND ($4::text IS NULL OR metadata->>'output' = $4)
                     ORDER BY CASE WHEN $2 IS NULL THEN id END DESC, id LIMIT $5) l
               ORDER BY id"#,
            self.id_of(key),
            part.after,
            part.before,
            part.output,
            i64::from(part.limit),
        );
        Ok(rows
            .persistent(false)
            .fetch_all(self.pool())
            .await?
            .into_iter()
            .map(|row| row.0)
            .collect())
    }

    /// Safe to repeat with the same `id`.
    pub async fn audit(
        &self,
        id: Uuid,
        action: Action,
        task: &TaskKey,
        metadata: &Value,
    ) -> Result<()> {
        let mut tx = self.pool().begin().await?;
        let first = sqlx::query!("INSERT INTO writes_done VALUES ($1) ON CONFLICT DO NOTHING", id);
        if first.execute(&mut *tx).await?.rows_affected() == 1 {
            self.audit_in(&mut tx, action, Some(task), metadata).await?;
        }
        Ok(tx.commit().await?)
    }

    pub(super) async fn audit_in(
        &self,
        connection: &mut PgConnection,
        action: Action,
        task: Option<&TaskKey>,
        metadata: &Value,
    ) -> Result<()> {
        sqlx::query!(
            "INSERT INTO audit_log (project_id, task_id, action, actor, metadata) VALUES ($1, $2, $3, $4, $5)",
            self.project.as_str(),
            task.map(|key| self.id_of(key)),
            <&str>::from(action),
            self.actor,
            metadata,
        )
        .execute(connection)
        .await?;
        Ok(())
    }
}
