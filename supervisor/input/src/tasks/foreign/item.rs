//! One task on its way in from another tool.

use std::rc::Rc;

use sentra_shared::error::Result;
use sentra_shared::state::Status;
use strum::IntoStaticStr;

use crate::document::fields::Field;
use crate::document::{Entry, Node, Value};

/// The fields that another tool's text may set, beside those of `Item`. No command is among them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(super) enum Carried {
    Type,
    Priority,
    EstimatedDuration,
    Timeout,
    MaxRetries,
    BudgetUsd,
    Model,
    EscalationModel,
    Machine,
    Queue,
    Locks,
    ScheduledFor,
    Deadline,
    Issue,
    OnSuccess,
    OnFailure,
    Skill,
    SkipPhases,
    Worktree,
}

impl Carried {
    /// These name a command or lift a safeguard, so another tool's file may not set them. They are reported.
    pub const WITHHELD: &[Self] = &[Self::Skill, Self::SkipPhases, Self::Worktree];
}

/// A single value, and its line.
#[derive(Debug, Clone)]
pub(super) struct Word {
    pub line: usize,
    pub text: Rc<str>,
}

impl Word {
    pub fn new(line: usize, text: impl AsRef<str>) -> Self {
        Self { line, text: text.as_ref().into() }
    }

    pub fn read(field: Field<'_>) -> Result<Self> {
        Ok(Self::new(field.line(), field.phrase()?))
    }

    pub fn read_all(field: Field<'_>) -> Result<Vec<Self>> {
        field.list(Self::read)
    }
}

impl From<Word> for Node {
    fn from(Word { line, text }: Word) -> Self {
        Self { line, value: Value::Text(text) }
    }
}

#[derive(Debug, Default)]
pub(super) struct Item {
    pub line: usize,
    /// Without one, it comes from the title.
    pub id: Option<Word>,
    pub title: String,
    pub description: String,
    pub status: Option<Status>,
    pub tags: Vec<Word>,
    pub parent: Option<Word>,
    pub dependencies: Vec<Word>,
    /// These two are links that the other end keeps here.
    pub blocks: Vec<Word>,
    pub subtasks: Vec<Word>,
    pub fields: Vec<(Carried, Node)>,
    pub remarks: Remarks,
}

/// What is known of a task that a task file has no field for.
#[derive(Debug, Default)]
pub(in crate::tasks) struct Remarks {
    /// Why it is on hold.
    pub hold: Option<String>,
    pub is_epic: bool,
    /// The id that another version of its file would give it.
    pub other_id: Option<String>,
}

impl Item {
    pub fn at(line: usize) -> Self {
        Self { line, ..Self::default() }
    }

    pub fn set(&mut self, field: Carried, value: Option<impl Into<Node>>) {
        self.fields.extend(value.map(|value| (field, value.into())));
    }

    pub fn describe(&mut self, heading: &str, text: Option<impl AsRef<str>>) {
        let Some(text) = text.as_ref().map(|text| text.as_ref().trim()) else { return };
        if text.is_empty() {
            return;
        }
        if !self.description.is_empty() {
            self.description.push_str("\n\n");
        }
        if !heading.is_empty() {
            self.description.push_str(&format!("## {heading}\n\n"));
        }
        self.description.push_str(text);
    }

    /// The task as a task file would have it.
    pub fn into_node(self, prefix: &str) -> Node {
        let line = self.line;
        let id = |id: Word| Node::text(id.line, &format!("{prefix}{}", id.text));
        let own = [
            ("id", self.id.map(id)),
            ("title", Some(Node::text(line, &self.title))),
            ("description", Some(Node::text(line, &self.description))),
            ("status", self.status.map(|status| Node::text(line, status.as_str()))),
            ("parent", self.parent.map(id)),
            ("dependencies", Some(list(line, self.dependencies.into_iter().map(id)))),
            ("tags", Some(list(line, self.tags))),
        ];
        let own = own.into_iter().filter_map(|(name, node)| Some((name, node?)));
        map(line, own.chain(self.fields.into_iter().map(|(field, node)| (field.into(), node))))
    }
}

pub(super) fn list(line: usize, items: impl IntoIterator<Item = impl Into<Node>>) -> Node {
    Node { line, value: Value::List(items.into_iter().map(Into::into).collect()) }
}

pub(super) fn map(line: usize, entries: impl IntoIterator<Item = (&'static str, Node)>) -> Node {
    let entry = |(key, node): (&str, Node)| Entry { key: key.into(), line: node.line, node };
    Node { line, value: Value::Map(entries.into_iter().map(entry).collect()) }
}
