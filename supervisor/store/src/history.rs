//! What has happened in the whole project: changes of state, and attempts with their phases.

use chrono::{DateTime, Utc};
use sentra_shared::id::TaskKey;
use sentra_shared::state::{AttemptStatus, Phase};
use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;

use super::{Change, Store};
use crate::error::Result;

/// A task's change of state.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Happening)]
pub struct TaskChange {
    pub id: i64,
    pub key: TaskKey,
    pub title: String,
    #[serde(flatten)]
    pub change: Change,
}

/// An attempt, as the timeline shows it.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Span {
    pub id: i64,
    pub key: TaskKey,
    pub title: String,
    pub attempt: u32,
    pub machine: String,
    /// The first row on its machine that was free, among the attempts in this answer.
    #[serde(default)]
    pub slot: usize,
    pub status: AttemptStatus,
    pub started_at: DateTime<Utc>,
    pub completed_at: Option<DateTime<Utc>>,
    pub phases: Vec<PhaseStart>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PhaseStart {
    pub phase: Phase,
    pub started_at: DateTime<Utc>,
}

impl Store {
    /// The next changes after this id, or else the latest, newest first. Changes hold the project's
    /// lock, so none can appear later with a lower id.
    pub async fn changes(&self, after: Option<i64>, limit: u32) -> Result<Vec<TaskChange>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_jsonb(h) || jsonb_build_object(
                   'key', split_part(task_id, '/', 2),
                   'title', coalesce((SELECT title FROM tasks WHERE id = task_id), '')) AS "row!: Json<TaskChange>"
               FROM ((SELECT * FROM task_history WHERE split_part(task_id, '/', 1) = $1 AND id > $2
                      ORDER BY id LIMIT $3)
                     UNION ALL
                     (SELECT * FROM task_history WHERE split_part(task_id, '/', 1) = $1 AND $2 IS NULL
                      ORDER BY id DESC LIMIT $3)) h
               ORDER BY CASE WHEN $2 IS NULL THEN -id ELSE id END"#,
            self.project.as_str(),
            after,
            i64::from(limit),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// The latest attempts before this id, newest first.
    pub async fn spans(
        &self,
        machine: Option<&str>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<Span>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT json_build_object(
                   'id', id, 'key', split_part(task_id, '/', 2), 'title', (SELECT title FROM tasks WHERE id = e.task_id),
                   'attempt', attempt, 'machine', machine, 'status', status,
                   'started_at', started_at, 'completed_at', completed_at,
                   -- Every attempt logs its end, so one with no line has had its phases archived.
                   'phases', ARRAY(
                       SELECT json_build_object('phase', 'SETUP', 'started_at', started_at)
                       WHERE status = 'running' OR (SELECT true FROM execution_logs
                                                    WHERE task_id = e.task_id AND attempt = e.attempt LIMIT 1)
                   ) || ARRAY(
                       SELECT json_build_object('phase', metadata->'phase', 'started_at', timestamp) FROM execution_logs
                       WHERE task_id = e.task_id AND attempt = e.attempt AND metadata ? 'phase' ORDER BY timestamp LIMIT 100)
               ) AS "row!: Json<Span>"
               FROM (SELECT * FROM task_execution
                     WHERE project_id = $1 AND ($2::text IS NULL OR machine = $2) AND id < $3
                     ORDER BY id DESC LIMIT $4) e
               ORDER BY id DESC"#,
            self.project.as_str(),
            machine,
            before.unwrap_or(i64::MAX),
            i64::from(limit),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }
}
