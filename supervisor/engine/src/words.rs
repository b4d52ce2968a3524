//! A few words on a task's cost and result, for any line that names it.

use sentra_shared::format;
use sentra_shared::text::count;
use sentra_store::{Outcome, Task};

pub fn task_cost(task: &Task) -> String {
    format::cost_if_known(task.cost, task.cost_is_lower_bound, task.cost_is_unknown())
}

/// How far a completed task is proven.
pub fn proof(outcome: &Outcome) -> String {
    let verified = if outcome.verified_by.is_some() { "verified" } else { "unverified" };
    let verified = format!("{verified}{}", if outcome.degraded { ", degraded" } else { "" });
    let merged = match outcome.merged {
        Some(_) => ", merged",
        None if outcome.in_checkout => " in the checkout",
        None => "",
    };
    match outcome.no_changes {
        true => format!("{verified}, no changes"),
        false => format!("{verified}, {}{merged}", count(outcome.files_changed, "file")),
    }
}
