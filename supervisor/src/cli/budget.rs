//! `budget`.

use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;
use sentra_engine::money::alerts::Alerts;
use sentra_engine::project::Project;
use sentra_engine::relay;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::money::Usd;
use sentra_shared::state::Status;
use sentra_store::Grouping;
use serde_json::json;

use super::args::{BudgetAction, Format};
use super::costs::PRICE_BASIS;
use crate::terminal;
use crate::view::{percent_used, runs_out};

pub async fn budget(action: BudgetAction) -> Result<()> {
    let project = Project::here().await?;
    match action {
        BudgetAction::Show(format) => report(&project, format).await,
        BudgetAction::Set { usd, alert, task: None } => set(&project, Some(usd), alert).await,
        BudgetAction::Clear { task: None } => set(&project, None, None).await,
        BudgetAction::Set { usd, task: Some(name), .. } => {
            set_for_task(&project, &name, Some(usd)).await
        }
        BudgetAction::Clear { task: Some(name) } => set_for_task(&project, &name, None).await,
    }
}

async fn set(project: &Project, limit: Option<Usd>, alert: Option<Decimal>) -> Result<()> {
    project.store.set_budget(limit, alert).await?;
    let standing = project.store.standing().await?;
    terminal::out(match standing.budget {
        None => format!("{} has no monthly budget.", project.id()),
        Some(budget) => format!(
            "{} may spend {} a month, with a warning at {}%. It has spent {} in {}.",
            project.id(),
            budget.limit,
            budget.alert_percent.normalize(),
            standing.spent,
            standing.month
        ),
    });
    Alerts::new(project).warn(&standing, &terminal::console()).await?;
    mention_run(project).await
}

async fn set_for_task(project: &Project, name: &str, limit: Option<Usd>) -> Result<()> {
    let task = project.store.task(name).await?;
    project.store.set_task_budget(&task.key, limit).await?;
    terminal::out(match limit {
        Some(limit) => {
            format!("{} may spend {limit} in all. It has spent {}.", task.key, task.cost)
        }
        None => format!("{} has no budget of its own.", task.key),
    });
    mention_run(project).await
}

pub async fn mention_run(project: &Project) -> Result<()> {
    let store = &project.store;
    if store.running().await?.is_empty() && store.counts(&[]).await?.contains_key(&Status::Pending)
    {
        terminal::note("`sentra run` starts what is ready.");
    }
    Ok(())
}

async fn report(project: &Project, format: Format) -> Result<()> {
    relay::deliver_spool(&project.home).await;
    let store = &project.store;
    let (commitments, burn, now) =
        (store.commitments().await?, store.burn_rate().await?, store.now().await?);
    let (standing, reserved) = (&commitments.standing, commitments.reserved);
    let month =
        store.costs(Grouping::Month, format!("{}-01", standing.month).parse().ok()).await?.1;
    let (budget, left) = (standing.budget, standing.left().map(|left| left.max(Usd::ZERO)));
    let used = percent_used(standing).map(|used| used.round_dp(1).normalize());
    let others = store.other_agents_used(standing.month_began()).await?;
    let runs_out = runs_out(standing, burn, now);
    if format.json {
        terminal::json(&json!({
            "project": project.id(),
            "month": standing.month,
            "budget_usd": budget.map(|budget| budget.limit),
            "alert_percent": budget.and_then(|budget| budget.alert_percent.to_f64()),
            "spent_usd": standing.spent,
            "percent_used": used.and_then(|used| used.to_f64()),
            "reserved_usd": reserved,
            "left_usd": left,
            "burn_usd_per_day": Usd(burn.0.round_dp(8)),
            "runs_out_on": runs_out,
            "failed_attempts_usd": month.failed_attempts_usd,
            "cache_savings_usd": month.cache_savings_usd,
            "lower_bound": month.lower_bound,
            "agents_of_unknown_cost": others,
            "basis": PRICE_BASIS,
        }));
        return Ok(());
    }
    let limit = |budget: sentra_shared::budget::Budget| {
        format!("{}, with a warning at {}%", budget.limit, budget.alert_percent.normalize())
    };
    let share = used.map(|used| format!(" ({used}%)")).unwrap_or_default();
    let outlook = match (left, runs_out) {
        (Some(left), _) if left == Usd::ZERO => {
            "it has; agents are stopped until it is raised or the month turns".to_owned()
        }
        (_, Some(day)) => format!("on {day}, at that rate"),
        _ => "not this month, at that rate".to_owned(),
    };
    let rows = [
        ("budget", Some(budget.map_or("none; `sentra budget set USD` sets one".to_owned(), limit))),
        ("spent", Some(format!("{}{share}", format::cost(standing.spent, month.lower_bound)))),
        ("  on failed attempts", Some(month.failed_attempts_usd.to_string())),
        ("  saved by caching", Some(month.cache_savings_usd.to_string())),
        ("reserved", Some(reserved.to_string())),
        ("left", left.map(|left| left.to_string())),
        ("burn rate", Some(format!("{burn} a day, over the last seven"))),
        ("runs out", budget.map(|_| outlook)),
    ];
    let rows: Vec<_> =
        rows.into_iter().filter_map(|(name, value)| Some(vec![name.to_owned(), value?])).collect();
    terminal::out(format!(
        "{}, {} (UTC)\n{}\n\n{PRICE_BASIS}",
        project.id(),
        standing.month,
        format::indent(&terminal::table(&rows), 2)
    ));
    format::unknown_cost(&others).iter().for_each(terminal::out);
    Ok(())
}
