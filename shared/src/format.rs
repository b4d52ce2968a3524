//! Durations, states and amounts as people read them.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::money::Usd;
use crate::state::{BlockedReason, Status};
use crate::text::list;

pub fn indent(text: &str, spaces: usize) -> String {
    let line = |line: &str| format!("{:spaces$}{line}", "").trim_end().to_owned();
    text.lines().map(line).collect::<Vec<_>>().join("\n")
}

pub fn duration(duration: Duration) -> String {
    match duration.as_secs() {
        0..10 => format!("{:.1}s", duration.as_secs_f64()),
        seconds @ 10..60 => format!("{seconds}s"),
        seconds @ 60..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds @ 360_000.. => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
        seconds => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
    }
}

pub fn between(start: DateTime<Utc>, end: DateTime<Utc>) -> String {
    duration((end - start).to_std().unwrap_or_default())
}

/// "completed", or "blocked (conflict)".
pub fn status(status: Status, blocked: Option<BlockedReason>) -> String {
    blocked.map_or(status.to_string(), |reason| format!("{status} ({reason})"))
}

/// "3 completed, 1 failed".
pub fn counts(counts: &std::collections::BTreeMap<Status, usize>) -> String {
    use Status::*;
    let order =
        [Completed, Running, Pending, Scheduled, OnHold, Blocked, Failed, Skipped, Cancelled];
    let part = |status: &Status| Some(format!("{} {status}", counts.get(status)?));
    match order.iter().filter_map(part).collect::<Vec<_>>() {
        parts if parts.is_empty() => "no tasks".to_owned(),
        parts => parts.join(", "),
    }
}

pub fn cost(cost: Usd, is_lower_bound: bool) -> String {
    if is_lower_bound { format!("at least {cost}") } else { cost.to_string() }
}

/// The same for work that another agent may have done. Only its reviews are counted then.
pub fn cost_if_known(counted: Usd, is_lower_bound: bool, is_unknown: bool) -> String {
    match (is_unknown, counted == Usd::ZERO) {
        (true, true) => "unknown".to_owned(),
        (true, false) => format!("unknown, at least {counted}"),
        (false, _) => cost(counted, is_lower_bound),
    }
}

/// What goes with a sum to which these other agents have added.
pub fn unknown_cost(agents: &[String]) -> Option<String> {
    let noun = if agents.len() == 1 { "agent" } else { "agents" };
    (!agents.is_empty())
        .then(|| format!("The cost of the {noun} {} is unknown, and is in no total.", list(agents)))
}

pub fn joined(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}
