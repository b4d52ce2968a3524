//! `status`.

use sentra_shared::state::Status;
use sentra_shared::text::one_line;
use serde_json::{Map, Value, json};
use strum::VariantArray;

use super::args::Format;
use crate::config::Config;
use crate::error::Result;
use crate::project::Project;
use crate::run::waits::{self, Wait};
use crate::show;
use crate::store::{Filter, Running, Store, Task};

const LISTED: usize = 20;

pub async fn status(format: Format) -> Result<()> {
    let project = Project::here().await?;
    let store = &project.store;
    let (counts, running, dispatch, now) = (
        store.counts(&[]).await?,
        store.running().await?,
        store.dispatch().await?,
        store.now().await?,
    );
    let statuses = vec![Status::Failed, Status::Blocked, Status::Scheduled, Status::OnHold];
    let tasks = store.tasks(&Filter { statuses, ..Filter::default() }).await?;
    let stuck: Vec<_> = tasks.iter().filter(|task| task.needs_a_person()).collect();
    let waiting: Vec<_> = tasks.iter().filter(|task| task.status == Status::Scheduled).collect();
    let is_orphan = |running: &Running| {
        running.expired || crate::run::has_died(&project.home, running.attempt.supervisor)
    };

    let (standing, merge_queue) = (store.standing().await?, store.merge_queue().await?);

    let other_agents = store.other_agents_used(standing.month_began()).await?;
    let escalated = store.escalations(false).await?.len();
    let machines = store.machines().await?;
    let on_machines = machines.iter().flat_map(|machine| {
        waits::of_machine(machine).into_iter().map(|wait| Wait {
            what: format!("on {}: {}", one_line(&machine.name, 100), wait.what),
            ..wait
        })
    });
    let tied = store.tied_elsewhere().await?;
    let reserved = store.commitments().await?.reserved;
    let is_promised = standing.budget.is_some()
        && reserved.0 > 0.into()
        && counts.contains_key(&Status::Pending)
        && running.len() < project.config.max_parallel as usize;
    let promised = is_promised.then(|| Wait { what: format!("running tasks have reserved {reserved}, and a task whose own reservation does not fit waits for them"), until: None });
    let awaited: Vec<_> = waits::of_project(&dispatch)
        .into_iter()
        .chain(promised)
        .chain(on_machines)
        .chain(tied.iter().map(waits::of_tied_task))
        .collect();

    if format.json {
        let count =
            |status: &Status| (status.to_string(), counts.get(status).copied().unwrap_or(0).into());
        let attempt = |each: &Running| {
            let Running { task, attempt, .. } = each;
            json!({
                "id": attempt.task_id, "key": task.key, "title": task.title, "attempt": attempt.attempt,
                "phase": attempt.phase, "machine": attempt.machine, "started_at": attempt.started_at,
                "last_action": attempt.metadata["lastAction"], "supervised": !is_orphan(each),
            })
        };
        let task = |task: &&Task| json!({ "key": task.key, "status": task.status, "cause": task.status_cause, "until": task.not_before });
        show::json(&json!({
            "project": project.id(),
            "paused": dispatch.paused,
            "awaited": awaited,
            "spent_usd": standing.spent,
            "agents_of_unknown_cost": other_agents,
            "budget_usd": standing.budget.map(|budget| budget.limit),
            "stats": Status::VARIANTS.iter().map(count).collect::<Map<String, Value>>(),
            "runningTasks": running.iter().map(attempt).collect::<Vec<_>>(),
            "escalations": escalated,
            "mergeQueue": merge_queue,
            "waiting": waiting.iter().map(task).collect::<Vec<_>>(),
            "needsAttention": stuck.iter().map(task).collect::<Vec<_>>(),
        }));
        return Ok(());
    }

    show::out(format!("{}: {}", project.id(), show::counts(&counts)));
    let of_budget =
        standing.budget.map(|budget| format!(" of {}", budget.limit)).unwrap_or_default();
    show::out(format!("Spent this month: {}{of_budget}", standing.spent));
    show::unknown_cost(&other_agents).iter().for_each(show::out);
    section("Held up", &awaited, |wait| vec![wait.words()]);
    if awaited.is_empty() && running.is_empty() && counts.contains_key(&Status::Pending) {
        show::out("Nothing is running. `sentra run` starts what is ready.");
    }
    section("Running", &running, |each| {
        let Running { task, attempt, .. } = each;
        let action = match is_orphan(each) {
            true => "its supervisor is gone; `sentra run` goes on with it",
            false => attempt.metadata["lastAction"].as_str().unwrap_or_default(),
        };
        vec![
            task.key.to_string(),
            attempt.phase.to_string(),
            show::between(attempt.started_at, now),
            one_line(action, 100),
        ]
    });
    section("Merge queue, first to last", &merge_queue, |key| vec![key.to_string()]);
    section("Waiting", &waiting, |task| {
        let until = task.not_before.map(show::date_and_clock).unwrap_or_default();
        vec![task.key.to_string(), format!("until {until}"), one_line(&task.status_cause, 100)]
    });
    let held: Vec<_> = tasks.iter().filter(|task| task.status == Status::OnHold).collect();
    section("On hold, until `sentra release KEY`", &held, |task| {
        vec![task.key.to_string(), one_line(&task.status_cause, 100)]
    });
    section("Needs you", &stuck, |task| {
        vec![
            task.key.to_string(),
            show::status(task.status, task.blocked_reason),
            one_line(&task.status_cause, 100),
        ]
    });
    if escalated > 0 {
        show::out(format!(
            "\n{}: sentra escalations",
            sentra_shared::text::count(escalated, "open escalation")
        ));
    }
    loose_ends(store, &project.config)
        .await?
        .iter()
        .for_each(|line| show::out(format!("\n{line}")));
    Ok(())
}

/// What only a later run will see to.
pub async fn loose_ends(store: &Store, config: &Config) -> Result<Vec<String>> {
    let schedules = store.schedules().await?;
    let next = schedules.iter().filter_map(|each| Some((each.next_at?, &each.name))).min();
    let mut lines = Vec::from_iter(next.map(|(at, name)| {
        format!(
            "The schedule {name} is next, at {}. It needs `sentra run --watch`.",
            show::date_and_clock(at)
        )
    }));
    if let (owed @ 1.., error) = store.undelivered(&config.notify.channel_names()).await? {
        let why = error.map(|error| format!(": {error}")).unwrap_or_default();
        lines.push(format!(
            "Not delivered yet: {}{why}",
            sentra_shared::text::count(owed, "notification")
        ));
    }
    Ok(lines)
}

fn section<T>(title: &str, items: &[T], row: impl Fn(&T) -> Vec<String>) {
    if !items.is_empty() {
        let rows: Vec<_> = items.iter().take(LISTED).map(row).collect();
        show::out(format!("\n{title}\n{}", show::indent(&show::table(&rows), 2)));
    }
    if items.len() > LISTED {
        show::out(format!("  and {} more: sentra list", items.len() - LISTED));
    }
}
