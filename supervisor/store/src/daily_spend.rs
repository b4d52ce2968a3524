//! The sums that triggers keep of the ledger. Reading them takes no longer as the ledger grows.

use std::collections::HashMap;

use chrono::{DateTime, NaiveDate, Utc};
use rust_decimal::Decimal;
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use serde::Serialize;
use sqlx::types::Text;
use utoipa::ToSchema;

use super::Store;
use crate::error::Result;

pub struct DailySpend {
    pub day: NaiveDate,
    pub model: Option<String>,
    pub phase: Option<String>,
    pub cost: Usd,
}

#[derive(Serialize, ToSchema)]
pub struct TaskSpend {
    pub key: TaskKey,
    pub title: String,
    pub cost: Usd,
}

impl Store {
    pub async fn daily_spend(&self, since: NaiveDate) -> Result<Vec<DailySpend>> {
        let rows = sqlx::query_as!(
            DailySpend,
            "SELECT day, nullif(model, '') AS model, nullif(phase, '') AS phase, spent AS cost
             FROM daily_spend WHERE project_id = $1 AND day >= $2 AND spent <> 0",
            self.project.as_str(),
            since,
        );
        Ok(rows.fetch_all(self.pool()).await?)
    }

    /// Dollars a day, over the last seven.
    pub async fn burn_rate(&self) -> Result<Usd> {
        let week = sqlx::query_scalar!(
            r#"SELECT (SELECT coalesce(sum(spent), 0) FROM daily_spend WHERE project_id = $1 AND day > first_day)
                    + (SELECT coalesce(sum(estimated_cost), 0) FROM token_usage
                       WHERE project_id = $1 AND timestamp > now() - interval '168 hours'
                         AND timestamp < (first_day + 1)::timestamp AT TIME ZONE 'UTC') AS "week!"
               FROM (SELECT (now() AT TIME ZONE 'UTC')::date - 7 AS first_day) began"#,
            self.project.as_str(),
        );
        Ok(Usd(week.fetch_one(self.pool()).await? / Decimal::from(7)))
    }

    pub async fn dearest_tasks(&self, limit: u32) -> Result<Vec<TaskSpend>> {
        let rows = sqlx::query!(
            r#"SELECT split_part(task_id, '/', 2) AS "key!: Text<TaskKey>", spent,
                      coalesce((SELECT title FROM tasks WHERE id = task_id), '') AS "title!"
               FROM (SELECT * FROM task_spend WHERE starts_with(task_id, $1) AND spent > 0
                     ORDER BY spent DESC, task_id LIMIT $2) dearest
               ORDER BY spent DESC, task_id"#,
            format!("{}/", self.project),
            i64::from(limit),
        );
        let rows =
            rows.map(|row| TaskSpend { key: row.key.0, title: row.title, cost: row.spent.into() });
        Ok(rows.fetch_all(self.pool()).await?)
    }

    pub async fn has_unconfirmed_calls(&self, since: Option<DateTime<Utc>>) -> Result<bool> {
        let found = sqlx::query_scalar!(
            r#"SELECT EXISTS (SELECT FROM token_usage
                              WHERE NOT confirmed AND project_id || '' = $1 AND (timestamp >= $2) IS NOT FALSE) AS "found!""#,
            self.project.as_str(),
            since,
        );
        Ok(found.fetch_one(self.pool()).await?)
    }

    /// What each of a task's attempts has cost, by its number.
    pub async fn attempt_costs(&self, key: &TaskKey) -> Result<HashMap<u32, Usd>> {
        let rows = sqlx::query!(
            r#"SELECT attempt AS "attempt!", sum(estimated_cost) AS "cost!" FROM token_usage
               WHERE task_id = $1 AND attempt IS NOT NULL GROUP BY 1"#,
            self.id_of(key),
        );
        let rows = rows.fetch_all(self.pool()).await?;
        Ok(rows.into_iter().map(|row| (row.attempt.unsigned_abs(), row.cost.into())).collect())
    }
}
