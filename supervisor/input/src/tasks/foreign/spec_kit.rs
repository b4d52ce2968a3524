//! spec-kit's `tasks.md`: `- [ ] T012 [P] [US1] Title (depends on T010)`.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use sentra_shared::error::Result;

use super::Loss;
use super::backlog::{Backlog, MOST_LINKS};
use super::item::{Item, Word};
use super::markdown::{Checkbox, checkbox_texts, checkboxes, split_dependencies, with_unread_note};

pub(super) fn has_marks(text: &str) -> bool {
    checkbox_texts(text).next().and_then(split_id).is_some()
}

pub(super) fn read(text: &str, backlog: &mut Backlog<'_>) -> Result<()> {
    let mut order = Order::default();
    let mut tasks = Vec::<Option<usize>>::new();
    let all = checkboxes(text, backlog)?;
    let ids = Ids::of(&all);
    for checkbox in all {
        let above = checkbox.parent.and_then(|at| tasks[at]);
        match (read_task(&checkbox, &ids, backlog), above) {
            (Some((mut item, is_parallel)), _) => {
                order.place(&mut item, is_parallel, checkbox.heading.map(|heading| heading.line));
                tasks.push(Some(backlog.items.len()));
                backlog.add(item)?;
            }
            (None, Some(at)) => {
                backlog.items[at].describe("", Some(format!("- {}", checkbox.text)));
                backlog.items[at].describe("", Some(checkbox.item().description));
                tasks.push(above);
            }
            (None, None) => {
                backlog.losses.note(Loss::Record, "a checkbox with no id like T001", checkbox.line);
                tasks.push(None);
            }
        }
    }
    Ok(())
}

/// The file's order as dependencies. A stage is one task, or a row of `[P]` tasks under one
/// heading, and waits for the stage before.
#[derive(Default)]
struct Order {
    /// Each id, and whether it is still to do.
    awaited: Vec<(Rc<str>, bool)>,
    stage: Vec<(Rc<str>, bool)>,
    /// The heading's line, while the stage can take more.
    parallel_under: Option<Option<usize>>,
    seen: HashSet<Rc<str>>,
}

impl Order {
    fn place(&mut self, item: &mut Item, is_parallel: bool, heading: Option<usize>) {
        let under = is_parallel.then_some(heading);
        if !self.stage.is_empty() && (under.is_none() || under != self.parallel_under) {
            // A stage that is ticked off does not stand in for open work before it.
            let is_open = self.stage.iter().any(|&(_, is_open)| is_open);
            self.awaited.retain(|&(_, was_open)| was_open && !is_open);
            self.awaited.append(&mut self.stage);
        }
        self.parallel_under = under;
        let Some(id) = item.id.clone() else { return };
        // Later tasks must not wait for one that says it waits for them.
        if item.dependencies.iter().all(|needed| self.seen.contains(&needed.text)) {
            self.stage.push((id.text.clone(), item.status.is_none()));
            self.seen.insert(id.text);
        }
        let line = item.line;
        item.dependencies
            .extend(self.awaited.iter().map(|(id, _)| Word { line, text: id.clone() }));
    }
}

/// The file's ids in order, and the position of each in lower case.
struct Ids<'a>(Vec<&'a str>, HashMap<String, usize>);

impl<'a> Ids<'a> {
    fn of(all: &[Checkbox<'a>]) -> Self {
        let ids: Vec<_> =
            all.iter().filter_map(|checkbox| Some(split_id(checkbox.text)?.0)).collect();
        let positions = ids.iter().map(|id| id.to_lowercase()).zip(0..).collect();
        Self(ids, positions)
    }

    /// The ids that a "depends on" names, alone or as a range, and whether it says nothing else.
    fn in_note(&self, note: &str) -> (Vec<String>, bool) {
        let note =
            note.replace(['-', '–', '—', '…'], " - ").replace("...", " - ").replace("..", " - ");
        let words = note
            .split([',', ';', ':', ' ', '&', '+', '/', '`', '*'])
            .map(|word| word.trim_end_matches('.'));
        let (mut needed, mut is_all) = (Vec::new(), true);
        let (mut last, mut range_from) = (None, None);
        for word in words.filter(|word| !word.is_empty()) {
            let lower = word.to_lowercase();
            let (at, from) = (self.1.get(&lower).copied(), range_from.take());
            match (&*lower, from, at) {
                _ if needed.len() > MOST_LINKS => break,
                ("-" | "to" | "through", ..) => range_from = last,
                ("and", ..) => {}
                (_, Some(from), Some(to)) => {
                    let range = &self.0[usize::min(from, to)..=usize::max(from, to)];
                    needed.extend(range.iter().map(|id| id.to_string()));
                }
                _ if is_id(word) => needed.push(at.map_or(word, |at| self.0[at]).to_owned()),
                _ => is_all = false,
            }
            last = at;
        }
        (needed, is_all)
    }
}

/// The task, and whether it is marked `[P]`.
fn read_task(
    checkbox: &Checkbox<'_>,
    ids: &Ids<'_>,
    backlog: &mut Backlog<'_>,
) -> Option<(Item, bool)> {
    let word = |text: &str| Word::new(checkbox.line, text);
    let (id, mut rest) = split_id(checkbox.text)?;
    let (mut item, mut is_parallel) = (Item { id: Some(word(id)), ..checkbox.item() }, false);
    while let Some((label, after)) = rest.strip_prefix('[').and_then(|rest| rest.split_once("] ")) {
        match label {
            "P" | "p" => is_parallel = true,
            story => item.tags.push(word(story)),
        }
        rest = after.trim_start();
    }
    let (title, note) = split_dependencies(rest);
    let (needed, is_all) = ids.in_note(note);
    item.title = if is_all { title } else { with_unread_note(rest, checkbox.line, backlog) };
    item.dependencies = needed.iter().map(|id| word(id)).collect();
    item.describe("Section of the plan", checkbox.heading.as_ref().map(|heading| &heading.text));
    Some((item, is_parallel))
}

fn split_id(text: &str) -> Option<(&str, &str)> {
    let (first, rest) = text.split_once(char::is_whitespace)?;
    let id = first.trim_matches(['*', '`', ':', '[', ']']);
    is_id(id).then(|| (id, rest.trim_start()))
}

/// `T001`, or `T001a` for one that was put in later.
fn is_id(word: &str) -> bool {
    word.strip_prefix(['T', 't']).is_some_and(|number| {
        number.bytes().take_while(u8::is_ascii_digit).count() >= 3
            && number.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'.')
    })
}
