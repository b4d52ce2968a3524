//! `machines`, and the warning for a name that is none of them.

use std::collections::BTreeSet;

use sentra_engine::project::Project;
use sentra_engine::waits;
use sentra_input::document::{quoted, suggest};
use sentra_shared::error::{Error, Result};
use sentra_shared::format;
use sentra_shared::state::Status;
use sentra_shared::task::TaskSpec;
use sentra_shared::text::{list, one_line};
use sentra_store::{Machine, Store};

use super::args::{Machines, MachinesAction};
use crate::terminal;

pub async fn machines(args: Machines) -> Result<()> {
    let store = Project::here().await?.store;
    match args.action {
        Some(MachinesAction::Drain { name }) => set_draining(&store, name, true).await,
        Some(MachinesAction::Undrain { name }) => set_draining(&store, name, false).await,
        None if args.format.json => {
            Ok(store.machines().await.map(|machines| terminal::json(&machines))?)
        }
        None => show_all(&store).await,
    }
}

async fn show_all(store: &Store) -> Result<()> {
    let (machines, now) = (store.machines().await?, store.now().await?);
    let row = |machine: &Machine| {
        vec![
            one_line(&machine.name, 100),
            if machine.alive { "up" } else { "down" }.to_owned(),
            machine.running.to_string(),
            machine
                .load_average
                .filter(|_| machine.alive)
                .map(|load| format!("{load:.2}"))
                .unwrap_or_default(),
            format!("{} ago", format::between(machine.heartbeat_at, now)),
            waits::of_machine(machine)
                .iter()
                .map(waits::Wait::words)
                .collect::<Vec<_>>()
                .join("; "),
        ]
    };
    let header = ["MACHINE", "STATE", "RUNNING", "LOAD", "HEARTBEAT", "NOTE"];
    match machines.is_empty() {
        true => terminal::note("No machine has run this project yet."),
        false => terminal::out(terminal::headed(header, machines.iter().map(row))),
    }
    Ok(())
}

async fn set_draining(store: &Store, name: Option<String>, draining: bool) -> Result<()> {
    let name = name.unwrap_or_else(|| store.machine().to_owned());
    if !store.set_draining(&name, draining).await? {
        return Err(Error::input(format!(
            "no machine {:?} has run this project",
            one_line(&name, 100)
        ))
        .hint("`sentra machines` lists them."));
    }
    terminal::out(if draining {
        format!("{name} finishes what it runs, and starts nothing more.")
    } else {
        format!("{name} takes tasks again.")
    });
    Ok(())
}

/// Only a warning, since the machine may be set up later.
pub async fn warn_of_unknown(store: &Store, tasks: &[TaskSpec]) -> Result<()> {
    let open = tasks.iter().filter(|task| !task.status.is_some_and(Status::is_final));
    let mut names: BTreeSet<_> = open.filter_map(|task| task.options.pinned_to()).collect();
    if names.is_empty() {
        return Ok(());
    }
    let seen = store.machines_seen().await?;
    names.retain(|name| seen.iter().all(|known| known != name));
    let Some(first) = names.first() else { return Ok(()) };
    let hint = match suggest::nearest(first, seen.iter().map(String::as_str)) {
        Some(near) => format!("Did you mean {}?", quoted(near)),
        None => format!("It knows {}.", one_line(&list(&seen), 1000)),
    };
    terminal::note(format!(
        "warning: this project has never seen the machine {}, and a task that is pinned there waits for it. {hint}",
        list(&Vec::from_iter(names.into_iter().map(quoted)))
    ));
    Ok(())
}
