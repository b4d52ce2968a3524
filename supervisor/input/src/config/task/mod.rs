//! The fields of one task, wherever it is written: in a task file, in flags, or in the config itself
//! as a webhook's pattern. The config says which types, queues and agents it may name.

mod reaction;
mod shape;

use std::collections::HashSet;

use sentra_shared::error::Result;
use sentra_shared::id::{TaskKey, TaskType};
use sentra_shared::state::Status;
use sentra_shared::task::{TaskOptions, TaskSpec};

pub use self::shape::check as check_shape;
pub(super) use self::shape::skill;
use super::notify::web_url;
use super::{Config, PATH};
use crate::document::fields::{Field, Fields, RETRIES, TIME_SPAN};
use crate::document::{Entry, Source, date_time, folded};

/// The states that a task may be added in.
pub const FIRST_STATUSES: [&str; 5] = ["pending", "completed", "skipped", "cancelled", "on_hold"];

/// Where a task was written, for the errors that only the whole graph shows.
#[derive(Debug, Clone)]
pub struct Place {
    /// The line of the `id`, or else of the task's start.
    pub line: usize,
    pub id_from_title: bool,
    /// One for each of the task's dependencies.
    pub dependency_lines: Vec<usize>,
}

pub fn read(
    source: &Source,
    line: usize,
    entries: &[Entry],
    config: &Config,
) -> Result<(TaskSpec, Place)> {
    read_at_depth(source, line, entries, config, 0)
}

/// A task that is written inside another.
fn read_inner(field: Field<'_>, config: &Config, depth: u32) -> Result<TaskSpec> {
    let entries = field.entries("Give it a title, as in {title: Tidy up}.")?;
    Ok(read_at_depth(field.source(), field.line(), entries, config, depth)?.0)
}

/// A pattern for tasks that are named from their titles, where they need no other name.
pub(super) fn read_pattern(field: Field<'_>, config: &Config) -> Result<TaskSpec> {
    let task = read_inner(field, config, 0)?;
    match field_of_one_task(&task).or(field.node().has("id").then_some("id")) {
        Some(name) => Err(field
            .error(format!("a pattern for many tasks cannot have {name}"))
            .hint("Remove it.")),
        None => Ok(task),
    }
}

/// The first field that it has which makes no sense in a pattern for tasks to come.
pub fn field_of_one_task(task: &TaskSpec) -> Option<&'static str> {
    let options = &task.options;
    let fields = [
        ("status", task.status.is_some()),
        ("parent", options.parent.is_some()),
        ("idempotency_key", options.idempotency_key.is_some()),
    ];
    fields.into_iter().find_map(|(name, is_set)| is_set.then_some(name))
}

fn read_at_depth(
    source: &Source,
    line: usize,
    entries: &[Entry],
    config: &Config,
    depth: u32,
) -> Result<(TaskSpec, Place)> {
    let (mut task, place) = read_as_written(source, line, entries, config, depth)?;
    config.apply_defaults(&mut task);
    shape::check(&task.options, source, |name| {
        let entry = entries.iter().find(|entry| folded(&entry.key).eq(folded(name)));
        entry.map_or(line, |entry| entry.line)
    })?;
    Ok((task, place))
}

/// Without its type's defaults, and with each field checked only by itself.
pub fn read_as_written(
    source: &Source,
    line: usize,
    entries: &[Entry],
    config: &Config,
    depth: u32,
) -> Result<(TaskSpec, Place)> {
    let (task, place) =
        Fields::read(source, entries, |fields| read_fields(fields, line, config, depth))?;
    // After the unknown fields, so that a mistyped "title" is reported as that.
    if task.title.is_empty() {
        let error = source.field_error(line, "title", "every task needs one");
        return Err(error.hint("Add a title that says what to do."));
    }
    Ok((task, place))
}

fn read_fields(
    fields: &mut Fields<'_>,
    line: usize,
    config: &Config,
    depth: u32,
) -> Result<(TaskSpec, Place)> {
    let id = fields.get("id", id_and_line)?;
    let title = fields.get("title", Field::phrase)?.unwrap_or_default();
    let mut needed = fields.get("dependencies", |f| f.list(id_and_line))?.unwrap_or_default();
    let mut seen = HashSet::new();
    needed.retain(|(key, _)| seen.insert(key.clone()));
    let (dependencies, dependency_lines) = needed.into_iter().unzip();

    let id_from_title = id.is_none();
    let (key, line) = id.unwrap_or_else(|| (TaskKey::from_title(&title), line));
    let task = TaskSpec {
        key,
        title,
        description: fields.get("description", Field::text)?.unwrap_or_default(),
        kind: fields.get("type", |f| task_type(f, config))?.unwrap_or_default(),
        priority: fields.get("priority", Field::variant)?.unwrap_or_default(),
        dependencies,
        tags: fields.get("tags", |f| f.list(Field::phrase))?.unwrap_or_default(),
        options: read_options(fields, config, depth)?,
        status: fields.get("status", first_status)?.flatten(),
    };
    Ok((task, Place { line, id_from_title, dependency_lines }))
}

fn read_options(fields: &mut Fields<'_>, config: &Config, depth: u32) -> Result<TaskOptions> {
    Ok(TaskOptions {
        verify: fields.get("verify", Field::command)?,
        run: fields.get("run", Field::command)?,
        model: fields.get("model", Field::word)?,
        escalation_model: fields.get("escalation_model", Field::word)?,
        budget_usd: fields.get("budget_usd", Field::dollars)?,
        timeout: fields.get("timeout", |f| f.duration(TIME_SPAN))?,
        estimated_duration: fields.get("estimated_duration", |f| f.duration(TIME_SPAN))?,
        max_retries: fields.get("max_retries", |f| f.number(RETRIES))?,
        machine: fields.get("machine", Field::phrase)?,
        issue: fields.get("issue", |f| f.number(1..=u32::MAX))?,
        e2e: fields.get("e2e", Field::flag)?.unwrap_or_default(),
        steps: fields.get("steps", shape::steps)?.unwrap_or_default(),
        skip_phases: fields.get("skip_phases", shape::skipped)?.unwrap_or_default(),
        skill: fields.get("skill", shape::skill)?,
        agent: fields.get("agent", |f| config.agents.choice(f))?,
        worktree: fields.get("worktree", Field::flag)?,
        queue: fields.get("queue", |f| queue(f, config))?,
        scheduled_for: fields
            .get("scheduled_for", |f| date_time::read(f, date_time::START_OF_DAY))?,
        deadline: fields.get("deadline", |f| date_time::read(f, date_time::END_OF_DAY))?,
        locks: fields.get("locks", locks)?.unwrap_or_default(),
        parent: fields.get("parent", Field::id)?,
        idempotency_key: fields.get("idempotency_key", short_name)?,
        callback: fields.get("callback", web_url)?.map(String::from),
        on_success: fields
            .get("on_success", |f| reaction::read(f, config, depth))?
            .unwrap_or_default(),
        on_failure: fields
            .get("on_failure", |f| reaction::read(f, config, depth))?
            .unwrap_or_default(),
    })
}

fn first_status(field: Field<'_>) -> Result<Option<Status>> {
    let name = field.one_of(&FIRST_STATUSES)?;
    Ok(name.parse().ok().filter(|status| *status != Status::Pending))
}

fn queue(field: Field<'_>, config: &Config) -> Result<String> {
    let names: Vec<_> = config.scheduling.queues.iter().map(|queue| queue.name.as_str()).collect();
    field.one_of(&names).map(str::to_owned)
}

fn locks(field: Field<'_>) -> Result<Vec<String>> {
    // As one name, it would keep the task apart from neither lock's holder.
    if field.node().as_text().is_some_and(|text| text.contains(',')) {
        return Err(field.is("one name with a comma").hint("Give several as a list: [db, cache]."));
    }
    let mut names = field.list(|name| Ok(short_name(name)?.to_lowercase()))?;
    names.sort();
    names.dedup();
    Ok(names)
}

/// Short enough for an index.
fn short_name(field: Field<'_>) -> Result<String> {
    const LONGEST: usize = 255;
    match field.phrase()? {
        name if name.len() <= LONGEST => Ok(name),
        _ => {
            Err(field.error(format!("it is over the limit of {LONGEST} bytes")).hint("Shorten it."))
        }
    }
}

fn id_and_line(field: Field<'_>) -> Result<(TaskKey, usize)> {
    Ok((field.id()?, field.line()))
}

fn task_type(field: Field<'_>, config: &Config) -> Result<TaskType> {
    let name = field.one_of(&config.type_names()).map_err(|mut error| {
        let hint = error.hint.take().unwrap_or_default();
        error.hint(format!("{hint} A [types.NAME] table in {} adds a type.", PATH))
    })?;
    name.parse().map_err(|why| field.error(why))
}
