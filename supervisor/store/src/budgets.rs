//! Budgets and their alerts.

use rust_decimal::Decimal;
use sentra_os::runtime::boxed;
use sentra_shared::budget::{Alert, Budget, Standing};
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use serde_json::json;
use sqlx::types::Json;

use super::{Action, Store, Wakeup, Wanted};
use crate::error::Result;

impl Store {
    #[boxed]
    pub async fn standing(&self) -> Result<Standing> {
        let standing = sqlx::query_scalar!(
            r#"SELECT budget_standing($1) AS "standing!: Json<Standing>""#,
            self.project.as_str()
        );
        Ok(standing.fetch_one(self.pool()).await?.0)
    }

    /// Sets or clears the monthly budget. With no `alert_percent`, the threshold stays as it is.
    #[boxed]
    pub async fn set_budget(
        &self,
        limit: Option<Usd>,
        alert_percent: Option<Decimal>,
    ) -> Result<()> {
        let mut tx = self.lock().await?.tx;
        sqlx::query!(
            "WITH cleared AS (DELETE FROM project_budgets WHERE project_id = $1 AND $2::numeric IS NULL)
             INSERT INTO project_budgets AS b (project_id, monthly_budget, alert_threshold)
             SELECT $1, $2, coalesce($3::numeric, 80) WHERE $2 IS NOT NULL
             ON CONFLICT (project_id) DO UPDATE
             SET monthly_budget = $2, alert_threshold = coalesce($3, b.alert_threshold)",
            self.project.as_str(),
            limit.map(|limit| limit.0),
            alert_percent,
        )
        .execute(&mut *tx)
        .await?;
        self.audit_in(&mut tx, Action::BudgetSet, None, &json!({ "budget": limit })).await?;
        self.release_for_budget(&mut tx, None).await?;
        Ok(tx.commit().await?)
    }

    /// Sets or clears one task's `budget_usd`, whether it has started or not.
    #[boxed]
    pub async fn set_task_budget(&self, key: &TaskKey, limit: Option<Usd>) -> Result<()> {
        let mut tx = self.lock().await?.tx;
        sqlx::query!(
            "UPDATE tasks SET options = jsonb_strip_nulls(options || $2) WHERE id = $1",
            self.id_of(key),
            json!({ "budget_usd": limit }),
        )
        .execute(&mut *tx)
        .await?;
        self.audit_in(&mut tx, Action::BudgetSet, Some(key), &json!({ "budget": limit })).await?;
        self.release_for_budget(&mut tx, None).await?;
        self.announce(&mut tx, Wakeup::Steering).await?;
        Ok(tx.commit().await?)
    }

    /// Makes ready again each task that was stopped by a cap and has money now. Only a `run` knows
    /// which other agents may work under a budget.
    pub(super) async fn release_for_budget(
        &self,
        tx: &mut sqlx::PgConnection,
        run: Option<&Wanted<'_>>,
    ) -> Result<()> {
        sqlx::query!(
            "WITH released AS (
                 UPDATE tasks t SET status = 'pending', status_cause = 'there is money again', error = NULL
                 WHERE project_id = $1 AND blocked_reason = 'budget'
                   AND NOT EXISTS (
                       SELECT FROM project_budgets b
                       WHERE project_id = $1 AND monthly_budget <= coalesce(
                           (SELECT spent FROM monthly_spend WHERE project_id = $1 AND month = budget_month(now())), 0))
                   AND ((options->>'budget_usd')::numeric
                        > coalesce((SELECT spent FROM task_spend WHERE task_id = t.id), 0)) IS NOT FALSE
                   AND (other_agent(options, subtasks) IS NULL OR options->>'agent' = ANY ($2)
                        OR NOT ($3 OR options ? 'budget_usd' OR EXISTS (SELECT FROM project_budgets WHERE project_id = $1)))
                 RETURNING id)
             SELECT settle_tasks(array_agg(id)) FROM released",
            self.project.as_str(),
            run.map_or(&[][..], |run| run.uncapped_agents),
            run.is_some_and(|run| run.allowance.is_some()),
        )
        .execute(tx)
        .await?;
        Ok(())
    }

    /// Writes the alert to `audit_log`, unless anybody has this month for that amount. True if new.
    pub async fn raise(&self, alert: Alert, standing: &Standing, budget: Budget) -> Result<bool> {
        let share = if alert == Alert::BudgetWarning {
            budget.alert_percent / Decimal::ONE_HUNDRED
        } else {
            Decimal::ONE
        };
        let metadata = json!({
            "projectId": self.project, "cap": "month", "month": standing.month,
            "spent": standing.spent, "budget": budget.limit, "threshold": Usd(budget.alert_percent),
        });
        let raised = sqlx::query!(
            "WITH first AS (INSERT INTO budget_alerts VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING 1)
             INSERT INTO audit_log (project_id, action, actor, metadata)
             SELECT $1, $3, $5, $6 FROM first, pg_notify('sentra', $1 || ' steering')",
            self.project.as_str(),
            standing.month,
            <&str>::from(alert),
            budget.limit.0 * share,
            self.actor,
            metadata,
        );
        Ok(raised.execute(self.pool()).await?.rows_affected() == 1)
    }
}
