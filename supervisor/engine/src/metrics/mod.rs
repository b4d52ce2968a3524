//! How well work flows. `docs/metrics.md` defines each figure, and users' scripts read these fields.

mod prometheus;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use chrono::{DateTime, NaiveDate, Utc};
pub use prometheus::prometheus;
use sentra_input::config::Config;
use sentra_os::runtime::boxed;
use sentra_shared::error::{Error, Result};
use sentra_store::{Counts, Ended, Store};
use serde::Serialize;
use utoipa::ToSchema;

const DAYS: RangeInclusive<u32> = 1..=3650;

#[derive(Debug, Serialize, ToSchema)]
pub struct Metrics {
    pub days: u32,
    pub since: DateTime<Utc>,
    pub completed: i64,
    pub failed: i64,
    pub throughput_per_day: f64,
    pub queue_seconds: Option<f64>,
    pub cycle_seconds: Option<f64>,
    pub by_type: Vec<OfType>,
    pub by_day: Vec<OfDay>,
    pub sla_compliance: Rate,
    pub error_rate: Rate,
    pub retry_rate: Rate,
    pub blocked_rate: Rate,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct OfType {
    #[serde(rename = "type")]
    pub kind: String,
    pub completed: i64,
    pub average_seconds: f64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct OfDay {
    pub day: NaiveDate,
    pub completed: i64,
    pub failed: i64,
}

/// `count` tasks out of `of`. With none at all, there is no percentage and no verdict.
#[derive(Debug, Serialize, ToSchema)]
pub struct Rate {
    pub percent: Option<f64>,
    pub count: i64,
    pub of: i64,
    pub target_percent: i64,
    pub meets_target: Option<bool>,
}

impl Rate {
    fn under(target_percent: i64, count: i64, of: i64) -> Self {
        let meets_target = (of > 0).then_some(100 * count < target_percent * of);
        Self { percent: mean(100.0 * count as f64, of), count, of, target_percent, meets_target }
    }

    fn over(target_percent: i64, count: i64, of: i64) -> Self {
        let meets_target = (of > 0).then_some(100 * count > target_percent * of);
        Self { meets_target, ..Self::under(target_percent, count, of) }
    }
}

/// To three decimal places.
fn mean(sum: f64, count: i64) -> Option<f64> {
    (count > 0).then(|| (1000.0 * sum / count as f64).round() / 1000.0)
}

impl Metrics {
    /// Over the last `days` times 24 hours.
    #[boxed]
    pub async fn of(store: &Store, config: &Config, days: u32) -> Result<Self> {
        if !DAYS.contains(&days) {
            return Err(Error::input(format!("metrics cannot cover {days} days")).hint(format!(
                "Give a number of days from {} to {}.",
                DAYS.start(),
                DAYS.end()
            )));
        }
        Ok(Self::from_counts(days, &store.counts_over(days, &config.scheduling).await?))
    }

    fn from_counts(days: u32, counts: &Counts) -> Self {
        let (since, ended) = (counts.since, &counts.ended);
        let count = |holds: &dyn Fn(&Ended) -> bool| -> i64 {
            ended.iter().filter(|alike| holds(alike)).map(|alike| alike.tasks).sum()
        };
        let (all, completed) = (count(&|_| true), count(&|alike| alike.is_completed));
        let completions = || ended.iter().filter(|alike| alike.is_completed);

        let mut types = BTreeMap::<&str, (i64, f64)>::new();
        for alike in completions() {
            let (tasks, seconds) = types.entry(&alike.kind).or_default();
            *tasks += alike.tasks;
            *seconds += alike.work_seconds;
        }
        let of_type = |(kind, (completed, seconds)): (&str, _)| OfType {
            kind: kind.to_owned(),
            completed,
            average_seconds: mean(seconds, completed).unwrap_or_default(),
        };

        let dates = since.date_naive().iter_days().take(days as usize + 1);
        let mut by_day: Vec<_> = dates.map(|day| OfDay { day, completed: 0, failed: 0 }).collect();
        for alike in ended {
            // An end in the future, which SQL can set, counts for today.
            let at = by_day.partition_point(|each| each.day < alike.day).min(days as usize);
            let day = &mut by_day[at];
            *(if alike.is_completed { &mut day.completed } else { &mut day.failed }) += alike.tasks;
        }

        Self {
            days,
            since,
            completed,
            failed: all - completed,
            throughput_per_day: mean(completed as f64, days.into()).unwrap_or_default(),
            queue_seconds: mean(ended.iter().map(|alike| alike.queue_seconds).sum(), all),
            cycle_seconds: mean(completions().map(|alike| alike.cycle_seconds).sum(), completed),
            by_type: types.into_iter().map(of_type).collect(),
            by_day,
            sla_compliance: Rate::over(
                95,
                count(&|alike| alike.has_sla && alike.is_completed) - counts.completed_late,
                count(&|alike| alike.has_sla) + counts.open_past_sla,
            ),
            error_rate: Rate::under(5, all - completed, all),
            retry_rate: Rate::under(10, ended.iter().map(|alike| alike.retried).sum(), all),
            blocked_rate: Rate::under(
                15,
                ended.iter().map(|alike| alike.blocked).sum::<i64>() + counts.stuck,
                all + counts.open,
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_that_equals_its_target_misses_it() {
        let verdicts = [
            Rate::under(5, 1, 20),
            Rate::under(5, 1, 21),
            Rate::over(95, 19, 20),
            Rate::over(95, 20, 21),
            Rate::over(95, 0, 0),
        ];
        assert_eq!(
            verdicts.map(|rate| rate.meets_target),
            [Some(false), Some(true), Some(false), Some(true), None]
        );
    }
}
