//! The commands that steer tasks, whether a run is going or not.

use sentra_engine::project::Project;
use sentra_os::presence::has_died;
use sentra_shared::error::{Error, Result};
use sentra_shared::format;
use sentra_shared::state::{Status, Steer};
use sentra_shared::task::Priority;
use sentra_shared::text::count;

use crate::steering;
use crate::terminal;

pub async fn steer(steer: Steer, names: Vec<String>, reason: Option<String>) -> Result<()> {
    let project = Project::here().await?;
    let store = &project.store;
    let mut keys = Vec::new();
    for name in &names {
        keys.push(store.task(name).await?.key);
    }
    let reason = steering::remark(reason);
    let changed = store.steer(steer, &keys, reason.as_deref()).await?;
    for key in &keys {
        let task = store.task(key.as_str()).await?;
        terminal::damage(key, &task.damage);
        let when = if changed.contains(key) { "now" } else { "already" };
        terminal::out(format!(
            "{key} is {when} {}.",
            format::status(task.status, task.blocked_reason)
        ));
    }
    let subtasks = changed.iter().filter(|key| !keys.contains(key)).count();
    if subtasks > 0 {
        terminal::out(format!("That went for {} too.", count(subtasks, "subtask")));
    }
    if store.running().await?.iter().any(|each| {
        keys.contains(&each.task.key) && has_died(&project.home, each.attempt.supervisor)
    }) {
        terminal::note("Its supervisor is gone, so the next `sentra run` saves its work.");
    }
    if matches!(steer, Steer::Cancel | Steer::Hold) {
        Ok(())
    } else {
        super::budget::mention_run(&project).await
    }
}

pub async fn bump(names: &[String], to: Option<Priority>) -> Result<()> {
    let (store, mut priorities) = (Project::here().await?.store, Vec::new());
    for name in names {
        priorities.push(steering::bumped(&store.task(name).await?, to)?);
    }
    store.set_priorities(&priorities).await?;
    priorities
        .iter()
        .for_each(|(key, priority)| terminal::out(format!("{key} has {priority} priority.")));
    Ok(())
}

pub async fn unlock(name: &str) -> Result<()> {
    let store = Project::here().await?.store;
    let held = store
        .held_locks()
        .await?
        .into_iter()
        .find(|lock| lock.name.to_lowercase() == name.to_lowercase());
    let held = held.ok_or_else(|| {
        Error::input(format!("no task holds a lock {name:?}"))
            .hint("`sentra queues` lists the locks.")
    })?;
    store.unlock(&held).await?;
    terminal::out(format!("{} no longer holds {}, and goes on running.", held.key, held.name));
    Ok(())
}

pub async fn tell(name: &str, text: &str) -> Result<()> {
    steering::check_message(text)?;
    let store = Project::here().await?.store;
    let task = store.task(name).await?;
    steering::tell(&store, &task, text).await?;
    let key = &task.key;
    terminal::out(match task.status {
        Status::Running if task.options.other_agent().is_none() => {
            format!("The agent of {key} hears that after its next tool call, or after its check.")
        }
        _ => format!("The agent of {key} hears that when it next starts."),
    });
    Ok(())
}

pub async fn set_paused(paused: bool) -> Result<()> {
    let changed = Project::here().await?.store.set_paused(paused).await?;
    terminal::out(match (paused, changed) {
        (true, true) => "Paused. Running tasks go on, and no other starts until `sentra resume`.",
        (true, false) => "Already paused.",
        (false, true) => "Resumed.",
        (false, false) => "Nothing is paused or held up.",
    });
    Ok(())
}
