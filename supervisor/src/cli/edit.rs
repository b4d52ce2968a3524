//! `edit`.

use clap::Args;
use sentra_engine::project::Project;
use sentra_input::tasks::TaskFile;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::task::TaskSpec;
use sentra_store::{Imported, Store, Task};
use serde_json::{Value, json};

use super::args::Format;
use super::task_flags::TaskFlags;
use crate::terminal;
use crate::view::TaskView;

/// A list, such as --after or --tag, replaces the one that the task has.
#[derive(Args)]
pub struct Edit {
    /// The task to change
    key: String,
    /// Its new title
    #[arg(long)]
    title: Option<String>,
    #[command(flatten)]
    task: TaskFlags,
    /// Put a field back to its default; can be repeated
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    unset: Vec<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn edit(args: Edit) -> Result<()> {
    let Project { store, config, .. } = Project::here().await?;
    let task = store.task(&args.key).await?;
    let key = &task.key;
    let fields = args.task.fields(args.title.unwrap_or(task.title.clone()), Some(key.to_string()));
    let mut names: Vec<_> =
        fields.iter().filter(|(_, values)| !values.is_empty()).map(|(name, _)| *name).collect();
    if names.contains(&"status") {
        return Err(Error::input("edit does not change a status")
            .hint("Use hold, release, skip or cancel."));
    }
    let all: Vec<_> = fields
        .iter()
        .map(|(name, _)| *name)
        .filter(|name| !["id", "title", "status"].contains(name))
        .collect();
    for unset in &args.unset {
        let name = all.iter().find(|name| name.eq_ignore_ascii_case(&unset.replace('-', "_")));
        names.push(name.ok_or_else(|| {
            Error::input(format!("{unset:?} cannot be unset"))
                .hint(format!("Use one of: {}.", all.join(", ")))
        })?);
    }
    // What cannot be read would be lost, so it has to be set or unset.
    if task.damage.iter().any(|each| !names.contains(&each.field.trim_start_matches("options."))) {
        terminal::damage(key, &task.damage);
        return Err(Error::input(format!("the edit would lose what cannot be read of {key}"))
            .hint("Set that too, or --unset it, or mend it with `sentra sql`."));
    }
    let (given, mut own) = (TaskFile::changes(fields, &config)?, task.spec());
    config.remove_defaults(&mut own);
    let mut edited = with_fields(&own, &given, &names)?;
    config.apply_defaults(&mut edited);

    let has_started = || {
        Error::input(format!("{key} has started, so it cannot be edited"))
            .hint(format!("`sentra tell {key}` talks to its agent. Once it has stopped, `sentra retry {key}` lets you edit it."))
    };
    if task.status.is_done() {
        return Err(
            Error::input(format!("{key} is {}", task.status)).hint("Add a new task for more work.")
        );
    }
    let accept = |imported: &Imported| match imported.repeated.values().next() {
        Some(other) => {
            Err(Error::input(format!("{other} has that idempotency key")).hint("Choose another."))
        }
        None if imported.kept.is_empty() => Ok(()),
        None => Err(has_started()),
    };
    let family = std::iter::once(edited).chain(disinherited_subtasks(&store, &task).await?);
    let imported =
        store.import(&TaskFile::from_specs(family.collect())?, &task.base, accept).await?;
    super::machines::warn_of_unknown(&store, &[given]).await?;
    match args.format.json {
        true => terminal::json(&TaskView::of(&store.task(key.as_str()).await?)),
        false => terminal::out(format!(
            "{key} is {}.",
            if imported.updated.is_empty() { "unchanged" } else { "changed" }
        )),
    }
    Ok(())
}

/// Those that have not started, without what they have from `parent`, which they then get afresh.
async fn disinherited_subtasks(store: &Store, parent: &Task) -> Result<Vec<TaskSpec>> {
    let (mut keys, mut subtasks, old) = (parent.subtask_keys(), Vec::new(), parent.spec());
    while !keys.is_empty() && parent.started_at.is_none() {
        let level = store.tasks_named(keys).await?;
        keys = level.iter().flat_map(Task::subtask_keys).collect();
        for mut subtask in level
            .iter()
            .filter(|task| task.started_at.is_none() && !task.status.is_done())
            .map(Task::spec)
        {
            subtask.options.disinherit(&old.options);
            subtask.dependencies.retain(|needed| !old.dependencies.contains(needed));
            subtasks.push(subtask);
        }
    }
    Ok(subtasks)
}

/// `task`, with the named fields of `given`.
fn with_fields(task: &TaskSpec, given: &TaskSpec, names: &[&str]) -> Result<TaskSpec> {
    let (mut task, given) = (json!(task), json!(given));
    for &name in names {
        let name = if name == "type" { "kind" } else { name };
        match (given.get(name), given["options"].get(name), &mut task["options"]) {
            (Some(value), ..) => task[name] = value.clone(),
            (None, Some(value), options) => options[name] = value.clone(),
            (None, None, Value::Object(options)) => drop(options.remove(name)),
            _ => {}
        }
    }
    serde_json::from_value(task).context("cannot edit the task")
}
