//! An orchestrator's JSON: a record for each task, with a `definition`, a `state` and a `queue`.

use std::time::Duration;

use sentra_shared::error::Result;

use super::backlog::Backlog;
use super::item::{Carried, Item, Word};
use crate::document::Node;
use crate::document::fields::{Field, Fields};

pub(super) fn has_marks(root: &Node) -> bool {
    let records = root.get("tasks").unwrap_or(root).items();
    records.iter().any(|record| {
        record.get("task").unwrap_or(record).get("definition").is_some_and(|it| it.has("title"))
    })
}

pub(super) fn read(root: &Node, backlog: &mut Backlog<'_>) -> Result<()> {
    backlog.is_from_tracker = true;
    for record in unwrapped(root, "tasks", backlog)?.items() {
        let task = unwrapped(record, "task", backlog)?;
        let item =
            backlog.record("", &task, |fields, backlog| read_task(task.line, fields, backlog))?;
        backlog.add(item)?;
    }
    Ok(())
}

/// The field `name` of a node, or the node itself if it has none.
fn unwrapped(node: &Node, name: &'static str, backlog: &mut Backlog<'_>) -> Result<Node> {
    let Some(inner) = node.get(name) else { return Ok(node.clone()) };
    backlog.record("", node, |fields, _| fields.find(name).map(|_| inner.clone()))
}

fn read_task(line: usize, fields: &mut Fields<'_>, backlog: &mut Backlog<'_>) -> Result<Item> {
    let mut item = Item { id: fields.get("id", Word::read)?, ..Item::at(line) };
    backlog.inner(fields, "definition", |definition, backlog| {
        item.title = definition.get("title", Field::phrase)?.unwrap_or_default();
        item.describe("", definition.get("description", Field::text)?);
        item.set(Carried::Skill, definition.get("skill_target", Word::read)?);
        backlog.set_type(&mut item, definition.get("type", Word::read)?);
        Ok(())
    })?;
    backlog.inner(fields, "dependencies", |links, _| {
        item.dependencies = links.get("blocked_by", Word::read_all)?.unwrap_or_default();
        item.blocks = links.get("blocks", Word::read_all)?.unwrap_or_default();
        item.subtasks = links.get("subtasks", Word::read_all)?.unwrap_or_default();
        item.parent = links.get("parent_task", Word::read)?;
        Ok(())
    })?;
    backlog.inner(fields, "state", |state, backlog| {
        backlog.set_status(&mut item, state.get("current", Word::read)?);
        Ok(())
    })?;
    backlog.inner(fields, "queue", |queue, backlog| {
        backlog.set_queue(&mut item, queue.get("name", Word::read)?);
        item.set(Carried::Deadline, queue.get("sla_deadline", Word::read)?);
        Ok(())
    })?;
    backlog.inner(fields, "priority", |priority, _| {
        item.set(Carried::Priority, priority.get("score", nearest_priority)?);
        Ok(())
    })?;
    backlog.inner(fields, "execution", |execution, backlog| {
        let hours = execution.get("estimated_duration_hours", Word::read)?;
        backlog.set_span(
            &mut item,
            Carried::EstimatedDuration,
            hours,
            Some(Duration::from_hours(1)),
        );
        Ok(())
    })?;
    Ok(item)
}

/// The priorities score 100, 75, 50 and 25.
fn nearest_priority(score: Field<'_>) -> Result<Word> {
    let name = match score.number(0.0..=1_000_000.0_f64)? {
        87.5.. => "critical",
        62.5.. => "high",
        37.5.. => "medium",
        _ => "low",
    };
    Ok(Word::new(score.line(), name))
}
