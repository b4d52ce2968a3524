//! Task Master's `tasks.json`: one list of tasks, or one for each tag.

use std::collections::HashSet;

use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;

use super::Loss;
use super::backlog::Backlog;
use super::item::{Item, Word};
use crate::document::Node;
use crate::document::fields::{Field, Fields};

const DEFAULT_TAG: &str = "master";

pub(super) fn has_marks(root: &Node) -> bool {
    let has_own_tasks = |list: &Node| {
        let tasks = list.get("tasks").map_or(&[][..], Node::items);
        let is_numbered = |task: &Node| {
            task.get("id").and_then(Node::as_text).is_some_and(|id| id.parse::<u64>().is_ok())
        };
        let has = |name| tasks.iter().any(|task| task.has(name));
        tasks.iter().all(is_numbered)
            && has("status")
            && (list.has("meta") || ["testStrategy", "details", "subtasks"].into_iter().any(has))
    };
    match root.has("tasks") {
        true => has_own_tasks(root),
        false => root.entries().iter().any(|tag| {
            tag.node.has("tasks")
                && (tag.key.eq_ignore_ascii_case(DEFAULT_TAG)
                    || tag.node.has("metadata")
                    || has_own_tasks(&tag.node))
        }),
    }
}

pub(super) fn read(root: &Node, backlog: &mut Backlog<'_>) -> Result<()> {
    if root.get("tasks").is_some_and(|tasks| !tasks.has("tasks")) {
        return read_list(root, None, backlog);
    }
    let (tags, rest): (Vec<_>, Vec<_>) =
        root.entries().iter().partition(|tag| tag.node.has("tasks"));
    if tags.is_empty() {
        let error = backlog.source.error(root.line, "there is no \"tasks\" list");
        return Err(error.hint("Task Master keeps its tasks in .taskmaster/tasks/tasks.json."));
    }
    rest.iter().for_each(|entry| backlog.losses.note(Loss::Field, &*entry.key, entry.line));
    tags.iter()
        .try_for_each(|tag| read_list(&tag.node, Some(Word::new(tag.line, &tag.key)), backlog))
}

fn read_list(list: &Node, tag: Option<Word>, backlog: &mut Backlog<'_>) -> Result<()> {
    // Each tag counts from 1.
    let prefix = match &tag {
        Some(tag) if !tag.text.eq_ignore_ascii_case(DEFAULT_TAG) => {
            format!("{}-", tag.text.parse().unwrap_or_else(|_| TaskKey::from_title(&tag.text)))
        }
        _ => String::new(),
    };
    let tasks = backlog.record("", list, |fields, _| fields.get("tasks", Field::nodes))?;
    for task in tasks.unwrap_or_default() {
        for mut item in read_family(&task, backlog)? {
            for id in item.id.iter_mut().chain(&mut item.parent).chain(&mut item.dependencies) {
                id.text = format!("{prefix}{}", id.text).into();
            }
            item.tags.extend(tag.clone());
            backlog.add(item)?;
        }
    }
    Ok(())
}

/// A task, and then its subtasks.
fn read_family(task: &Node, backlog: &mut Backlog<'_>) -> Result<Vec<Item>> {
    let (parent, priority, subtasks) = backlog.record("", task, |fields, backlog| {
        let priority = fields.get("priority", Word::read)?;
        let item = read_item(task.line, fields, priority.clone(), backlog)?;
        Ok((item, priority, fields.get("subtasks", Field::nodes)?.unwrap_or_default()))
    })?;
    let siblings: HashSet<_> =
        subtasks.iter().filter_map(|subtask| Some(subtask.get("id")?.as_text()?.trim())).collect();
    let Some(parent_id) = parent.id.clone() else {
        let error = backlog.source.field_error(task.line, "id", "every task needs one");
        return Err(error.hint("Give it a number that no other task has."));
    };
    let in_full = |id: &mut Word| {
        if !id.text.contains('.') {
            id.text = format!("{}.{}", parent_id.text, id.text).into();
        }
    };
    let mut family = vec![parent];
    for subtask in &subtasks {
        let mut item = backlog.record("subtasks.", subtask, |fields, backlog| {
            // They repeat what the nesting says.
            fields.find("parentTaskId")?;
            fields.find("parentId")?;
            let priority = fields.get("priority", Word::read)?.or(priority.clone());
            read_item(subtask.line, fields, priority, backlog)
        })?;
        // A bare number is a sibling if there is one, and else a task.
        let own = item.id.as_ref().map(|id| id.text.clone());
        let is_sibling =
            |id: &&mut Word| siblings.contains(&*id.text) && Some(&id.text) != own.as_ref();
        item.dependencies.iter_mut().filter(is_sibling).chain(&mut item.id).for_each(in_full);
        item.parent = Some(parent_id.clone());
        family.push(item);
    }
    Ok(family)
}

fn read_item(
    line: usize,
    fields: &mut Fields<'_>,
    priority: Option<Word>,
    backlog: &mut Backlog<'_>,
) -> Result<Item> {
    let mut item = Item {
        id: fields.get("id", Word::read)?,
        title: fields.get("title", Field::phrase)?.unwrap_or_default(),
        dependencies: fields.get("dependencies", Word::read_all)?.unwrap_or_default(),
        tags: fields.get("tags", Word::read_all)?.unwrap_or_default(),
        ..Item::at(line)
    };
    item.describe("", fields.get("description", Field::text)?);
    item.describe("Details", fields.get("details", Field::text)?);
    item.describe("Test strategy", fields.get("testStrategy", Field::text)?);
    backlog.set_priority(&mut item, priority);
    backlog.set_status(&mut item, fields.get("status", Word::read)?);
    Ok(item)
}
