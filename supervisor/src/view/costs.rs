//! A month's spending against its budget, and where it is heading.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use chrono::{DateTime, Days, NaiveDate, TimeDelta, Utc};
use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;
use sentra_shared::budget::Standing;
use sentra_shared::error::Result;
use sentra_shared::money::Usd;
use sentra_store::{DailySpend, Store, TaskSpend};
use serde::Serialize;
use utoipa::ToSchema;

const DAYS_BACK: Days = Days::new(30);
const TASKS_LISTED: u32 = 20;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Costs)]
pub struct CostsView {
    /// This calendar month's, in UTC.
    current_spending: Usd,
    budget_limit: Option<Usd>,
    percent_used: Option<f64>,
    alert_percent: Option<f64>,
    month: String,
    month_ends: DateTime<Utc>,
    /// The mean of the last seven days.
    burn_per_day: Usd,
    /// By the month's end, at that rate and with no cap.
    projected_spending: Usd,
    runs_out_on: Option<NaiveDate>,
    /// Some calls are not confirmed by the client's own totals.
    lower_bound: bool,
    by_phase: Vec<PhaseCost>,
    by_model: Vec<ModelCost>,
    /// The twenty dearest, over all time.
    by_task: Vec<TaskSpend>,
    /// The last 31 days, less those with no spending.
    by_day: Vec<DayCost>,
}

#[derive(Serialize, ToSchema)]
struct PhaseCost {
    phase: Option<String>,
    cost: Usd,
}

#[derive(Serialize, ToSchema)]
struct ModelCost {
    model: Option<String>,
    cost: Usd,
}

#[derive(Serialize, ToSchema)]
struct DayCost {
    day: NaiveDate,
    cost: Usd,
}

impl CostsView {
    pub async fn of(store: &Store) -> Result<Self> {
        let (standing, burn, now) =
            (store.standing().await?, store.burn_rate().await?, store.now().await?);
        let days = store.daily_spend(now.date_naive() - DAYS_BACK).await?;
        let month_ends =
            DateTime::from_timestamp(standing.month_ends.cast_signed(), 0).unwrap_or(now);
        let month = standing.month_began().unwrap_or(now).date_naive()..month_ends.date_naive();
        let dearest = |name: fn(&DailySpend) -> Option<String>| {
            let mut sums =
                Vec::from_iter(sums(days.iter().filter(|row| month.contains(&row.day)), name));
            sums.sort_by_key(|&(_, cost)| Reverse(cost));
            sums.into_iter()
        };
        let days_left = Decimal::from((month_ends - now).num_seconds()) / Decimal::from(86_400);
        Ok(Self {
            current_spending: standing.spent,
            budget_limit: standing.budget.map(|budget| budget.limit),
            percent_used: percent_used(&standing).and_then(|used| used.round_dp(8).to_f64()),
            alert_percent: standing.budget.and_then(|budget| budget.alert_percent.to_f64()),
            month_ends,
            burn_per_day: Usd(burn.0.round_dp(8)),
            projected_spending: standing.spent + Usd(burn.0.saturating_mul(days_left).round_dp(8)),
            runs_out_on: runs_out(&standing, burn, now),
            lower_bound: store.has_unconfirmed_calls(standing.month_began()).await?,
            by_phase: dearest(|row| row.phase.clone())
                .map(|(phase, cost)| PhaseCost { phase, cost })
                .collect(),
            by_model: dearest(|row| row.model.clone())
                .map(|(model, cost)| ModelCost { model, cost })
                .collect(),
            by_task: store.dearest_tasks(TASKS_LISTED).await?,
            by_day: sums(days.iter(), |row| row.day)
                .into_iter()
                .map(|(day, cost)| DayCost { day, cost })
                .collect(),
            month: standing.month,
        })
    }
}

fn sums<'a, K: Ord>(
    rows: impl Iterator<Item = &'a DailySpend>,
    name: fn(&DailySpend) -> K,
) -> BTreeMap<K, Usd> {
    let mut sums = BTreeMap::<K, Usd>::new();
    rows.for_each(|row| *sums.entry(name(row)).or_default() += row.cost);
    sums
}

pub fn percent_used(standing: &Standing) -> Option<Decimal> {
    Some(standing.spent.percent_of(standing.budget?.limit).unwrap_or(Decimal::ONE_HUNDRED))
}

/// The day that the budget is spent at this rate, if that is in this month.
pub fn runs_out(standing: &Standing, per_day: Usd, now: DateTime<Utc>) -> Option<NaiveDate> {
    let left = standing.left()?.max(Usd::ZERO).0;
    let days = if left.is_zero() { left } else { left.checked_div(per_day.0.max(Decimal::ZERO))? };
    let then = now
        .checked_add_signed(TimeDelta::try_seconds(days.checked_mul(86_400.into())?.to_i64()?)?)?;
    (then.timestamp() < standing.month_ends.cast_signed()).then(|| then.date_naive())
}

#[cfg(test)]
mod tests {
    use sentra_shared::budget::Budget;

    use super::*;

    #[test]
    fn the_money_runs_out_at_the_burn_rate_unless_the_month_turns_first() {
        let [now, end] = ["2026-03-10T12:00:00Z", "2026-04-01T00:00:00Z"]
            .map(|time| time.parse::<DateTime<Utc>>().unwrap());
        let budget = Some(Budget { limit: Usd(100.into()), alert_percent: 80.into() });
        let standing = Standing {
            spent: Usd(70.into()),
            budget,
            month_ends: end.timestamp() as u64,
            ..Standing::default()
        };
        let day = |rate: i64| runs_out(&standing, Usd(rate.into()), now).map(|day| day.to_string());
        assert_eq!([10, 1, 0].map(day), [Some("2026-03-13".into()), None, None]);
    }
}
