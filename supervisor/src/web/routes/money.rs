//! Costs and budgets.

use axum::Json;
use axum::http::StatusCode;
use rust_decimal::Decimal;
use sentra_shared::money::Usd;
use serde::Deserialize;
use utoipa::ToSchema;

use super::steering::as_it_is_now;
use crate::view::{CostsView, TaskView};
use crate::web::request::{Named, ProjectPath, Sent, TaskPath};
use crate::web::site::Site;
use crate::web::{Answer, Refusal};

/// Show the month's spending
#[utoipa::path(get, path = "/api/projects/{id}/costs", tag = "money", params(ProjectPath), responses((status = OK, description = "The costs", body = CostsView)))]
pub async fn costs(site: Site) -> Answer<Json<CostsView>> {
    Ok(Json(CostsView::of(&site.store).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MonthlyBudget {
    #[schema(minimum = 0, maximum = 1_000_000_000)]
    usd: f64,
    /// Warn when this share is spent; 80 unless it was set before.
    #[schema(minimum = 1, maximum = 100)]
    alert_percent: Option<f64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TaskBudget {
    #[schema(minimum = 0, maximum = 1_000_000_000)]
    usd: f64,
}

/// Printing a JSON number gives back the digits that were sent, up to fifteen of them.
fn exact(number: f64) -> Option<Decimal> {
    number.to_string().parse().ok()
}

fn dollars(number: f64) -> Answer<Usd> {
    let digits = exact(number).map(|amount| amount.round_dp(15).to_string()).unwrap_or_default();
    digits.parse().map_err(|cause| Refusal::bad(format!("usd: {cause}")))
}

/// Set the budget for each calendar month
#[utoipa::path(put, path = "/api/projects/{id}/budget", tag = "money", params(ProjectPath), request_body = MonthlyBudget,
    responses((status = NO_CONTENT, description = "It is set")))]
pub async fn set_budget(site: Site, Sent(budget): Sent<MonthlyBudget>) -> Answer<StatusCode> {
    let percent = |number| {
        let allowed = exact(number).filter(|_| (1.0..=100.0).contains(&number));
        allowed.ok_or_else(|| Refusal::bad("alert_percent: give a percentage from 1 to 100"))
    };
    let store = &site.store;
    store
        .set_budget(Some(dollars(budget.usd)?), budget.alert_percent.map(percent).transpose()?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove the monthly budget
#[utoipa::path(delete, path = "/api/projects/{id}/budget", tag = "money", params(ProjectPath), responses((status = NO_CONTENT, description = "There is none")))]
pub async fn clear_budget(site: Site) -> Answer<StatusCode> {
    site.store.set_budget(None, None).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Set a task's own budget
#[utoipa::path(put, path = "/api/projects/{id}/tasks/{key}/budget", tag = "money", params(TaskPath), request_body = TaskBudget,
    responses((status = OK, description = "The task as it is now", body = TaskView)))]
pub async fn set_task_budget(named: Named, Sent(budget): Sent<TaskBudget>) -> Answer {
    let Named(site, task) = &named;
    site.store.set_task_budget(&task.key, Some(dollars(budget.usd)?)).await?;
    as_it_is_now(named).await
}

/// Remove a task's own budget
#[utoipa::path(delete, path = "/api/projects/{id}/tasks/{key}/budget", tag = "money", params(TaskPath),
    responses((status = OK, description = "The task as it is now", body = TaskView)))]
pub async fn clear_task_budget(named: Named) -> Answer {
    let Named(site, task) = &named;
    site.store.set_task_budget(&task.key, None).await?;
    as_it_is_now(named).await
}
