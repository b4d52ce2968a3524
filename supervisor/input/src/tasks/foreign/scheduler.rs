//! A scheduler's JSON: tasks with a `category`, a machine in `assignedTo` and times in minutes.

use std::time::Duration;

use sentra_shared::error::Result;

use super::Loss;
use super::backlog::Backlog;
use super::item::{Carried, Item, Word, list, map};
use super::vocabulary::plain;
use crate::document::fields::{Field, Fields};
use crate::document::{Node, quoted};

const MARKS: [&str; 5] = ["category", "assignedTo", "maxDuration", "escalationMode", "retryPolicy"];
const MINUTE: Option<Duration> = Some(Duration::from_mins(1));

/// One mark alone is likelier a slip in a task file.
pub(super) fn has_marks(root: &Node) -> bool {
    let is_generated = usize::from(root.has("generatedAt") || root.has("generatedBy"));
    let marks = |task: &Node| MARKS.iter().filter(|name| task.has(name)).count();
    root.get("tasks").is_some_and(|tasks| tasks.items().iter().any(|t| marks(t) + is_generated > 1))
}

pub(super) fn read(root: &Node, backlog: &mut Backlog<'_>) -> Result<()> {
    let tasks = backlog.record("", root, |fields, _| fields.get("tasks", Field::nodes))?;
    let no_tasks = || backlog.source.error(root.line, "there is no \"tasks\" list");
    for task in tasks.ok_or_else(|| no_tasks().hint("Check the --format."))? {
        let item =
            backlog.record("", &task, |fields, backlog| read_task(task.line, fields, backlog))?;
        backlog.add(item)?;
    }
    Ok(())
}

fn read_task(line: usize, fields: &mut Fields<'_>, backlog: &mut Backlog<'_>) -> Result<Item> {
    let mut item = Item {
        id: fields.get("id", Word::read)?,
        title: fields.get("title", Field::phrase)?.unwrap_or_default(),
        dependencies: fields.get("dependencies", Word::read_all)?.unwrap_or_default(),
        tags: fields.get("tags", tags)?.unwrap_or_default(),
        ..Item::at(line)
    };
    item.describe("", fields.get("description", Field::text)?);
    item.set(Carried::Machine, fields.get("assignedTo", Word::read)?);
    item.set(Carried::ScheduledFor, fields.get("scheduledFor", Word::read)?);
    item.set(Carried::Deadline, fields.get("deadline", Word::read)?);
    backlog.set_type(&mut item, fields.get("category", Word::read)?);
    backlog.set_priority(&mut item, fields.get("priority", Word::read)?);
    backlog.set_status(&mut item, fields.get("status", Word::read)?);
    for (name, field) in
        [("estimatedDuration", Carried::EstimatedDuration), ("maxDuration", Carried::Timeout)]
    {
        backlog.set_span(&mut item, field, fields.get(name, Word::read)?, MINUTE);
    }
    backlog.inner(fields, "parameters", |parameters, _| {
        item.set(Carried::Worktree, parameters.get("useWorktree", Word::read)?);
        let phases = parameters.get("skipPhases", Word::read_all)?.filter(|all| !all.is_empty());
        item.set(Carried::SkipPhases, phases.map(|phases| list(line, phases)));
        Ok(())
    })?;
    backlog.inner(fields, "retryPolicy", |policy, _| {
        item.set(Carried::MaxRetries, policy.get("maxRetries", Word::read)?);
        Ok(())
    })?;
    for (name, field) in [("onSuccess", Carried::OnSuccess), ("onFailure", Carried::OnFailure)] {
        backlog.inner(fields, name, |fields, backlog| {
            item.set(field, reaction(line, fields, backlog)?);
            Ok(())
        })?;
    }
    Ok(item)
}

/// `{"risk": "low"}` is the tag `risk:low`.
fn tags(field: Field<'_>) -> Result<Vec<Word>> {
    if !field.is_table() {
        return Word::read_all(field);
    }
    field.named(|name, value| {
        Ok(Word::new(value.line(), format!("{}:{}", name.phrase()?, value.phrase()?)))
    })
}

/// Never a follow-up task, which could hold a command.
fn reaction(
    line: usize,
    fields: &mut Fields<'_>,
    backlog: &mut Backlog<'_>,
) -> Result<Option<Node>> {
    let names = fields.get("notify", Word::read_all)?.unwrap_or_default();
    let mut kind = (!names.is_empty()).then_some("notify");
    if let Some(Word { line, text }) = fields.get("action", Word::read)? {
        match &*plain(&text) {
            "escalate" => kind = Some("escalate"),
            "notify" | "report" => kind = Some("notify"),
            _ => backlog.losses.note(Loss::Value, format!("the action {}", quoted(&text)), line),
        }
    }
    Ok(kind.map(|kind| map(line, [(kind, list(line, names))])))
}
