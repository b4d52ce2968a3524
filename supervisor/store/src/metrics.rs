//! The counts and sums that metrics are made from.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate, Utc};
use sentra_input::config::scheduling::{Queue, Scheduling};
use sentra_shared::money::Usd;
use sentra_shared::state::AttemptStatus;
use serde::Deserialize;
use sqlx::types::Json;

use super::Store;
use crate::error::Result;

/// The sums over the tasks of one type and queue that ended in one way on one day.
#[derive(Debug)]
pub struct Ended {
    pub day: NaiveDate,
    pub kind: String,
    pub is_completed: bool,
    pub has_sla: bool,
    pub tasks: i64,
    pub retried: i64,
    pub blocked: i64,
    pub queue_seconds: f64,
    pub cycle_seconds: f64,
    pub work_seconds: f64,
}

/// All that the metrics of a window are made from.
#[derive(Debug)]
pub struct Counts {
    pub since: DateTime<Utc>,
    pub ended: Vec<Ended>,
    pub completed_late: i64,
    pub open: i64,
    /// Blocked now, by more than a wait for others.
    pub stuck: i64,
    pub open_past_sla: i64,
}

/// What a scrape shows besides the tasks, the machines, the budget and the breaker.
#[derive(Debug, Deserialize)]
pub struct Readings {
    pub attempts: BTreeMap<AttemptStatus, u64>,
    pub models: Vec<ModelTotals>,
    pub open_escalations: u64,
    pub merge_queue: u64,
}

#[derive(Debug, Deserialize)]
pub struct ModelTotals {
    pub model: String,
    pub spent: Usd,
    pub input: i64,
    pub output: i64,
    pub cache_write: i64,
    pub cache_read: i64,
}

impl Store {
    /// Over the last `days` times 24 hours.
    pub async fn counts_over(&self, days: u32, config: &Scheduling) -> Result<Counts> {
        let sla = |queue: &Queue| Some((queue.name.clone(), queue.sla?.as_secs_f64()));
        let (queues, seconds): (Vec<_>, Vec<_>) = config.queues.iter().filter_map(sla).unzip();
        let mut tx = self.pool().begin().await?;
        // One snapshot, so that a task that ends meanwhile is not counted both as open and as ended.
        sqlx::raw_sql(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
             SET LOCAL jit = off; SET LOCAL enable_seqscan = off; SET LOCAL max_parallel_workers_per_gather = 0",
        )
        .execute(&mut *tx)
        .await?;
        let counted = sqlx::query!(
            r#"WITH slas AS (SELECT * FROM unnest($3::text[], $4::float8[]) sla (name, seconds))
               SELECT since AS "since!",
                      (SELECT count(*) FROM tasks WHERE project_id = $1
                          AND status IN ('pending', 'scheduled', 'blocked', 'on_hold', 'running')) AS "open!",
                      (SELECT count(*) FROM tasks WHERE project_id = $1 AND blocked_reason <> 'dependency') AS "stuck!",
                      (SELECT coalesce(sum(late), 0)::bigint FROM slas, LATERAL (
                           SELECT count(*) AS late FROM task_figures
                           WHERE project_id = $1 AND is_completed AND queue <> '' AND queue = name
                             AND sla_seconds > seconds::numeric AND ended_at >= since) of_queue
                      ) AS "completed_late!",
                      (SELECT coalesce(sum(late), 0)::bigint FROM slas, LATERAL (
                           SELECT count(*) AS late FROM tasks
                           WHERE project_id = $1 AND options ? 'queue' AND options->>'queue' = name AND subtasks = '{}'
                             AND status NOT IN ('completed', 'failed', 'skipped', 'cancelled')
                             AND created_at < now() - make_interval(secs => seconds)
                             AND ((options->>'scheduled_for')::timestamptz < now() - make_interval(secs => seconds)) IS NOT FALSE) of_queue
                      ) AS "open_past_sla!"
               FROM (SELECT now() - make_interval(hours => 24 * $2) AS since) start"#,
            self.project.as_str(),
            days.cast_signed(),
            &queues,
            &seconds,
        );
        let counted = counted.fetch_one(&mut *tx).await?;
        let ended = sqlx::query_as!(
            Ended,
            r#"SELECT day AS "day!", type AS "kind!", is_completed AS "is_completed!", queue = ANY ($4) AS "has_sla!",
                      tasks AS "tasks!", retried AS "retried!", blocked AS "blocked!", queue_seconds::float8 AS "queue_seconds!",
                      cycle_seconds::float8 AS "cycle_seconds!", work_seconds::float8 AS "work_seconds!"
               FROM (SELECT * FROM daily_figures WHERE project_id = $1 AND day > $3 AND tasks > 0
                     UNION ALL
                     SELECT $1, $3, type, queue, is_completed,
                            count(*), count(*) FILTER (WHERE was_retried), count(*) FILTER (WHERE was_blocked),
                            sum(queue_seconds), sum(cycle_seconds), sum(work_seconds)
                     FROM task_figures
                     WHERE project_id = $1 AND ended_at >= $2 AND ended_at < ($3::date + 1)::timestamp AT TIME ZONE 'UTC'
                     GROUP BY type, queue, is_completed) days"#,
            self.project.as_str(),
            counted.since,
            counted.since.date_naive(),
            &queues,
        );
        let ended = ended.fetch_all(&mut *tx).await?;
        tx.commit().await?;
        Ok(Counts {
            since: counted.since,
            ended,
            completed_late: counted.completed_late,
            open: counted.open,
            stuck: counted.stuck,
            open_past_sla: counted.open_past_sla,
        })
    }

    pub async fn readings(&self) -> Result<Readings> {
        let readings = sqlx::query_scalar!(
            r#"SELECT json_build_object(
                   'attempts', (SELECT coalesce(json_object_agg(status, attempts), '{}') FROM attempt_counts WHERE project_id = $1),
                   'models', ARRAY(
                       SELECT json_build_object(
                           'model', coalesce(nullif(model, ''), 'unknown'), 'spent', round(sum(spent), 10)::text,
                           'input', sum(input_tokens), 'output', sum(output_tokens),
                           'cache_write', sum(cache_write_tokens), 'cache_read', sum(cache_read_tokens))
                       FROM daily_spend WHERE project_id = $1
                       GROUP BY coalesce(nullif(model, ''), 'unknown') ORDER BY min(model)),
                   'open_escalations', (SELECT count(*) FROM escalations
                                        WHERE project_id = $1 AND resolved_at IS NULL AND cleared_at IS NULL),
                   'merge_queue', (SELECT count(*) FROM merge_queue WHERE project_id = $1)
               ) AS "readings!: Json<Readings>""#,
            self.project.as_str(),
        );
        Ok(readings.fetch_one(self.pool()).await?.0)
    }
}
