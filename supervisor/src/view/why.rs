//! "Why is this not running?"

use sentra_engine::waits;
use sentra_input::config::Config;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::state::{BlockedReason, Status};
use sentra_shared::text::{count, list};
use sentra_store::{Store, Task};

/// Every reason that holds now. There is none for a task that runs or is done.
pub async fn not_running(store: &Store, config: &Config, task: &Task) -> Result<Vec<String>> {
    let key = &task.key;
    Ok(match (task.status, task.blocked_reason) {
        (Status::Running | Status::Completed | Status::Skipped, _) => Vec::new(),
        (Status::Pending, _) => ready(store, config, task).await?,
        (Status::OnHold, _) => vec![format!("it is on hold until `sentra release {key}`")],
        (Status::Scheduled, _) => {
            let when = task.not_before.map(local_time::date_and_clock).unwrap_or_default();
            vec![format!("it does not start before {when}; `sentra retry {key}` lets it start now")]
        }
        (_, Some(BlockedReason::Dependency | BlockedReason::DependencyFailed)) => {
            let keys = [task.dependency_keys(), task.subtask_keys()].concat();
            let needed = store.tasks_named(keys).await?;
            let open = needed.iter().filter(|each| !each.status.is_done());
            let names: Vec<_> = open
                .map(|each| format!("{} ({})", each.key, each.status.as_str().replace('_', " ")))
                .collect();
            vec![format!("it waits for {}", list(&names))]
        }
        (_, Some(BlockedReason::Budget)) => vec![task.status_cause.clone()],
        _ => vec![format!(
            "it is {} until `sentra retry {key}`",
            format::status(task.status, task.blocked_reason)
        )],
    })
}

async fn ready(store: &Store, config: &Config, task: &Task) -> Result<Vec<String>> {
    let options = &task.options;
    let mut reasons: Vec<_> =
        waits::of_project(&store.dispatch().await?).iter().map(waits::Wait::words).collect();
    let mut machines = store.machines().await?;
    let pin = options.machine.as_ref().filter(|name| !name.eq_ignore_ascii_case("all"));
    machines.retain(|machine| machine.alive && pin.is_none_or(|pin| machine.name == *pin));
    if machines.is_empty() {
        let place = pin.map(|name| format!(" on {name}")).unwrap_or_default();
        reasons.push(format!("no run is going{place}; `sentra run` starts one"));
    }
    for machine in &machines {
        reasons.extend(
            waits::of_machine(machine)
                .iter()
                .map(|wait| format!("on {}: {}", machine.name, wait.words())),
        );
    }
    let tied = store.tied_elsewhere().await?;
    let needs_work = tied.iter().filter(|tied| tied.key == task.key && !tied.work_is_on.is_empty());
    reasons.extend(needs_work.map(|tied| waits::of_tied_task(tied).words()));

    let wanted = store.locks_wanted_by(&task.key).await?;
    let held = store.held_locks().await?.into_iter().filter(|lock| wanted.contains(&lock.name));
    reasons.extend(held.map(|lock| format!("{} holds the lock {:?}", lock.key, lock.name)));
    let running = store.running().await?;
    if let Some(queue) = options.queue.as_ref().and_then(|name| config.scheduling.queue(name))
        && let Some(capacity) = queue.capacity
        && running.iter().filter(|each| each.task.options.queue == options.queue).count()
            >= capacity as usize
    {
        reasons.push(format!("the queue {} is at its capacity of {capacity}", queue.name));
    }
    if running.len() >= config.max_parallel as usize {
        reasons.push(format!("no slot is free: max_parallel is {}", config.max_parallel));
    }
    if reasons.is_empty() && !running.is_empty() {
        let reserved = store.commitments().await?.reserved;
        reasons.push(match task.needs_agent() && reserved.0 > 0.into() {
            true => format!(
                "running tasks have reserved {reserved} of the budget, or the run has no slot free"
            ),
            false => {
                format!("the run has no slot free beside its {}", count(running.len(), "task"))
            }
        });
    }
    let ahead = store.ready_ahead_of(&task.key).await?;
    reasons.extend(
        (ahead > 0).then(|| format!("it is behind {}", count(ahead as usize, "ready task"))),
    );
    Ok(reasons)
}
