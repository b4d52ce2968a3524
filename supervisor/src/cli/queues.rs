//! `queues`.

use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_engine::forecast::{Forecast, Planned};
use sentra_engine::project::Project;
use sentra_input::config::scheduling::Queue;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_store::Task;
use serde::Serialize;
use serde_json::json;

use super::args::Format;
use crate::terminal;

const LISTED: usize = 50;

#[derive(Clone, Copy, PartialEq, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
enum Prospect {
    OnTime,
    AtRisk,
    Breached,
}

/// Users' scripts read the fields of these two.
#[derive(Serialize)]
struct Load<'a> {
    /// `None` for the tasks that name no queue.
    name: Option<&'a str>,
    sla_seconds: Option<f64>,
    capacity: Option<u32>,
    running: usize,
    waiting: usize,
    at_risk: usize,
    tasks: Vec<Place<'a>>,
}

#[derive(Serialize)]
struct Place<'a> {
    key: &'a TaskKey,
    status: Status,
    /// Among the queue's tasks that will start, from 1.
    position: Option<usize>,
    score: Option<u64>,
    expected_wait_seconds: Option<f64>,
    expected_finish_time: Option<DateTime<Utc>>,
    sla_deadline: Option<DateTime<Utc>>,
    sla_risk: Option<Prospect>,
}

pub async fn queues(format: Format) -> Result<()> {
    let project = Project::here().await?;
    let forecast =
        Forecast::of(&project.store, &project.config, None, &[], project.config.max_parallel)
            .await?;
    let queues = project.config.scheduling.queues.iter().map(Some).chain([None]);
    let loads: Vec<_> = queues.map(|queue| load(&project, &forecast, queue)).collect();
    let locks = project.store.held_locks().await?;
    if format.json {
        terminal::json(&json!({ "queues": loads, "locks": locks }));
        return Ok(());
    }
    let name = |load: &Load<'_>| load.name.unwrap_or("(none)").to_owned();
    let span = |seconds: Option<f64>| {
        seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).map(format::duration)
    };
    let text = |cell: Option<String>| cell.unwrap_or("-".to_owned());
    let summary = |load: &Load<'_>| {
        let of = load.capacity.map(|capacity| format!(" of {capacity}")).unwrap_or_default();
        vec![
            name(load),
            format!("{}{of}", load.running),
            load.waiting.to_string(),
            text(span(load.sla_seconds)),
            load.at_risk.to_string(),
        ]
    };
    terminal::out(terminal::headed(
        ["QUEUE", "RUNNING", "WAITING", "SLA", "AT RISK"],
        loads.iter().map(summary),
    ));
    for load in loads.iter().filter(|load| !load.tasks.is_empty()) {
        let row = |place: &Place<'_>| {
            vec![
                text(place.position.map(|position| position.to_string())),
                place.key.to_string(),
                place.status.to_string(),
                text(place.score.map(|score| score.to_string())),
                text(span(place.expected_wait_seconds)),
                text(place.sla_deadline.map(local_time::date_and_clock)),
                text(place.sla_risk.map(|risk| risk.to_string())),
            ]
        };
        let table = terminal::headed(
            ["#", "KEY", "STATUS", "SCORE", "WAIT", "DUE", "SLA"],
            load.tasks.iter().take(LISTED).map(row),
        );
        terminal::out(format!("\n{}\n{}", name(load), format::indent(&table, 2)));
        if load.tasks.len() > LISTED {
            terminal::out(format!("  and {} more: --json has them all", load.tasks.len() - LISTED));
        }
    }
    if !locks.is_empty() {
        let rows = locks
            .iter()
            .map(|lock| vec![lock.name.clone(), lock.key.to_string(), lock.machine.clone()]);
        terminal::out(format!("\n{}", terminal::headed(["LOCK", "HELD BY", "ON"], rows)));
    }
    Ok(())
}

fn load<'a>(project: &Project, forecast: &'a Forecast, queue: Option<&'a Queue>) -> Load<'a> {
    let (config, name) = (&project.config.scheduling, queue.map(|queue| queue.name.as_str()));
    let planned = forecast.planned.iter().map(|planned| (&planned.entry, Some(planned)));
    let all = planned.chain(forecast.stuck.iter().map(|entry| (entry, None)));
    let stored = all.filter_map(|(entry, planned)| Some((entry.stored.as_ref()?, planned)));
    // A queue that has left the config counts as none.
    let belongs = |task: &Task| {
        task.options.queue.as_deref().filter(|name| config.queue(name).is_some()) == name
    };
    let mut positions = 1..;
    let place = |(task, planned): (&'a Task, Option<&Planned>)| {
        let finish = planned
            .and_then(|planned| forecast.after(planned.wait.saturating_add(planned.duration)));
        let sla_deadline = task.sla_deadline(config);
        Place {
            key: &task.key,
            status: task.status,
            position: planned
                .filter(|_| task.status != Status::Running)
                .and_then(|_| positions.next()),
            score: planned.map(|planned| planned.score),
            expected_wait_seconds: planned.map(|planned| planned.wait.as_secs_f64()),
            expected_finish_time: finish,
            sla_deadline,
            sla_risk: sla_deadline.map(|due| match finish {
                _ if due < forecast.now => Prospect::Breached,
                Some(finish) if finish <= due => Prospect::OnTime,
                _ => Prospect::AtRisk,
            }),
        }
    };
    let tasks: Vec<_> =
        stored.filter(|(task, _)| belongs(task) && !task.status.is_final()).map(place).collect();
    let running = tasks.iter().filter(|place| place.status == Status::Running).count();
    Load {
        name,
        sla_seconds: queue.and_then(|queue| Some(queue.sla?.as_secs_f64())),
        capacity: queue.and_then(|queue| queue.capacity),
        running,
        waiting: tasks.len() - running,
        at_risk: tasks
            .iter()
            .filter(|place| place.sla_risk.is_some_and(|risk| risk != Prospect::OnTime))
            .count(),
        tasks,
    }
}
