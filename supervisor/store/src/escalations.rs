//! Escalations. They are derived from the tasks' states, so one is raised once and clears by itself.

use chrono::{DateTime, Utc};
use sentra_input::config::scheduling::Scheduling;
use sentra_os::runtime::boxed;
use sentra_shared::id::TaskKey;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sqlx::types::Json;

use super::Store;
use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy, Serialize, Deserialize, strum::Display, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Reason {
    #[serde(rename = "blocked_over_24h")]
    #[strum(serialize = "blocked_over_24h")]
    BlockedOver24h,
    RetriesExhausted,
    SlaAtRisk,
    UnrecoverableError,
    DependencyConflict,
    Requested,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, strum::Display, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Urgency {
    Normal,
    High,
    Critical,
}

/// Users' scripts read these fields.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Escalation {
    pub id: i64,
    pub key: TaskKey,
    pub reason: Reason,
    pub urgency: Urgency,
    pub context: Value,
    pub suggested_action: String,
    pub escalated_to: String,
    pub deadline: DateTime<Utc>,
    pub raised_at: DateTime<Utc>,
    pub resolved_at: Option<DateTime<Utc>>,
    pub resolved_by: Option<String>,
    pub resolution: Option<String>,
}

impl Store {
    /// Clears those whose cause is gone, and raises, publishes and returns the new ones.
    #[boxed]
    pub async fn review_escalations(&self, config: &Scheduling) -> Result<Vec<Escalation>> {
        let slas = config
            .queues
            .iter()
            .filter_map(|queue| Some((queue.name.clone(), json!(queue.sla?.as_secs_f64()))));
        let mut tx = self.pool().begin().await?;
        // A plan that was made while the tables were small must still do when they are large.
        sqlx::raw_sql("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
            .execute(&mut *tx)
            .await?;
        // Reviews take turns, but not on the project's lock, for which claims would wait.
        sqlx::query!(
            "SELECT pg_advisory_xact_lock(hashtext('sentra escalations'), hashtext($1))",
            self.project.as_str(),
        )
        .execute(&mut *tx)
        .await?;
        let raised = sqlx::query_file_scalar!(
            "src/review_escalations.sql",
            self.project.as_str(),
            Value::Object(slas.collect::<Map<_, _>>()),
            config.escalate_to,
        );
        let raised: Vec<Escalation> =
            raised.fetch_all(&mut *tx).await?.into_iter().map(|row| row.0).collect();
        if !raised.is_empty() {
            sqlx::query!(
                "SELECT publish($1, $1 || '/' || (value->>'key'), 'escalation.raised',
                                jsonb_build_object('escalation', value), true)
                 FROM jsonb_array_elements($2)",
                self.project.as_str(),
                json!(raised),
            )
            .execute(&mut *tx)
            .await?;
        }
        tx.commit().await?;
        Ok(raised)
    }

    /// A number that moves with each change of a task's state, in any project.
    pub async fn last_change(&self) -> Result<Option<i64>> {
        Ok(sqlx::query_scalar!("SELECT max(id) FROM task_history").fetch_one(self.pool()).await?)
    }

    /// The most pressing first.
    pub async fn escalations(&self, with_resolved: bool) -> Result<Vec<Escalation>> {
        self.escalations_from(with_resolved, 0, None).await
    }

    #[boxed]
    pub async fn escalations_from(
        &self,
        with_resolved: bool,
        skipped: u32,
        limit: Option<u32>,
    ) -> Result<Vec<Escalation>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_jsonb(e) || jsonb_build_object('key', split_part(task_id, '/', 2)) AS "row!: Json<Escalation>"
               FROM (SELECT * FROM escalations WHERE project_id = $1 AND ($2 OR (resolved_at IS NULL AND cleared_at IS NULL))
                     ORDER BY resolved_at DESC, deadline, id OFFSET $3 LIMIT $4) e
               ORDER BY resolved_at DESC, deadline, id"#,
            self.project.as_str(),
            with_resolved,
            i64::from(skipped),
            limit.map(i64::from),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    pub async fn count_open_escalations(&self) -> Result<usize> {
        let count = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM escalations
               WHERE project_id = $1 AND resolved_at IS NULL AND cleared_at IS NULL"#,
            self.project.as_str(),
        );
        Ok(count.fetch_one(self.pool()).await? as usize)
    }

    /// Resolves all of them, or none.
    pub async fn resolve_escalations(&self, ids: &[i64], note: Option<&str>) -> Result<()> {
        let unknown = sqlx::query_scalar!(
            "WITH unknown AS (
                 SELECT min(named) AS id FROM unnest($2::bigint[]) named
                 WHERE NOT EXISTS (SELECT FROM escalations WHERE id = named AND project_id = $1)
             ), resolved AS (
                 UPDATE escalations SET resolved_at = scheduling_time(), resolved_by = $3, resolution = $4
                 WHERE project_id = $1 AND id = ANY ($2) AND resolved_at IS NULL AND (SELECT id FROM unknown) IS NULL)
             SELECT id FROM unknown",
            self.project.as_str(),
            ids,
            self.actor,
            note,
        );
        unknown.fetch_one(self.pool()).await?.map_or(Ok(()), |id| {
            Err(Error::input(format!("there is no escalation {id}"))
                .hint("`sentra escalations` lists them."))
        })
    }
}
