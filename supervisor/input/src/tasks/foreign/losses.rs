//! What an import does not carry over.

use std::collections::BTreeMap;

use sentra_shared::text::one_line;
use serde::Serialize;

use crate::document::Source;

/// From the kind that matters most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Loss {
    /// A line, row or issue that made no task.
    Record,
    Link,
    Value,
    Field,
}

#[derive(Debug, Serialize)]
pub struct LeftOut {
    pub kind: Loss,
    pub what: String,
    pub count: usize,
    /// Where it was first met.
    pub first: String,
}

/// Each loss, with its count and its first line.
#[derive(Debug, Clone, Default)]
pub struct Losses(BTreeMap<(Loss, String), (usize, usize)>);

impl Losses {
    pub(in crate::tasks) fn note(&mut self, kind: Loss, what: impl Into<String>, line: usize) {
        self.0.entry((kind, what.into())).or_insert((0, line)).0 += 1;
    }

    pub(in crate::tasks) fn list(&self, source: &Source) -> Vec<LeftOut> {
        let listed = self.0.iter().map(|((kind, what), &(count, line))| LeftOut {
            kind: *kind,
            what: one_line(what, 500),
            count,
            first: source.place(line),
        });
        listed.collect()
    }
}
