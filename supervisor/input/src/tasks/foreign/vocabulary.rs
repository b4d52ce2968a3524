//! Other tools' words for states, priorities, types and amounts of time.

use std::time::Duration;

use sentra_shared::state::Status;

use super::Loss;
use super::backlog::Backlog;
use super::item::{Carried, Item, Word};
use crate::document::fields::{TIME_SPAN, parse_duration};
use crate::document::quoted;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Open,
    Begun,
    Blocked,
    Held,
    Done,
    Skipped,
    Dropped,
}

const STATES: [(State, &str); 7] = [
    (
        State::Open,
        "pending open todo new backlog triage ready unstarted notstarted planned reopened \
         selectedfordevelopment created queued scheduled unblocked",
    ),
    (State::Begun, "inprogress started doing running active wip hooked indevelopment"),
    (State::Blocked, "blocked waiting"),
    (State::Held, "onhold hold deferred paused postponed review inreview codereview failed"),
    (State::Done, "done completed complete closed resolved finished fixed shipped released merged"),
    (State::Skipped, "skipped"),
    (
        State::Dropped,
        "cancelled canceled wontdo wontfix duplicate rejected declined obsolete abandoned \
         notplanned cannotreproduce invalid",
    ),
];
const PRIORITIES: [(&str, &str); 4] = [
    ("critical", "critical highest urgent blocker p0"),
    ("high", "high major p1"),
    ("medium", "medium normal nopriority none p2"),
    ("low", "low lowest minor trivial p3 p4"),
];
const TYPES: [(&str, &str); 6] = [
    ("feature", "task story userstory epic subtask enhancement improvement newfeature"),
    ("bug", "bugfix defect fix incident"),
    ("test", "tests testing"),
    ("maintenance", "chore"),
    ("consolidation", "refactor refactoring techdebt consolidaton"),
    ("investigation", "spike research analysis decision"),
];

pub(super) const TICKS: [char; 4] = ['✓', '✔', '✅', '☑'];

/// A name less its letter case, spaces and punctuation: `Won't Do` is `wontdo`.
pub(super) fn plain(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The meaning whose words, with spaces between them, include this one.
pub(super) fn look_up<T: Copy>(table: &[(T, &str)], text: &str) -> Option<T> {
    let word = plain(text);
    table.iter().find(|(_, words)| words.split(' ').any(|known| known == word)).map(|row| row.0)
}

pub(super) fn state(text: &str) -> Option<State> {
    look_up(&STATES, text)
}

pub(super) fn priority(text: &str) -> Option<&'static str> {
    look_up(&PRIORITIES, text)
}

/// Whether a cell under a heading such as Done says yes, by a mark, a word, a date or a percentage.
pub(super) fn tick(cell: &str) -> Option<bool> {
    if let Some(percent) = cell.strip_suffix('%') {
        return percent.trim().parse::<f64>().ok().map(|percent| percent >= 100.0);
    }
    let is_date = cell.bytes().filter(u8::is_ascii_digit).count() >= 4;
    match &*plain(cell.strip_suffix(".0").unwrap_or(cell)) {
        _ if is_date || cell.starts_with(TICKS) => Some(true),
        "true" | "yes" | "y" | "x" | "1" | "done" | "checked" => Some(true),
        "" | "false" | "no" | "n" | "0" | "na" | "none" | "null" | "unchecked" => Some(false),
        _ => None,
    }
}

impl Backlog<'_> {
    /// The item must have its dependencies by now.
    pub fn set_status(&mut self, item: &mut Item, word: Option<Word>) {
        let Some(Word { line, text }) = word else { return };
        let mut becomes = |status: Status| {
            let what = format!("the status {}, which comes in as {status}", quoted(&text));
            self.losses.note(Loss::Value, what, line);
            Some(status).filter(|&status| status != Status::Pending)
        };
        item.status = match state(&text) {
            Some(State::Open) => None,
            Some(State::Begun) => becomes(Status::Pending),
            Some(State::Blocked) if !item.dependencies.is_empty() => None,
            Some(State::Held) if plain(&text) == "onhold" => Some(Status::OnHold),
            // It may be finished, so it must not start by itself.
            Some(State::Blocked | State::Held) | None => becomes(Status::OnHold),
            Some(State::Done) => Some(Status::Completed),
            Some(State::Skipped) => Some(Status::Skipped),
            Some(State::Dropped) => Some(Status::Cancelled),
        };
        if item.status == Some(Status::OnHold) {
            item.remarks.hold = Some(format!("it was imported with the status {}", quoted(&text)));
        }
    }

    pub fn set_priority(&mut self, item: &mut Item, word: Option<Word>) {
        self.set_known(item, Carried::Priority, word, |text| priority(text).map(str::to_owned));
    }

    pub fn type_named(&self, text: &str) -> Option<String> {
        let same =
            self.config.type_names().into_iter().find(|name| name.eq_ignore_ascii_case(text));
        same.or_else(|| look_up(&TYPES, text)).map(str::to_owned)
    }

    pub fn set_type(&mut self, item: &mut Item, word: Option<Word>) {
        item.remarks.is_epic = word.as_ref().is_some_and(|word| plain(&word.text) == "epic");
        let known = word.as_ref().and_then(|word| self.type_named(&word.text));
        self.set_known(item, Carried::Type, word, |_| known);
    }

    pub fn set_queue(&mut self, item: &mut Item, word: Option<Word>) {
        let queues = &self.config.scheduling.queues;
        self.set_known(item, Carried::Queue, word, |text| {
            let mut names = queues.iter().map(|queue| &queue.name);
            names.find(|name| plain(name) == plain(text)).cloned()
        });
    }

    /// A number counts in `unit`. Zero is how many tools say "none".
    pub fn set_span(
        &mut self,
        item: &mut Item,
        field: Carried,
        word: Option<Word>,
        unit: Option<Duration>,
    ) {
        let word = word.filter(|word| word.text.parse() != Ok(0.0));
        self.set_known(item, field, word, |text| {
            let text = &*text.replace(',', ".");
            // "1.500" is a thousand times more in some countries.
            let is_grouped = text.split_once('.').is_some_and(|(whole, part)| {
                part.len() == 3 && whole != "0" && part.bytes().all(|byte| byte.is_ascii_digit())
            });
            let span = match text.parse::<f64>() {
                Ok(_) if is_grouped => None,
                Ok(number) => Duration::try_from_secs_f64(number * unit?.as_secs_f64()).ok(),
                Err(_) => parse_duration(text),
            };
            span.filter(|span| TIME_SPAN.contains(span))
                .map(|span| format!("{}ms", span.as_millis()))
        });
    }

    fn set_known(
        &mut self,
        item: &mut Item,
        field: Carried,
        word: Option<Word>,
        meaning: impl FnOnce(&str) -> Option<String>,
    ) {
        let Some(Word { line, text }) = word else { return };
        match meaning(&text) {
            Some(known) => item.set(field, Some(Word::new(line, known))),
            None => {
                let what = format!("the {} {}", <&str>::from(field), quoted(&text));
                self.losses.note(Loss::Value, what, line);
            }
        }
    }
}
