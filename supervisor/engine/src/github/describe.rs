//! What Sentra writes on GitHub. Each text stays well below its limit of 65,536 characters.

use sentra_shared::text::{head, one_line, printable, tail};
use sentra_store::{Outcome, PullRecord, Task};

use super::Stack;
use super::markdown::{fenced, quoted};
use crate::words;

const LONGEST_SUMMARY: usize = 10_000;
const LONGEST_EVIDENCE: usize = 4000;

pub fn pull(task: &Task, outcome: &Outcome, stack: &Stack) -> String {
    let open = stack.open();
    let order = numbers(&open).map(|beneath| match open.len() {
        1 => format!("Stacked on {beneath}. Merge that first."),
        _ => format!("Builds on {beneath}, and shows their changes too. Merge those first."),
    });
    let closed = numbers(&stack.closed()).map(|closed| {
        format!("**This also holds the changes of {closed}, closed without a merge.**")
    });
    let review = outcome.reviewed.then(|| "A second agent reviewed it, and approved.".to_owned());
    let block = |text: &str| fenced(&printable(&head(text, LONGEST_EVIDENCE)));
    let checks = match &outcome.verified_by {
        Some(command) => {
            format!("Sentra ran this on {}, and it passed:\n\n{}", outcome.commit.0, block(command))
        }
        None => "**Unverified:** the task has no check.".to_owned(),
    };
    let work = match &task.options.run {
        Some(command) => format!("Made by:\n\n{}", block(command)),
        None => quoted(&printable(&head(&outcome.summary, LONGEST_SUMMARY))),
    };
    let warnings = (!outcome.warnings.is_empty())
        .then(|| format!("**Look first:**\n\n{}", block(&outcome.warnings.join("\n"))));
    paragraphs([closed, order, Some(work), warnings, Some(checks), review, Some(footer(task))])
}

/// "#1, #2", unless there is none.
fn numbers(pulls: &[&PullRecord]) -> Option<String> {
    let numbers: Vec<_> =
        pulls.iter().filter_map(|pull| Some(format!("#{}", pull.number?))).take(100).collect();
    (!numbers.is_empty()).then(|| numbers.join(", "))
}

/// Why a person should look, if a pull request beneath was closed.
pub fn turned_down(stack: &Stack) -> Option<String> {
    numbers(&stack.closed())
        .map(|closed| format!("it also holds the changes of {closed}, closed without a merge"))
}

pub fn landing(task: &Task) -> String {
    let merged = task.outcome.as_ref().and_then(|outcome| outcome.merged.as_ref());
    let place = match (task.pull.as_ref().and_then(|pull| pull.number), merged) {
        (Some(number), _) => format!("in #{number}"),
        (None, Some(merged)) => format!("on `{}` as {}", merged.branch, merged.commit.0),
        (None, None) => format!("from `{}`", task.branch.as_deref().unwrap_or_default()),
    };
    format!("The work of the Sentra task `{}` has landed {place}.", task.id())
}

pub fn failure_title(title: &str) -> String {
    format!("Task failed: {}", one_line(title, 200))
}

pub fn failure(task: &Task) -> String {
    let error = printable(task.error.as_deref().unwrap_or(&task.status_cause));
    let (cause, output) = error.split_once('\n').unwrap_or((&error, ""));
    let evidence = format!("{}\n{}", head(cause, LONGEST_EVIDENCE), tail(output, LONGEST_EVIDENCE));
    let next =
        format!("`sentra report {0}` says more, and `sentra retry {0}` tries again.", task.key);
    paragraphs([Some(fenced(&evidence)), Some(next), Some(footer(task))])
}

fn footer(task: &Task) -> String {
    let issue = task.options.issue.map(|issue| format!(", for #{issue}")).unwrap_or_default();
    let cost = match task.cost_is_unknown() {
        true => "Its agent's cost is unknown".to_owned(),
        false => format!("It cost {} at API prices", words::task_cost(task)),
    };
    format!("Sentra task `{}`{issue}. {cost}.", task.id())
}

fn paragraphs<const N: usize>(parts: [Option<String>; N]) -> String {
    parts.into_iter().flatten().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n")
}
