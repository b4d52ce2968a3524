//! What one task did, summed and cut to size by Postgres. Users' scripts read these fields.

use chrono::{DateTime, Utc};
use sentra_shared::id::{AttemptId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::state::{AttemptStatus, Level};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::types::Json;
use strum::Display;
use uuid::Uuid;

use super::Store;
use crate::error::Result;

/// Some of a list that may be long.
#[derive(Debug, Serialize, Deserialize)]
pub struct Listed<T> {
    pub total: usize,
    pub items: Vec<T>,
}

impl<T> Listed<T> {
    pub fn left_out(&self) -> usize {
        self.total.saturating_sub(self.items.len())
    }
}

/// The sums over all of a task's attempts, and the latest of them.
#[derive(Debug, Deserialize)]
pub struct Effort {
    pub seconds: f64,
    pub iterations: u64,
    pub escalated: bool,
    pub cpu_seconds: Option<f64>,
    pub peak_memory_mb: Option<u64>,
    pub disk_mb: Option<u64>,
    pub attempts: Listed<AttemptFigures>,
    pub diff: Option<Value>,
    pub last_words: Option<String>,
    pub models: Vec<ModelUse>,
    pub tools: Vec<ToolUse>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct AttemptFigures {
    pub attempt: u32,
    pub machine: String,
    pub status: AttemptStatus,
    pub started_at: DateTime<Utc>,
    pub completed_at: Option<DateTime<Utc>>,
    pub duration_seconds: f64,
    pub model: Option<String>,
    pub escalated: bool,
    pub iterations: u64,
    pub cost_usd: Usd,
    pub cpu_seconds: Option<f64>,
    pub peak_memory_mb: Option<u64>,
    pub disk_mb: Option<u64>,
    pub saved_at: Option<String>,
    pub error: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ModelUse {
    pub model: String,
    pub calls: u64,
    pub total_tokens: i64,
    pub cost_usd: Usd,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ToolUse {
    pub name: String,
    pub calls: u64,
    pub failed: u64,
    pub duration_ms: Option<u64>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ActivityKind {
    Tool,
    Command,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum ActivityStatus {
    Succeeded,
    Failed,
    Running,
    /// Its attempt ended first.
    Stopped,
}

/// A use of a tool, or a command of the user's.
#[derive(Debug, Serialize, Deserialize)]
pub struct Activity {
    pub number: usize,
    pub attempt: Option<u32>,
    pub kind: ActivityKind,
    pub name: String,
    pub detail: String,
    pub status: ActivityStatus,
    pub duration_ms: Option<u64>,
}

/// An error or a warning, with how often it came.
#[derive(Debug, Serialize, Deserialize)]
pub struct Remark {
    /// The last one that it came in.
    pub attempt: Option<u32>,
    pub message: String,
    pub times: usize,
}

impl Store {
    /// Adds figures to an attempt, which may have ended.
    pub async fn note_figures(&self, owner: Uuid, id: AttemptId, figures: &Value) -> Result<()> {
        sqlx::query!(
            "UPDATE task_execution SET metadata = metadata || $3 WHERE id = $2 AND supervisor = $1",
            owner,
            id.0,
            figures,
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// Lists at most `listed` attempts, models and tools.
    pub async fn effort(&self, key: &TaskKey, listed: u16) -> Result<Effort> {
        let row = sqlx::query_scalar!(
            r#"WITH tried AS MATERIALIZED (
                   SELECT attempt, machine, status, started_at, completed_at, error,
                          -- An attempt that outlived its supervisor did no work after that.
                          round(extract(epoch FROM least(completed_at, now(), (
                              SELECT last_sign_of(r) FROM runs r WHERE id = e.run_id
                                 AND (e.supervisor <> e.run_id OR e.completed_at IS NULL AND e.lease_expires_at < now())
                          )) - started_at), 3) AS duration_seconds,
                          metadata->>'model' AS model,
                          metadata @> '{"escalated": true}' AS escalated,
                          coalesce((metadata->>'iterations')::bigint, 0) AS iterations,
                          round((metadata->>'cpuSeconds')::numeric, 3) AS cpu_seconds,
                          (metadata->>'peakMemoryMb')::bigint AS peak_memory_mb,
                          (metadata->>'diskMb')::bigint AS disk_mb,
                          metadata->>'ref' AS saved_at,
                          (SELECT coalesce(sum(estimated_cost), 0)::text FROM token_usage
                           WHERE task_id = $1 AND attempt = e.attempt) AS cost_usd
                   FROM task_execution e WHERE task_id = $1
               )
               SELECT json_build_object(
                   'seconds', coalesce(sum(duration_seconds), 0),
                   'iterations', coalesce(sum(iterations), 0),
                   'escalated', coalesce(bool_or(escalated), false),
                   'cpu_seconds', sum(cpu_seconds),
                   'peak_memory_mb', max(peak_memory_mb),
                   'disk_mb', max(disk_mb),
                   'attempts', json_build_object('total', count(*), 'items', ARRAY(
                       SELECT to_json(latest) FROM (SELECT * FROM tried ORDER BY attempt DESC LIMIT $2) latest
                       ORDER BY attempt)),
                   'diff', (SELECT metadata->'diff' FROM task_execution
                            WHERE task_id = $1 AND (metadata ? 'diff' OR status = 'completed')
                            ORDER BY attempt DESC LIMIT 1),
                   'last_words', (SELECT message FROM execution_logs
                                  WHERE task_id = $1 AND metadata->>'output' = 'agent' ORDER BY id DESC LIMIT 1),
                   'models', ARRAY(
                       SELECT json_build_object(
                           'model', coalesce(model, 'unknown'),
                           'calls', coalesce(sum(calls) FILTER (WHERE kind <> 'adjustment'), 0),
                           'total_tokens', sum(total_tokens), 'cost_usd', sum(estimated_cost)::text)
                       FROM token_usage WHERE task_id = $1 GROUP BY model ORDER BY min(id) LIMIT $2),
                   'tools', ARRAY(
                       SELECT json_build_object(
                           'name', metadata->>'tool', 'calls', count(*), 'duration_ms', sum(duration),
                           'failed', count(*) FILTER (WHERE metadata @> '{"failed": true}'))
                       FROM execution_logs WHERE task_id = $1 AND metadata ? 'tool'
                       GROUP BY metadata->>'tool' ORDER BY count(*) DESC, metadata->>'tool' LIMIT $2)
               ) AS "effort!: Json<Effort>" FROM tried"#,
            self.id_of(key),
            i64::from(listed),
        );
        Ok(row.fetch_one(self.pool()).await?.0)
    }

    /// The first and the last `each_end` of them.
    pub async fn activities(&self, key: &TaskKey, each_end: u16) -> Result<Listed<Activity>> {
        // A command logs a line when it starts, and its verdict only if it gets to end. The text of
        // that first line, and of a tool's, follows the name.
        let row = sqlx::query_scalar!(
            r#"WITH lines AS (
                   SELECT id, attempt, level, duration, timestamp, message,
                          CASE WHEN duration IS NOT NULL THEN metadata->>'command' END AS ended,
                          coalesce(nullif(metadata, '{}'), metadata_of_released_line(attempt, level, message))->>'started' AS started
                   FROM execution_logs WHERE task_id = $1
               ), marks AS (
                   SELECT id, attempt, level, duration, timestamp, started, ended, detail,
                          lag(started) OVER turn AS started_before, lag(detail) OVER turn AS detail_before,
                          lead(ended) OVER turn AS ends_next
                   FROM lines, substr(left(message, 1000), length(started) + 3) AS detail
                   WHERE started IS NOT NULL OR ended IS NOT NULL
                   WINDOW turn AS (PARTITION BY attempt ORDER BY id)
               ), activities AS (
                   SELECT id, attempt, 'tool' AS kind, metadata->>'tool' AS name,
                          substr(message, length(metadata->>'tool') + 2, 1000) AS detail,
                          CASE WHEN metadata @> '{"failed": true}' THEN 'failed' ELSE 'succeeded' END AS status,
                          duration AS duration_ms
                   FROM execution_logs WHERE task_id = $1 AND metadata ? 'tool'
                   UNION ALL
                   SELECT id, attempt, 'command', ended,
                          CASE WHEN started_before = ended THEN detail_before ELSE '' END,
                          CASE WHEN level = 'info' THEN 'succeeded' ELSE 'failed' END, duration
                   FROM marks WHERE ended IS NOT NULL
                   UNION ALL
                   SELECT m.id, m.attempt, 'command', started, detail,
                          CASE WHEN e.status = 'running' AND e.lease_expires_at > now() THEN 'running' ELSE 'stopped' END,
                          CASE WHEN e.supervisor = e.run_id AND e.completed_at > m.timestamp
                               THEN (1000 * extract(epoch FROM e.completed_at - m.timestamp))::bigint END
                   FROM marks m LEFT JOIN task_execution e ON e.task_id = $1 AND e.attempt = m.attempt
                   WHERE ended IS NULL AND ends_next IS NULL
               ), numbered AS (
                   SELECT *, row_number() OVER (ORDER BY id) AS number, count(*) OVER () AS total FROM activities
               )
               SELECT json_build_object('total', coalesce(max(total), 0), 'items', coalesce(json_agg(n ORDER BY id), '[]'))
                      AS "activities!: Json<Listed<Activity>>"
               FROM numbered n WHERE number <= $2 OR number > total - $2"#,
            self.id_of(key),
            i64::from(each_end),
        );
        Ok(row.fetch_one(self.pool()).await?.0)
    }

    /// The latest distinct messages of a level. A failed action is left to `activities`.
    pub async fn remarks(&self, key: &TaskKey, level: Level, most: u16) -> Result<Listed<Remark>> {
        // The log has only the first line of what ended an attempt.
        let row = sqlx::query_scalar!(
            r#"WITH said AS (
                   SELECT attempt, message, timestamp FROM execution_logs
                   WHERE task_id = $1 AND level = $2 AND NOT metadata ? 'tool'
                     AND NOT (metadata ? 'command' AND duration IS NOT NULL)
                     AND NOT coalesce(nullif(metadata, '{}'), metadata_of_released_line(attempt, level, message)) ? 'attemptEnded'
                   UNION ALL
                   SELECT attempt, error, completed_at FROM task_execution
                   WHERE task_id = $1 AND error IS NOT NULL
                     AND $2 = CASE WHEN status IN ('failed', 'blocked') THEN 'error' ELSE 'warn' END
               ), latest AS (
                   SELECT message, max(attempt) AS attempt, count(*) AS times, max(timestamp) AS at, count(*) OVER () AS total
                   FROM said GROUP BY message ORDER BY at DESC LIMIT $3
               )
               SELECT json_build_object('total', coalesce(max(total), 0), 'items', coalesce(json_agg(latest ORDER BY at), '[]'))
                      AS "remarks!: Json<Listed<Remark>>" FROM latest"#,
            self.id_of(key),
            level.as_str(),
            i64::from(most),
        );
        Ok(row.fetch_one(self.pool()).await?.0)
    }
}
