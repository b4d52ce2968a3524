//! `metrics`.

use std::time::Duration;

use clap::Args;
use sentra_engine::metrics::{self, Metrics, Rate};
use sentra_engine::project::Project;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::text::count;

use super::args::Format;
use crate::terminal;

#[derive(Args)]
pub struct Flags {
    /// How far to look back
    #[arg(long, value_name = "N", default_value_t = 7)]
    days: u32,
    /// Print the present state in Prometheus's text format instead
    #[arg(long, conflicts_with_all = ["days", "json"])]
    prometheus: bool,
    #[command(flatten)]
    format: Format,
}

pub async fn metrics(flags: Flags) -> Result<()> {
    let project = Project::here().await?;
    if flags.prometheus {
        terminal::out(metrics::prometheus(&[project.store]).await?.trim_end());
        return Ok(());
    }
    let metrics = Metrics::of(&project.store, &project.config, flags.days).await?;
    match flags.format.json {
        true => terminal::json(&metrics),
        false => print(&metrics),
    }
    Ok(())
}

fn print(metrics: &Metrics) {
    let span = |seconds: Option<f64>| {
        let span = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        span.map_or("-".to_owned(), format::duration)
    };
    let rate = |name: &str, side: &str, rate: &Rate| {
        vec![
            name.to_owned(),
            rate.percent.map_or("-".to_owned(), |percent| format!("{percent:.1}%")),
            format!("{} of {}", rate.count, rate.of),
            format!("target {side} {}%", rate.target_percent),
            rate.meets_target.map_or("", |is_met| if is_met { "met" } else { "missed" }).to_owned(),
        ]
    };
    terminal::out(format!(
        "In the last {}: {} completed, {} failed.\n",
        count(metrics.days as usize, "day"),
        metrics.completed,
        metrics.failed,
    ));
    terminal::out(terminal::table(&[
        vec!["Throughput".to_owned(), format!("{:.1} a day", metrics.throughput_per_day)],
        vec!["Queue time".to_owned(), span(metrics.queue_seconds)],
        vec!["Cycle time".to_owned(), span(metrics.cycle_seconds)],
        rate("SLA compliance", "over", &metrics.sla_compliance),
        rate("Error rate", "under", &metrics.error_rate),
        rate("Retry rate", "under", &metrics.retry_rate),
        rate("Blocked rate", "under", &metrics.blocked_rate),
    ]));
    if !metrics.by_type.is_empty() {
        let rows = metrics.by_type.iter().map(|each| {
            vec![each.kind.clone(), each.completed.to_string(), span(Some(each.average_seconds))]
        });
        terminal::out(format!(
            "\n{}",
            terminal::headed(["TYPE", "COMPLETED", "AVERAGE DURATION"], rows)
        ));
    }
}
