//! What a cell that names another task means.

use std::collections::HashMap;
use std::rc::Rc;

use crate::tasks::foreign::item::{Item, Word};
use crate::tasks::foreign::vocabulary::plain;

/// A link may name a task by its id, by Jira's number for it, or by its title.
pub(super) fn resolve(items: &mut [Item], numbers: Vec<(Rc<str>, usize)>) {
    let id_at = |at: usize| items[at].id.clone().map(|id| id.text);
    // `None` marks a title that two tasks have.
    let mut named: HashMap<Rc<str>, Option<Rc<str>>> = HashMap::new();
    for (at, item) in items.iter().enumerate() {
        named
            .entry(item.title.to_lowercase().into())
            .and_modify(|id| *id = None)
            .or_insert(id_at(at));
    }
    named.extend(numbers.into_iter().map(|(number, at)| (number, id_at(at))));
    named.extend((0..items.len()).filter_map(id_at).map(|id| (id.clone(), Some(id))));

    let resolve = |link: &Word| {
        let exactly = |name: &str| named.get(name).or_else(|| named.get(&*name.to_lowercase()));
        let find = |name: &str| exactly(name).or_else(|| exactly(undressed(name)));
        let word = |text| Word { line: link.line, text };
        match find(&link.text) {
            Some(id) => vec![word(id.clone().unwrap_or(link.text.clone()))],
            None if matches!(&*plain(&link.text), "" | "none" | "na") => Vec::new(),
            None if link.text.split_whitespace().all(|id| find(id).is_some()) => {
                let ids = link.text.split_whitespace();
                ids.map(|id| word(find(id).cloned().flatten().unwrap_or(id.into()))).collect()
            }
            None => vec![link.clone()],
        }
    };
    for item in items {
        item.dependencies = item.dependencies.iter().flat_map(resolve).collect();
        item.blocks = item.blocks.iter().flat_map(resolve).collect();
        item.parent = item.parent.iter().flat_map(resolve).next();
    }
}

/// A name less what tools put round it: `#7`, the `7.0` of a column with gaps, Notion's `Title (URL)`.
fn undressed(name: &str) -> &str {
    let name = name.rsplit_once(" (https://").map_or(name, |(title, _)| title);
    name.strip_prefix('#').or(name.strip_suffix(".0")).unwrap_or(name)
}
