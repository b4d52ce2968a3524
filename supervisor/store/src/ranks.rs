//! Keeping each task's inherited priority and chain of remaining work up to date.

use std::collections::HashMap;
use std::time::Duration;

use sentra_shared::estimate::Estimates;
use sentra_shared::id::{TaskKey, TaskType};
use sentra_shared::rank::{Rank, ranks};
use sentra_shared::task::Priority;
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::{Json, Text};

use super::Store;
use crate::error::Result;

impl Store {
    /// Ranks the tasks that have changed, and all that they wait for.
    pub(super) async fn rank(&self, tx: &mut PgConnection) -> Result<()> {
        let estimates = self.estimates_in(tx).await?;
        let rows = sqlx::query!(
            r#"SELECT id AS "id!", type AS "kind!: Text<TaskType>", priority AS "priority!: Text<Priority>",
                      needs AS "needs!", needs_agent AS "needs_agent!", own_seconds, behind_seconds AS "behind_seconds!"
               FROM unranked($1)"#,
            self.project.as_str(),
        );
        let rows = rows.fetch_all(&mut *tx).await?;
        let seconds = |seconds: f64| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        let places: HashMap<_, _> =
            rows.iter().enumerate().map(|(at, row)| (&row.id, at)).collect();
        let (mut behind, mut durations, mut dependencies) = (Vec::new(), Vec::new(), Vec::new());
        for row in &rows {
            behind.push(Rank { priority: row.priority.0, chain: seconds(row.behind_seconds) });
            durations.push(
                row.own_seconds
                    .map_or_else(|| estimates.usual_duration(&row.kind, row.needs_agent), seconds),
            );
            dependencies.push(row.needs.iter().filter_map(|id| places.get(id).copied()).collect());
        }
        let ranked = ranks(behind, &durations, &dependencies);
        let (priorities, chains): (Vec<_>, Vec<_>) =
            ranked.iter().map(|rank| (rank.priority.to_string(), rank.chain.as_secs_f64())).unzip();
        let ids: Vec<_> = rows.into_iter().map(|row| row.id).collect();
        sqlx::query!("SELECT set_ranks($1, $2, $3)", &ids, &priorities, &chains)
            .execute(tx)
            .await?;
        Ok(())
    }

    pub(super) async fn estimates_in(&self, tx: &mut PgConnection) -> Result<Estimates> {
        let stored = sqlx::query_scalar!(
            r#"SELECT estimates AS "estimates: Json<Estimates>" FROM projects WHERE id = $1"#,
            self.project.as_str(),
        );
        Ok(stored.fetch_one(tx).await?.0)
    }

    /// Lets the project's history into the ranks. All tasks get it at once, so that equal ones stay equal.
    pub async fn renew_estimates(&self) -> Result<()> {
        let estimates = Estimates::of(&self.precedents().await?);
        let mut tx = self.lock().await?.tx;
        if estimates.has_moved_from(&self.estimates_in(&mut tx).await?) {
            sqlx::query!(
                "WITH kept AS (UPDATE projects SET estimates = $2 WHERE id = $1)
                 UPDATE tasks SET chain_seconds = NULL
                 WHERE project_id = $1 AND status IN ('pending', 'scheduled', 'blocked', 'on_hold', 'running')",
                self.project.as_str(),
                json!(estimates),
            )
            .execute(&mut *tx)
            .await?;
        }
        Ok(tx.commit().await?)
    }

    /// How many ready tasks go before this one.
    pub async fn ready_ahead_of(&self, key: &TaskKey) -> Result<i64> {
        let ahead = sqlx::query_scalar!(
            r#"SELECT count(*) AS "ahead!" FROM tasks own JOIN tasks t USING (project_id)
               WHERE own.id = $1 AND t.status = 'pending'
                 AND (t.score, t.chain_seconds, own.position) > (own.score, own.chain_seconds, t.position)"#,
            self.id_of(key),
        );
        Ok(ahead.fetch_one(self.pool()).await?)
    }

    /// Brings start times, scores and ranks up to now, for a command that shows them while no run does.
    pub async fn renew_scores(&self) -> Result<()> {
        let mut tx = self.lock().await?.tx;
        sqlx::query!("SELECT FROM catch_up($1)", self.project.as_str()).execute(&mut *tx).await?;
        self.rank(&mut tx).await?;
        Ok(tx.commit().await?)
    }
}
