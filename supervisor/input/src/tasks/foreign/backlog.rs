//! What every reader fills, and the rules that then hold for all of them.

use std::collections::HashMap;
use std::rc::Rc;

use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_shared::text::head;

use super::item::{Carried, Item, Remarks, Word};
use super::{Loss, Losses};
use crate::config::Config;
use crate::document::fields::Fields;
use crate::document::{Node, Source, Value, quoted};
use crate::tasks::joining::DEEPEST;

pub(super) const MOST_ITEMS: usize = 500_000;
pub(super) const MOST_LINKS: usize = 5_000_000;
/// How much of its parent's description a subtask gets, and how much all of them get together.
const CONTEXT_BYTES: usize = 8000;
const ALL_CONTEXT_BYTES: usize = 64 << 20;

pub(super) struct Backlog<'a> {
    pub source: &'a Source,
    pub config: &'a Config,
    pub items: Vec<Item>,
    pub losses: Losses,
    /// An export may be only part of what a tracker holds, and there any ending frees what waits.
    pub is_from_tracker: bool,
    links: usize,
}

pub(in crate::tasks) struct Translated {
    /// Each as a task file would have it.
    pub tasks: Vec<Node>,
    /// One for each task.
    pub remarks: Vec<Remarks>,
    pub losses: Losses,
    pub is_from_tracker: bool,
}

type Positions = HashMap<Rc<str>, usize>;

impl<'a> Backlog<'a> {
    pub fn new(source: &'a Source, config: &'a Config) -> Self {
        let (items, losses) = Default::default();
        Self { source, config, items, losses, is_from_tracker: false, links: 0 }
    }

    pub fn add(&mut self, mut item: Item) -> Result<()> {
        self.links += item.dependencies.len() + item.blocks.len() + item.tags.len();
        if self.items.len() == MOST_ITEMS || self.links > MOST_LINKS {
            let cause = format!("there are over {MOST_ITEMS} tasks or {MOST_LINKS} links and tags");
            return Err(self.source.error(item.line, cause).hint("Split the file."));
        }
        item.id
            .get_or_insert_with(|| Word::new(item.line, TaskKey::from_title(&item.title).as_str()));
        for (field, node) in item.fields.extract_if(.., |(f, _)| Carried::WITHHELD.contains(f)) {
            self.losses.note(Loss::Field, <&str>::from(field), node.line);
        }
        self.items.push(item);
        Ok(())
    }

    /// Lets `read` take what it knows from a set of fields, and reports the rest under `path`.
    pub fn record<T>(
        &mut self,
        path: &str,
        node: &Node,
        read: impl FnOnce(&mut Fields<'_>, &mut Self) -> Result<T>,
    ) -> Result<T> {
        let Value::Map(entries) = &node.value else {
            let error = self.source.error(node.line, "expected a set of fields in { }");
            return Err(error.hint("Check that --format names the tool that wrote this file."));
        };
        let (value, rest) = Fields::read_known(self.source, entries, |fields| read(fields, self))?;
        for entry in rest.into_iter().filter(|entry| !entry.node.holds_nothing()) {
            self.losses.note(Loss::Field, format!("{path}{}", entry.key), entry.line);
        }
        Ok(value)
    }

    /// The same for the field `name`, if there is one.
    pub fn inner(
        &mut self,
        outer: &mut Fields<'_>,
        name: &'static str,
        read: impl FnOnce(&mut Fields<'_>, &mut Self) -> Result<()>,
    ) -> Result<()> {
        outer.get(name, |field| self.record(&format!("{name}."), field.node(), read)).map(drop)
    }

    pub fn finish(mut self, prefix: &str) -> Translated {
        let ids = self.items.iter().enumerate();
        let positions = ids.filter_map(|(at, item)| Some((item.id.clone()?.text, at))).collect();
        self.turn_links_round(&positions);
        self.drop_links_to_ancestors(&positions);
        self.tell_subtasks_of_parents(&positions);
        let mut remarks = Vec::new();
        for item in &mut self.items {
            item.remarks.other_id.iter_mut().for_each(|id| id.insert_str(0, prefix));
            remarks.push(std::mem::take(&mut item.remarks));
            // A cancelled task would block its parent and its dependents for good.
            if item.status == Some(Status::Cancelled)
                && (self.is_from_tracker || item.parent.is_some())
            {
                item.status = Some(Status::Skipped);
            }
        }
        let tasks = self.items.into_iter().map(|item| item.into_node(prefix)).collect();
        Translated { tasks, remarks, losses: self.losses, is_from_tracker: self.is_from_tracker }
    }

    fn turn_links_round(&mut self, positions: &Positions) {
        for at in 0..self.items.len() {
            let item = &mut self.items[at];
            let Some(id) = item.id.clone() else { continue };
            let blocked = std::mem::take(&mut item.blocks).into_iter().map(|to| (to, false));
            let subtasks = std::mem::take(&mut item.subtasks).into_iter().map(|to| (to, true));
            for (to, is_subtask) in blocked.chain(subtasks) {
                let back = Word { line: to.line, text: id.text.clone() };
                match positions.get(&to.text).map(|&other| &mut self.items[other]) {
                    Some(other) if is_subtask => drop(other.parent.get_or_insert(back)),
                    Some(other) => other.dependencies.push(back),
                    None => {
                        let what = format!("a link to {}, which is not here", quoted(&to.text));
                        self.losses.note(Loss::Link, what, to.line);
                    }
                }
            }
        }
    }

    /// Other tools let a subtask wait for its parent. Here the parent waits for it.
    fn drop_links_to_ancestors(&mut self, positions: &Positions) {
        for at in 0..self.items.len() {
            let above = |id: &Word| self.items[*positions.get(&id.text)?].parent.clone();
            let ancestors: Vec<_> =
                std::iter::successors(self.items[at].parent.clone(), above).take(DEEPEST).collect();
            let is_ancestor = |id: &mut Word| ancestors.iter().any(|above| above.text == id.text);
            for link in self.items[at].dependencies.extract_if(.., is_ancestor) {
                self.losses.note(Loss::Link, "a subtask's dependency on its parent", link.line);
            }
        }
    }

    /// A parent gets no agent, so nobody would read its text otherwise.
    fn tell_subtasks_of_parents(&mut self, positions: &Positions) {
        let subtasks = self.items.iter().filter(|item| item.parent.is_some()).count();
        let share = CONTEXT_BYTES.min(ALL_CONTEXT_BYTES / subtasks.max(1));
        let context = |item: &Item| {
            let parent = &self.items[*positions.get(&item.parent.as_ref()?.text)?];
            let (title, text) = (head(&parent.title, 200), head(&parent.description, share));
            Some(format!("{title}\n\n{text}"))
        };
        let contexts: Vec<_> = self.items.iter().map(context).collect();
        for (item, context) in self.items.iter_mut().zip(contexts) {
            item.describe("The larger task that this is one part of", context);
        }
    }
}
