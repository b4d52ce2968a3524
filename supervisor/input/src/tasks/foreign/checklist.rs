//! A plain Markdown checklist.

use std::collections::HashMap;

use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_shared::text::{head, slug};

use super::backlog::Backlog;
use super::item::{Item, Word};
use super::markdown::{Checkbox, checkboxes, split_dependencies, with_unread_note};

pub(super) fn read(text: &str, backlog: &mut Backlog<'_>) -> Result<()> {
    let all = checkboxes(text, backlog)?;
    let (ids, other_ids) = ids_of(&all);
    let names = Names::of(&all, &ids);
    for ((checkbox, id), other_id) in all.iter().zip(&ids).zip(other_ids) {
        let word = |text: &str| Word::new(checkbox.line, text);
        let (mut title, note) = split_dependencies(checkbox.text);
        let needed = names.in_note(&note.to_lowercase(), section(checkbox));
        if needed.contains(&None) {
            title = with_unread_note(checkbox.text, checkbox.line, backlog);
        }
        let heading = checkbox.heading.iter().map(|heading| word(&slug(&heading.text, 48)));
        let mut item = Item {
            id: Some(word(id)),
            title,
            dependencies: needed.into_iter().flatten().map(|at| word(&ids[at])).collect(),
            parent: checkbox.parent.map(|at| word(&ids[at])),
            tags: heading.collect(),
            ..checkbox.item()
        };
        item.remarks.other_id = other_id;
        backlog.add(item)?;
    }
    Ok(())
}

fn bare(text: &str) -> String {
    split_dependencies(text).0
}

fn section<'a>(checkbox: &'a Checkbox<'_>) -> &'a str {
    checkbox.heading.as_ref().map_or("", |heading| &heading.text)
}

/// A title that is under two headings gets the heading into its id. The second list has each id
/// the other way, with the heading or without.
fn ids_of(all: &[Checkbox<'_>]) -> (Vec<String>, Vec<Option<String>>) {
    let both = |checkbox: &Checkbox<'_>| {
        let above = checkbox.parent.map(|at| bare(&head(all[at].text, 200)) + " ");
        let name = above.unwrap_or_default() + &bare(checkbox.text);
        let in_full = format!("{} {name}", section(checkbox));
        (TaskKey::from_title(&name), TaskKey::from_title(in_full.trim_start()))
    };
    let both: Vec<_> = all.iter().map(both).collect();
    let mut sections = HashMap::new();
    for (short, full) in &both {
        let (first, has_several) = sections.entry(short).or_insert((full, false));
        *has_several |= *first != full;
    }
    let mut uses = HashMap::new();
    let numbered = both.iter().map(|(short, full)| {
        let (id, other) = if sections[short].1 { (full, short) } else { (short, full) };
        match *uses.entry(id).and_modify(|uses| *uses += 1).or_insert(1) {
            1 => (id.to_string(), Some(other.to_string())),
            number => (format!("{id}.{number}"), Some(format!("{other}.{number}"))),
        }
    });
    numbered.unzip()
}

/// The position of each checkbox by its id and its title, in lower case: under one heading, or
/// anywhere. `None` marks a title that two have.
struct Names<'a>(HashMap<(Option<&'a str>, String), Option<usize>>);

impl<'a> Names<'a> {
    fn of(all: &'a [Checkbox<'_>], ids: &[String]) -> Self {
        let mut names = HashMap::new();
        for (at, checkbox) in all.iter().enumerate() {
            for scope in [Some(section(checkbox)), None] {
                let name = (scope, bare(checkbox.text).to_lowercase());
                names.entry(name).and_modify(|found| *found = None).or_insert(Some(at));
            }
        }
        names.extend(ids.iter().enumerate().map(|(at, id)| ((None, id.clone()), Some(at))));
        Self(names)
    }

    /// What a "depends on" names, with `None` for each part that is no task.
    fn in_note(&self, note: &str, section: &'a str) -> Vec<Option<usize>> {
        let find = |name: &str| {
            let name = name.trim_matches([' ', '"', '`', '*']);
            [Some(section), None]
                .into_iter()
                .find_map(|scope| *self.0.get(&(scope, name.to_owned()))?)
        };
        // A title may hold what else separates names, so the longer reading comes first.
        let mut parts = vec![note];
        for separator in [";", ",", " and ", "&"] {
            let split = |part| match find(part) {
                Some(_) => vec![part],
                None => str::split(part, separator).collect(),
            };
            parts = parts.into_iter().flat_map(split).collect();
        }
        let named = |part: &str| match find(part) {
            None if part.split_whitespace().all(|id| find(id).is_some()) => {
                part.split_whitespace().map(find).collect()
            }
            found => vec![found],
        };
        parts.into_iter().flat_map(named).collect()
    }
}
