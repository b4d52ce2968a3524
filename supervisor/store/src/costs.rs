//! Reading the ledger, and the history that estimates come from.

use chrono::NaiveDate;
use sentra_os::runtime::boxed;
use sentra_shared::estimate::Precedent;
use sentra_shared::id::{SessionId, TaskType};
use sentra_shared::money::Usd;
use serde::{Deserialize, Serialize};
use sqlx::types::{Json, Text};
use strum::{EnumString, IntoStaticStr, VariantNames};

use super::Store;
use crate::error::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Grouping {
    Task,
    Phase,
    Model,
    User,
    Day,
    Month,
}

/// The sums over some rows of the ledger. Users' scripts read these fields.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Costs {
    pub calls: u64,
    pub input_tokens: i64,
    pub output_tokens: i64,
    pub cache_write_tokens: i64,
    pub cache_read_tokens: i64,
    pub total_tokens: i64,
    pub cost_usd: Usd,
    pub failed_attempts_usd: Usd,
    pub cache_savings_usd: Usd,
    /// The part of the cost that is for models with no price.
    pub unpriced_usd: Usd,
    pub lower_bound: bool,
}

#[derive(Debug, Deserialize)]
pub struct Group {
    /// `None` for calls with no task, phase or user.
    pub name: Option<String>,
    #[serde(flatten)]
    pub costs: Costs,
}

/// What some conversations have cost.
#[derive(Debug, Clone, Copy)]
pub struct Spent {
    pub cost: Usd,
    pub is_lower_bound: bool,
}

impl Store {
    /// The groups, days and months in order and others dearest first, and their total.
    #[boxed]
    pub async fn costs(
        &self,
        by: Grouping,
        since: Option<NaiveDate>,
    ) -> Result<(Vec<Group>, Costs)> {
        let rows = sqlx::query_scalar!(
            r#"WITH wasted AS (
                   -- An interrupted attempt shares the fate of the one that went on from it.
                   SELECT task_id, attempt FROM task_execution e
                   WHERE project_id = $1 AND status <> 'completed' AND (
                       SELECT status FROM task_execution
                       WHERE task_id = e.task_id AND attempt >= e.attempt AND status <> 'interrupted'
                       ORDER BY attempt LIMIT 1) IN ('failed', 'cancelled', 'blocked')
               ), named AS (
                   SELECT u.*, wasted.task_id IS NOT NULL AS is_wasted,
                          CASE $2 WHEN 'task' THEN CASE WHEN u.task_id IS NOT NULL THEN split_part(u.task_id, '/', 2)
                                                        WHEN scope IN (SELECT scope FROM planning_scopes WHERE project_id = $1)
                                                        THEN '(planning)' END
                                  WHEN 'phase' THEN phase
                                  WHEN 'model' THEN model
                                  WHEN 'user' THEN user_id
                                  WHEN 'day' THEN to_char(timestamp AT TIME ZONE 'UTC', 'YYYY-MM-DD')
                                  ELSE to_char(timestamp AT TIME ZONE 'UTC', 'YYYY-MM') END AS name
                   FROM token_usage u LEFT JOIN wasted USING (task_id, attempt)
                   WHERE project_id = $1 AND timestamp >= coalesce($3::date::timestamp AT TIME ZONE 'UTC', '-infinity')
               )
               SELECT json_build_object(
                   'name', name,
                   'calls', coalesce(sum(calls) FILTER (WHERE kind <> 'adjustment'), 0),
                   'input_tokens', coalesce(sum(input_tokens), 0),
                   'output_tokens', coalesce(sum(output_tokens), 0),
                   'cache_write_tokens', coalesce(sum(cache_write_tokens), 0),
                   'cache_read_tokens', coalesce(sum(cache_read_tokens), 0),
                   'total_tokens', coalesce(sum(total_tokens), 0),
                   'cost_usd', coalesce(sum(estimated_cost), 0)::text,
                   'failed_attempts_usd', coalesce(sum(estimated_cost) FILTER (WHERE is_wasted), 0)::text,
                   'cache_savings_usd', coalesce(sum(cache_savings), 0)::text,
                   'unpriced_usd', coalesce(sum(estimated_cost) FILTER (WHERE NOT priced), 0)::text,
                   'lower_bound', coalesce(bool_or(NOT confirmed), false)) AS "group!: Json<Group>"
               FROM named GROUP BY ROLLUP (name)
               ORDER BY grouping(name), CASE WHEN $2 IN ('day', 'month') THEN name END, sum(estimated_cost) DESC, name"#,
            self.project.as_str(),
            <&str>::from(by),
            since,
        );
        let mut groups: Vec<_> =
            rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect();
        let total = groups.pop().map(|total| total.costs).unwrap_or_default();
        Ok((groups, total))
    }

    /// Notes that the calls in this scope of the ledger are the planner's. Safe to repeat.
    pub async fn note_planning(&self, scope: &str) -> Result<()> {
        let noted = sqlx::query!(
            "INSERT INTO planning_scopes VALUES ($1, $2) ON CONFLICT DO NOTHING",
            self.project.as_str(),
            scope,
        );
        noted.execute(self.pool()).await?;
        Ok(())
    }

    pub async fn spent_in(&self, sessions: &[SessionId]) -> Result<Spent> {
        let row = sqlx::query!(
            r#"SELECT coalesce(sum(estimated_cost), 0) AS "cost!", coalesce(bool_or(NOT confirmed), false) AS "is_lower_bound!"
               FROM token_usage WHERE session_id = ANY ($2) AND project_id || '' = $1"#,
            self.project.as_str(),
            &sessions.iter().map(|session| session.0.clone()).collect::<Vec<_>>(),
        );
        let row = row.fetch_one(self.pool()).await?;
        Ok(Spent { cost: row.cost.into(), is_lower_bound: row.is_lower_bound })
    }

    /// The latest thousand completed tasks, with the time and the cost of all their attempts.
    pub async fn precedents(&self) -> Result<Vec<Precedent>> {
        let rows = sqlx::query!(
            r#"SELECT type AS "kind: Text<TaskType>", needs_agent(options, subtasks) AS "had_agent!",
                      (SELECT sum(extract(epoch FROM e.completed_at - e.started_at))
                       FROM task_execution e WHERE task_id = t.id) AS seconds,
                      coalesce((SELECT spent FROM task_spend WHERE task_id = t.id), 0) AS "cost!"
               FROM (SELECT DISTINCT task_id FROM (SELECT task_id FROM task_execution WHERE project_id = $1 AND status = 'completed'
                                                   ORDER BY id DESC LIMIT 1000) attempts) latest
               CROSS JOIN LATERAL (SELECT * FROM tasks WHERE id = latest.task_id LIMIT 1) t
               WHERE status = 'completed' AND other_agent(options, subtasks) IS NULL"#,
            self.project.as_str(),
        );
        let precedents = rows.fetch_all(self.pool()).await?.into_iter().filter_map(|row| {
            Some(Precedent {
                kind: row.kind.0,
                had_agent: row.had_agent,
                seconds: row.seconds?,
                cost: row.cost,
            })
        });
        Ok(precedents.collect())
    }
}
