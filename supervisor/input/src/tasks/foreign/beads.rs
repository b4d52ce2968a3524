//! The JSON Lines of `bd export`.

use std::time::Duration;

use sentra_shared::error::Result;

use super::Loss;
use super::backlog::Backlog;
use super::item::{Carried, Item, Word};
use super::vocabulary::plain;
use crate::document::fields::{Field, Fields};
use crate::document::{Node, quoted};

/// Types that beads keeps among its issues, and that are no work.
const BOOKKEEPING: [&str; 3] = ["message", "event", "gate"];

pub(super) fn has_marks(root: &Node) -> bool {
    root.items().iter().any(|record| {
        record.has("issue_type")
            || record.has("_type")
            || ["id", "title", "priority", "created_at"].into_iter().all(|name| record.has(name))
    })
}

pub(super) fn read(root: &Node, backlog: &mut Backlog<'_>) -> Result<()> {
    backlog.is_from_tracker = true;
    for record in root.items() {
        match why_no_work(record) {
            Some(what) => backlog.losses.note(Loss::Record, what, record.line),
            None => {
                let read = |fields: &mut Fields<'_>, backlog: &mut Backlog<'_>| {
                    read_issue(record.line, fields, backlog)
                };
                let item = backlog.record("", record, read)?;
                backlog.add(item)?;
            }
        }
    }
    Ok(())
}

fn why_no_work(record: &Node) -> Option<String> {
    let text = |name| record.get(name).and_then(Node::as_text).map(plain).unwrap_or_default();
    let (kind, issue_type, status) = (text("_type"), text("issue_type"), text("status"));
    Some(match () {
        _ if !matches!(&*kind, "" | "issue") => format!("a record of type {}", quoted(&kind)),
        _ if !record.has("id") && !record.has("title") => "a record that is no issue".to_owned(),
        _ if BOOKKEEPING.contains(&&*issue_type) => format!("an issue of type \"{issue_type}\""),
        _ if status == "tombstone" => "a deleted issue".to_owned(),
        _ if status == "pinned" || text("pinned") == "true" => "a pinned note".to_owned(),
        _ if text("is_template") == "true" => "a template".to_owned(),
        _ => return None,
    })
}

fn read_issue(line: usize, fields: &mut Fields<'_>, backlog: &mut Backlog<'_>) -> Result<Item> {
    fields.find("_type")?;
    let mut item = Item {
        id: fields.get("id", Word::read)?,
        title: fields.get("title", Field::phrase)?.unwrap_or_default(),
        tags: fields.get("labels", Word::read_all)?.unwrap_or_default(),
        ..Item::at(line)
    };
    item.describe("", fields.get("description", Field::text)?);
    item.describe("Design", fields.get("design", Field::text)?);
    item.describe("Acceptance criteria", fields.get("acceptance_criteria", Field::text)?);
    item.describe("Notes", fields.get("notes", Field::text)?);
    for link in fields.get("dependencies", Field::nodes)?.unwrap_or_default() {
        read_link(&link, &mut item, backlog)?;
    }
    item.set(Carried::Deadline, fields.get("due_at", Word::read)?);
    let until = fields.get("defer_until", Word::read)?;
    // With a date, it is to start then and not to wait for a person.
    let status = fields.get("status", Word::read)?;
    backlog.set_status(
        &mut item,
        status.filter(|is| until.is_none() || plain(&is.text) != "deferred"),
    );
    item.set(Carried::ScheduledFor, until);

    let level = |word: Word| match word.text.parse::<f32>() {
        Ok(level) => Word::new(word.line, format!("P{level}")),
        Err(_) => word,
    };
    backlog.set_priority(&mut item, fields.get("priority", Word::read)?.map(level));
    backlog.set_type(&mut item, fields.get("issue_type", Word::read)?);
    let minutes = fields.get("estimated_minutes", Word::read)?;
    backlog.set_span(&mut item, Carried::EstimatedDuration, minutes, Some(Duration::from_mins(1)));
    Ok(item)
}

fn read_link(link: &Node, item: &mut Item, backlog: &mut Backlog<'_>) -> Result<()> {
    let text = |name| link.get(name).and_then(Node::as_text);
    // `bd show --json` has the other issue itself here.
    let Some(other) = text("depends_on_id").or(text("id")).or(link.as_text()) else {
        let error = backlog.source.field_error(link.line, "dependencies", "one names no issue");
        return Err(error.hint("Give it a depends_on_id."));
    };
    let other = Word::new(link.line, other.trim());
    let kind = text("type").or(text("dependency_type")).unwrap_or("blocks");
    match &*plain(kind) {
        // Another project's issues are named like "external:shop:login".
        "blocks" | "waitsfor" => {
            item.dependencies.push(Word::new(other.line, other.text.replace(':', "-")))
        }
        "parentchild" if item.parent.is_none() => item.parent = Some(other),
        _ => backlog.losses.note(Loss::Link, format!("a link of type {}", quoted(kind)), link.line),
    }
    Ok(())
}
