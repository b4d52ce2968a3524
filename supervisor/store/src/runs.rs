//! The record of runs, and the sums over what some of them did.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_shared::state::Status;
use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use strum::{Display, IntoStaticStr};
use uuid::Uuid;

use super::Store;
use crate::error::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, Display, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum RunStatus {
    Running,
    Finished,
    /// It ended in order, with work that it could not do.
    Stopped,
    Failed,
    /// It fell silent with no word of its end.
    Killed,
}

/// A row of `runs`. Users' scripts read these fields.
#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
    pub id: Uuid,
    pub machine: String,
    pub status: RunStatus,
    pub cause: Option<String>,
    pub started_at: DateTime<Utc>,
    /// Its end, or else its last sign of life.
    pub until: DateTime<Utc>,
}

/// The first tasks of a kind, and how many there are.
#[derive(Debug, Deserialize)]
pub struct Selection {
    pub keys: Vec<TaskKey>,
    pub total: usize,
}

/// What some runs did.
#[derive(Debug, Deserialize)]
pub struct Harvest {
    pub attempts: usize,
    pub attempt_seconds: f64,
    pub cost: Usd,
    pub cost_is_lower_bound: bool,
    /// Where the tasks that they worked on stand now.
    pub counts: BTreeMap<Status, usize>,
    pub completed: Selection,
    pub merged: usize,
    pub flagged: Selection,
    pub investigations: Selection,
    /// Of the whole project, since an older failure still needs its person.
    pub stuck: Selection,
    pub held_up: usize,
}

impl Store {
    /// Records that a run has begun, or that it still lives.
    pub async fn note_run(&self, id: Uuid, lease: Duration) -> Result<()> {
        sqlx::query!(
            "INSERT INTO runs (id, project_id, machine, alive_until)
             VALUES ($1, $2, $3, clock_timestamp() + make_interval(secs => $4))
             ON CONFLICT (id) DO UPDATE SET heartbeat_at = EXCLUDED.heartbeat_at, alive_until = EXCLUDED.alive_until",
            id,
            self.project.as_str(),
            self.machine,
            lease.as_secs_f64(),
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    pub async fn end_run(&self, id: Uuid, ending: RunStatus, cause: Option<&str>) -> Result<()> {
        sqlx::query!(
            "UPDATE runs SET ended_at = clock_timestamp(), ending = $2, cause = $3 WHERE id = $1",
            id,
            <&str>::from(ending),
            cause,
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// The mode of the latest attempt, if tasks from before it are still to be done.
    pub async fn unfinished_delivery(&self) -> Result<Option<String>> {
        let mode = sqlx::query_scalar!(
            "SELECT metadata->>'deliver' FROM (
                 SELECT * FROM task_execution WHERE project_id = $1 AND metadata ? 'deliver' ORDER BY id DESC LIMIT 1) last
             WHERE EXISTS (SELECT FROM tasks WHERE project_id = $1 AND created_at <= last.started_at
                             AND status IN ('pending', 'scheduled', 'blocked', 'running'))",
            self.project.as_str(),
        );
        Ok(mode.fetch_optional(self.pool()).await?.flatten())
    }

    /// The latest runs that started an attempt.
    pub async fn working_runs(&self, most: u16) -> Result<Vec<Run>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT json_build_object(
                   'id', id, 'machine', machine, 'cause', cause, 'started_at', started_at, 'until', last_sign_of(r),
                   'status', coalesce(ending, CASE WHEN alive_until > now() THEN 'running' ELSE 'killed' END)
               ) AS "run!: Json<Run>"
               FROM runs r WHERE project_id = $1 AND EXISTS (SELECT FROM task_execution WHERE run_id = r.id)
               ORDER BY coalesce(ended_at, heartbeat_at) DESC LIMIT $2"#,
            self.project.as_str(),
            i64::from(most),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// Names at most `listed` tasks of each kind.
    pub async fn harvest(&self, runs: &[Run], listed: u16) -> Result<Harvest> {
        // A night may be newer than the statistics, so each join is one that no plan makes quadratic.
        let row = sqlx::query_scalar!(
            r#"WITH tried AS MATERIALIZED (
                   SELECT e.* FROM unnest($2::uuid[], $3::timestamptz[]) AS r (id, until), LATERAL (
                       SELECT task_id, attempt, status, completed_at,
                              least(completed_at, r.until) - started_at AS took
                       FROM task_execution WHERE run_id = r.id OFFSET 0) e
               ), touched AS MATERIALIZED (
                   SELECT t.*, done_at
                   FROM (SELECT task_id, max(completed_at) FILTER (WHERE status = 'completed') AS done_at
                         FROM tried GROUP BY task_id) own,
                        LATERAL (SELECT key, type, status, outcome->'warnings' <> '[]' AS is_flagged,
                                        jsonb_typeof(outcome->'merged') = 'object' AS is_merged
                                 FROM tasks WHERE id = own.task_id LIMIT 1) t
               ), done AS (
                   SELECT * FROM touched WHERE status = 'completed' AND done_at IS NOT NULL
               ), stuck AS (
                   SELECT key, priority, position FROM tasks t
                   WHERE project_id = $1 AND (
                       status = 'failed' OR blocked_reason IN ('budget', 'conflict', 'permission', 'interrupted')
                       OR status = 'cancelled' AND EXISTS (
                           SELECT FROM task_dependencies d WHERE depends_on = t.id
                              AND (SELECT blocked_reason FROM tasks WHERE id = d.task_id) = 'dependency_failed'))
               ), spent AS (
                   SELECT coalesce(sum(cost), 0) AS cost, coalesce(bool_or(unconfirmed), false) AS unconfirmed
                   FROM tried, LATERAL (
                       SELECT sum(estimated_cost) AS cost, bool_or(NOT confirmed) AS unconfirmed
                       FROM token_usage WHERE task_id = tried.task_id AND attempt = tried.attempt) u
               )
               SELECT json_build_object(
                   'attempts', (SELECT count(*) FROM tried),
                   'attempt_seconds', (SELECT coalesce(round(extract(epoch FROM sum(greatest(took, '0'))), 3), 0) FROM tried),
                   'cost', cost::text,
                   'cost_is_lower_bound', unconfirmed,
                   'counts', (SELECT coalesce(json_object_agg(status, n), '{}')
                              FROM (SELECT status, count(*) AS n FROM touched GROUP BY status) counted),
                   'completed', json_build_object(
                       'total', (SELECT count(*) FROM done),
                       'keys', ARRAY(SELECT key FROM done ORDER BY done_at LIMIT $4)),
                   'merged', (SELECT count(*) FROM done WHERE is_merged),
                   'flagged', json_build_object(
                       'total', (SELECT count(*) FROM done WHERE is_flagged),
                       'keys', ARRAY(SELECT key FROM done WHERE is_flagged ORDER BY done_at LIMIT $4)),
                   'investigations', json_build_object(
                       'total', (SELECT count(*) FROM done WHERE type = 'investigation'),
                       'keys', ARRAY(SELECT key FROM done WHERE type = 'investigation' ORDER BY done_at LIMIT $4)),
                   'stuck', json_build_object(
                       'total', (SELECT count(*) FROM stuck),
                       'keys', ARRAY(SELECT key FROM stuck ORDER BY priority DESC, position LIMIT $4)),
                   'held_up', (SELECT count(*) FROM tasks WHERE project_id = $1 AND blocked_reason = 'dependency_failed')
               ) AS "harvest!: Json<Harvest>" FROM spent"#,
            self.project.as_str(),
            &runs.iter().map(|run| run.id).collect::<Vec<_>>(),
            &runs.iter().map(|run| run.until).collect::<Vec<_>>(),
            i64::from(listed),
        );
        Ok(row.fetch_one(self.pool()).await?.0)
    }
}
