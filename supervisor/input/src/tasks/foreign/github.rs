//! GitHub's issues. An issue's number stands in for a line.

use sentra_shared::error::Result;
use sentra_shared::state::Status;

use super::Loss;
use super::backlog::Backlog;
use super::item::{Carried, Item, Word};
use super::vocabulary::priority;
use crate::document::quoted;
use crate::issues::{Issue, IssueGraph, IssueLink};

pub(super) fn read(graph: &IssueGraph, backlog: &mut Backlog<'_>) -> Result<()> {
    backlog.is_from_tracker = true;
    for (&number, login) in &graph.untrusted {
        let what = format!("an issue by {}, who cannot push here; see --trust", quoted(login));
        backlog.losses.note(Loss::Record, what, number as usize);
    }
    for issue in graph.issues.values() {
        let mut item = read_issue(issue, backlog);
        let id = |link: &IssueLink| Word::new(item.line, link.name());
        let is_here = |link: &&IssueLink| {
            link.repository.is_none() && graph.issues.contains_key(&link.number)
        };
        // An open one that is not here is waited for all the same.
        let missing = |link: &&IssueLink| link.is_open && !is_here(link);
        let blockers = issue.blocked_by.iter().filter(|link| is_here(link) || missing(link));
        item.dependencies =
            blockers.chain(issue.sub_issues.iter().filter(missing)).map(id).collect();
        item.subtasks = issue.sub_issues.iter().filter(is_here).map(id).collect();
        backlog.add(item)?;
    }
    Ok(())
}

fn read_issue(issue: &Issue, backlog: &mut Backlog<'_>) -> Item {
    let line = issue.number as usize;
    let word = |text: &str| Word::new(line, text);
    let number = word(&issue.number.to_string());
    let labels = || issue.labels.iter().map(|label| label.name.as_str());
    let mut item = Item {
        id: Some(number.clone()),
        title: issue.title.replace('\0', ""),
        status: match issue.state_reason.as_deref() {
            _ if issue.is_open() => None,
            Some("not_planned" | "duplicate") => Some(Status::Skipped),
            _ => Some(Status::Completed),
        },
        tags: labels().map(word).collect(),
        ..Item::at(line)
    };
    item.describe("", issue.body.as_ref().map(|body| body.replace('\0', "").replace("\r\n", "\n")));
    item.set(Carried::Issue, Some(number));

    let level = labels().find_map(|label| priority(without_scope(label, &["priority", "prio"])));
    item.set(Carried::Priority, level.map(word));
    let kinds = labels().map(|label| without_scope(label, &["type", "kind"]));
    let mut kinds = issue.kind.iter().map(|kind| kind.name.as_str()).chain(kinds);
    item.remarks.is_epic = kinds.clone().any(|kind| kind.eq_ignore_ascii_case("epic"));
    item.set(Carried::Type, kinds.find_map(|kind| backlog.type_named(kind)).as_deref().map(word));
    // Only the day of a milestone's due_on means anything.
    let due = issue.milestone.as_ref().and_then(|milestone| milestone.due_on.as_ref()?.get(..10));
    item.set(Carried::Deadline, due.map(word));

    let rest = [
        ("comments", issue.comments > 0),
        ("assignees", issue.assignees.as_ref().is_some_and(|all| !all.is_empty())),
    ];
    for (name, _) in rest.into_iter().filter(|&(_, has)| has) {
        backlog.losses.note(Loss::Field, name, line);
    }
    item
}

/// `high`, of `priority: high` or `priority/high`.
fn without_scope<'a>(label: &'a str, scopes: &[&str]) -> &'a str {
    match label.split_once([':', '/', '-', ' ']) {
        Some((scope, rest)) if scopes.iter().any(|known| known.eq_ignore_ascii_case(scope)) => {
            rest.trim()
        }
        _ => label,
    }
}
