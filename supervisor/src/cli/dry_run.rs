//! `run --dry-run`: the order, the time and the cost that a run would have. It changes nothing.

use sentra_engine::forecast::{Forecast, Planned};
use sentra_engine::project::Project;
use sentra_input::tasks::TaskFile;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_shared::text::{count, one_line};
use serde_json::json;

use super::args::Format;
use crate::terminal;

const LISTED: usize = 200;

pub async fn dry_run(
    project: &Project,
    file: Option<TaskFile>,
    named: &[TaskKey],
    slots: u32,
    cap: Option<Usd>,
    format: Format,
) -> Result<()> {
    let forecast =
        Forecast::of(&project.store, &project.config, file.as_ref(), named, slots).await?;
    let starts = &forecast.planned;
    let time =
        starts.iter().map(|task| task.wait.saturating_add(task.duration)).max().unwrap_or_default();
    let cost: Option<Usd> = starts.iter().map(|task| task.cost).sum();
    let (finish, precedents, cannot_start) =
        (forecast.after(time), forecast.precedents, forecast.stuck.len());

    if format.json {
        let row = |task: &Planned| {
            json!({
                "key": task.entry.spec.key, "starts_after_seconds": task.wait.as_secs_f64(),
                "seconds": task.duration.as_secs_f64(), "cost_usd": task.cost,
            })
        };
        let order: Vec<_> = starts.iter().map(row).collect();
        terminal::json(&json!({
            "tasks": order, "seconds": time.as_secs_f64(), "finish_time": finish, "cost_usd": cost,
            "completed_tasks": precedents, "cannot_start": cannot_start,
        }));
        return Ok(());
    }
    let row = |task: &Planned| {
        vec![
            task.entry.spec.key.to_string(),
            format!("+{}", format::duration(task.wait)),
            format::duration(task.duration),
            task.cost.map_or("unknown".to_owned(), |cost| cost.to_string()),
            one_line(&task.entry.spec.title, 50),
        ]
    };
    let header = ["KEY", "STARTS", "TAKES", "COSTS", "TITLE"];
    let table = terminal::headed(header, starts.iter().take(LISTED).map(row));
    let left = [project.store.standing().await?.left(), cap].into_iter().flatten().min();
    let lines = [
        (!starts.is_empty()).then(|| format!("{table}\n")),
        (starts.len() > LISTED).then(|| format!("Only the first {LISTED} are listed; --json has them all.")),
        Some(format!(
            "{}, {slots} at a time, would take about {}, until {}.",
            count(starts.len(), "task"),
            format::duration(time),
            finish.map(local_time::date_and_clock).unwrap_or_default()
        )),
        cost.map(|cost| format!("That would cost about {cost}.")),
        Some(match (precedents, cost) {
            _ if starts.iter().any(|task| task.entry.spec.options.other_agent().is_some()) => "Some tasks have an agent other than Claude Code, so the cost is unknown.".to_owned(),
            (0, None) => "This project has no history yet, so the cost is unknown, and times are estimated_duration or a guess.".to_owned(),
            (0, Some(_)) => "This project has no history yet, so times are estimated_duration or a guess.".to_owned(),
            (_, None) => "This project has no history of agents yet, so their cost is unknown.".to_owned(),
            _ => format!("Estimates are medians of this project's {}.", count(precedents, "completed task")),
        }),
        left.filter(|&left| cost.is_some_and(|cost| cost > left.max(Usd::ZERO))).map(|left| format!("Only {} is left in the budget, so the run would stop early.", left.max(Usd::ZERO))),
        (cannot_start > 0).then(|| format!("{} would not start; `sentra status` says why.", count(cannot_start, "task"))),
    ];
    terminal::out(lines.into_iter().flatten().collect::<Vec<_>>().join("\n"));
    Ok(())
}
