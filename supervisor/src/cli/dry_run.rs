//! `run --dry-run`: the order, the time and the cost that a run would have. It changes nothing.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;
use sentra_shared::forecast::{self, Job, median};
use sentra_shared::id::{TaskKey, TaskType};
use sentra_shared::money::Usd;
use sentra_shared::state::Status;
use sentra_shared::task::{TaskSpec, expected_duration};
use sentra_shared::text::{count, one_line};
use serde_json::json;

use super::args::Format;
use crate::error::Result;
use crate::input::{StoredTask, TaskFile};
use crate::project::Project;
use crate::show;
use crate::store::{Filter, Precedent};

const LISTED: usize = 200;
/// A `run:` task is mostly a short command, whatever its type.
const EXPECTED_COMMAND: Duration = Duration::from_mins(1);

/// The medians of completed tasks of one type, or failing that of all types.
struct History {
    precedents: Vec<Precedent>,
    known: HashMap<(TaskType, bool), Option<(Duration, Usd)>>,
}

impl History {
    fn usual(&mut self, task: &TaskSpec) -> Option<(Duration, Usd)> {
        let has_agent = task.options.run.is_none();
        *self.known.entry((task.kind.clone(), has_agent)).or_insert_with(|| {
            let mut alike: Vec<_> =
                self.precedents.iter().filter(|done| done.had_agent == has_agent).collect();
            if alike.iter().any(|done| done.kind == task.kind) {
                alike.retain(|done| done.kind == task.kind);
            }
            let of = |figure: fn(&Precedent) -> Decimal| {
                median(alike.iter().map(|done| figure(done)).collect())
            };
            Some((
                Duration::try_from_secs_f64(of(|done| done.seconds)?.to_f64()?).ok()?,
                Usd(of(|done| done.cost)?),
            ))
        })
    }
}

pub async fn dry_run(
    project: &Project,
    file: Option<TaskFile>,
    named: &[TaskKey],
    slots: u32,
    cap: Option<Usd>,
    format: Format,
) -> Result<()> {
    let (tasks, stuck) = open_tasks(project, file, named).await?;
    let mut history =
        History { precedents: project.store.precedents().await?, known: HashMap::new() };
    let place: HashMap<_, _> = tasks.iter().enumerate().map(|(at, task)| (&task.key, at)).collect();
    let (mut jobs, mut costs) = (Vec::new(), Vec::new());
    for (at, task) in tasks.iter().enumerate() {
        let (usual, is_command) = (history.usual(task), task.options.run.is_some());
        let guess = if is_command { EXPECTED_COMMAND } else { expected_duration(&task.kind) };
        let duration =
            task.options.estimated_duration.or(usual.map(|usual| usual.0)).unwrap_or(guess);
        // A task behind one that is stuck waits for itself, and so never starts.
        let needed = |key: &TaskKey| place.get(key).copied().or(stuck.contains(key).then_some(at));
        jobs.push(Job {
            priority: task.priority,
            duration,
            dependencies: task.dependencies.iter().filter_map(needed).collect(),
        });
        let cost = if is_command { Some(Usd::ZERO) } else { usual.map(|usual| usual.1) };
        costs.push(cost.map(|cost| cost.min(task.options.budget_usd.unwrap_or(cost))));
    }
    let starts = forecast::starts(&jobs, slots as usize);
    let time = starts
        .iter()
        .map(|&(at, start)| start.saturating_add(jobs[at].duration))
        .max()
        .unwrap_or_default();
    let cost: Option<Usd> = starts.iter().map(|&(at, _)| costs[at]).sum();
    let finish = chrono::TimeDelta::from_std(time)
        .ok()
        .and_then(|time| chrono::Utc::now().checked_add_signed(time));
    let (precedents, cannot_start) =
        (history.precedents.len(), tasks.len() - starts.len() + stuck.len());

    if format.json {
        let row = |&(at, start): &(usize, Duration)| json!({ "key": tasks[at].key, "starts_after_seconds": start.as_secs_f64(), "seconds": jobs[at].duration.as_secs_f64(), "cost_usd": costs[at] });
        let order: Vec<_> = starts.iter().map(row).collect();
        show::json(&json!({
            "tasks": order, "seconds": time.as_secs_f64(), "finish_time": finish, "cost_usd": cost,
            "completed_tasks": precedents, "cannot_start": cannot_start,
        }));
        return Ok(());
    }
    let row = |&(at, start): &(usize, Duration)| {
        let cost = costs[at].map_or("unknown".to_owned(), |cost| cost.to_string());
        vec![
            tasks[at].key.to_string(),
            format!("+{}", show::duration(start)),
            show::duration(jobs[at].duration),
            cost,
            one_line(&tasks[at].title, 50),
        ]
    };
    let header = ["KEY", "STARTS", "TAKES", "COSTS", "TITLE"].map(str::to_owned).to_vec();
    let rows: Vec<_> = [header].into_iter().chain(starts.iter().take(LISTED).map(row)).collect();
    let left = [project.store.standing().await?.left(), cap].into_iter().flatten().min();
    let lines = [
        (!starts.is_empty()).then(|| format!("{}\n", show::table(&rows))),
        (starts.len() > LISTED).then(|| format!("Only the first {LISTED} are listed; --json has them all.")),
        Some(format!(
            "{}, {slots} at a time, would take about {}, until {}.",
            count(starts.len(), "task"),
            show::duration(time),
            finish.map(show::date_and_clock).unwrap_or_default()
        )),
        cost.map(|cost| format!("That would cost about {cost}.")),
        Some(match (precedents, cost) {
            (0, None) => "This project has no history yet, so the cost is unknown, and times are estimated_duration or a guess.".to_owned(),
            (0, Some(_)) => "This project has no history yet, so times are estimated_duration or a guess.".to_owned(),
            (_, None) => "This project has no history of agents yet, so their cost is unknown.".to_owned(),
            _ => format!("Estimates are medians of this project's {}.", count(precedents, "completed task")),
        }),
        left.filter(|&left| cost.is_some_and(|cost| cost > left.max(Usd::ZERO))).map(|left| format!("Only {} is left in the budget, so the run would stop early.", left.max(Usd::ZERO))),
        (cannot_start > 0).then(|| format!("{} would not start; `sentra status` says why.", count(cannot_start, "task"))),
    ];
    show::out(lines.into_iter().flatten().collect::<Vec<_>>().join("\n"));
    Ok(())
}

/// The tasks that a run would have before it once `file` is imported, and the keys of stuck ones.
async fn open_tasks(
    project: &Project,
    file: Option<TaskFile>,
    named: &[TaskKey],
) -> Result<(Vec<TaskSpec>, HashSet<TaskKey>)> {
    let stored = project.store.tasks(&Filter::default()).await?;
    let mut specs: Vec<_> = stored.iter().map(|task| task.spec()).collect();
    let mut place: HashMap<_, _> =
        specs.iter().enumerate().map(|(at, task)| (task.key.clone(), at)).collect();
    if let Some(file) = file {
        let node = |(spec, task): (&TaskSpec, &crate::store::Task)| StoredTask {
            key: spec.key.clone(),
            dependencies: spec.dependencies.clone(),
            started: task.started_at.is_some(),
        };
        file.check_graph(&specs.iter().zip(&stored).map(node).collect::<Vec<_>>())?;
        for task in file.tasks {
            match *place.entry(task.key.clone()).or_insert(specs.len()) {
                at if at == specs.len() => specs.push(task),
                at if stored[at].started_at.is_none() => specs[at] = task,
                _ => {}
            }
        }
    }
    let is_done = |at: usize| {
        stored
            .get(at)
            .is_some_and(|task| matches!(task.status, Status::Completed | Status::Skipped))
    };
    let mut wanted: Vec<_> = if named.is_empty() {
        (0..specs.len()).collect()
    } else {
        named.iter().filter_map(|key| place.get(key).copied()).collect()
    };
    let mut is_open = vec![false; specs.len()];
    while let Some(at) = wanted.pop() {
        if !is_done(at) && !std::mem::replace(&mut is_open[at], true) {
            wanted.extend(specs[at].dependencies.iter().filter_map(|key| place.get(key)));
        }
    }
    let open = specs.into_iter().enumerate().filter(|(at, _)| is_open[*at]);
    let (stuck, able): (Vec<_>, Vec<_>) =
        open.partition(|(at, _)| stored.get(*at).is_some_and(|task| task.has_ended()));
    Ok((
        able.into_iter().map(|(_, task)| task).collect(),
        stuck.into_iter().map(|(_, task)| task.key).collect(),
    ))
}
