//! The page on one task: the result first, and the long lists last.

use sentra_git::DiffStat;
use sentra_shared::format;
use sentra_shared::text::count;
use sentra_store::{Listed, Remark};

use super::{Page, checks, code, seconds, text, time, words};
use crate::view::report::TaskReport;

const NO_VALUE: &str = "–";

pub fn task(report: &TaskReport) -> String {
    let (mut page, logs) = (Page::default(), format!("sentra logs {}", report.key));
    page.add(format!("# {}: {}", text(report.key.as_str()), text(&report.title)));
    facts(&mut page, report);
    if let Some(summary) = &report.summary {
        page.add(match (&report.findings, &report.delivery.commit) {
            (Some(_), _) => "## Findings",
            (None, Some(_)) => "## Summary",
            (None, None) => "## The agent's last words",
        });
        page.verbatim(summary);
    }
    if !report.steps.is_empty() {
        let rows = report.steps.iter().map(|step| step.cells().map(|cell| text(&cell)));
        page.add("## Steps");
        page.table(["Step", "Kind", "Status", "Time", "Taken in", "Error"], rows);
    }
    remarks(&mut page, "Errors", &report.errors, &logs);
    remarks(&mut page, "Warnings", &report.warnings, &logs);
    if let Some(diff) = report.diff.as_ref().filter(|diff| diff.files_changed > 0) {
        changes(&mut page, diff);
        let left_out = diff.files_changed.saturating_sub(diff.files.len());
        page.more(left_out, &format!("sentra diff {} --stat", report.key));
    }
    attempts(&mut page, report);
    usage(&mut page, report);
    actions(&mut page, report, &logs);
    page.finish()
}

fn facts(page: &mut Page, report: &TaskReport) {
    let (delivery, has_run) = (&report.delivery, report.attempts.total > 0);
    let measured =
        |figure: Option<String>| has_run.then(|| figure.unwrap_or_else(|| "not measured".into()));
    let status = words(&format::status(report.status, report.blocked_reason));
    let answered = report.models.iter().map(|each| code(&each.model)).collect::<Vec<_>>();
    let model = match (&report.model, answered.is_empty()) {
        (Some(asked), true) => Some(code(asked)),
        (_, false) => Some(answered.join(", ")),
        (None, true) => None,
    };
    let diff = report.diff.as_ref().map(|diff| {
        format!("{}, +{} -{}", count(diff.files_changed, "file"), diff.insertions, diff.deletions)
    });
    let merged = delivery.merged.as_ref().map(|merged| {
        format!("{} at {}", code(&merged.branch), code(&format!("{:.12}", merged.commit.as_str())))
    });
    page.facts([
        ("Status", Some(format!("{status}: {}", text(&report.cause)))),
        ("Type", Some(text(report.kind.as_str()))),
        ("Machine", report.machine.as_deref().map(text)),
        ("Added", Some(time(report.created_at))),
        ("Started", report.started_at.map(time)),
        ("Ended", report.completed_at.map(time)),
        (
            "Time",
            has_run.then(|| {
                let attempts = count(report.attempts.total, "attempt");
                format!("{} in {attempts}", seconds(report.duration_seconds))
            }),
        ),
        ("Escalated", model.as_ref().map(|_| if report.escalated { "yes" } else { "no" }.into())),
        ("Model", model),
        ("Iterations", has_run.then(|| report.iterations.to_string())),
        ("Branch", delivery.branch.as_deref().map(code)),
        ("Worked in", delivery.in_checkout.then(|| "the checkout, with no commit".into())),
        ("Degraded", delivery.degraded.then(|| "an optional step failed".into())),
        ("Checks passed", delivery.commit.as_ref().map(|_| checks(delivery))),
        ("Merged into", merged),
        ("Pull request", super::pull_request(delivery)),
        ("Review", delivery.reviewed.then(|| "approved by a second agent".to_owned())),
        ("Changes", measured(diff)),
        (
            "Cost",
            Some(format::cost_if_known(
                report.cost_usd,
                report.cost_is_lower_bound,
                report.cost_is_unknown,
            )),
        ),
        ("CPU", measured(report.cpu_seconds.map(seconds))),
        ("Peak memory", measured(report.peak_memory_mb.map(megabytes))),
        ("Disk", measured(report.disk_mb.map(megabytes))),
    ]);
}

fn remarks(page: &mut Page, title: &str, remarks: &Listed<Remark>, logs: &str) {
    if remarks.total == 0 {
        return;
    }
    page.add(format!("## {title}"));
    for Remark { attempt, message, times } in &remarks.items {
        let attempt = attempt.map_or("no attempt".into(), |number| format!("attempt {number}"));
        page.add(match times {
            1 => format!("In {attempt}:"),
            _ => format!("{times} times, last in {attempt}:"),
        });
        page.verbatim(message);
    }
    page.more(remarks.left_out(), logs);
}

fn changes(page: &mut Page, diff: &DiffStat) {
    let lines = |count: Option<u64>| count.map_or("binary".to_owned(), |count| count.to_string());
    let rows = diff.files.iter().map(|file| {
        let from = file.renamed_from.as_ref().map(|old| format!("{} → ", code(old)));
        [
            from.unwrap_or_default() + &code(&file.path),
            lines(file.insertions),
            lines(file.deletions),
        ]
    });
    page.add("## Changes");
    page.table(["File", "Added", "Removed"], rows);
}

fn attempts(page: &mut Page, report: &TaskReport) {
    if report.attempts.total == 0 {
        return;
    }
    let rows = report.attempts.items.iter().map(|each| {
        let escalated = if each.escalated { " (escalated)" } else { "" };
        [
            each.attempt.to_string(),
            each.status.to_string(),
            text(&each.machine),
            seconds(each.duration_seconds),
            cell(each.model.as_ref().map(|model| code(model) + escalated)),
            each.iterations.to_string(),
            format::cost_if_known(each.cost_usd, false, report.cost_is_unknown),
            cell(each.saved_at.as_deref().map(code)),
        ]
    });
    page.add("## Attempts");
    page.table(
        [
            "Attempt",
            "Status",
            "Machine",
            "Time",
            "Model asked for",
            "Iterations",
            "Cost",
            "Kept at",
        ],
        rows,
    );
    page.more(report.attempts.left_out(), &format!("sentra show {}", report.key));
}

fn usage(page: &mut Page, report: &TaskReport) {
    if !report.models.is_empty() {
        let rows = report.models.iter().map(|each| {
            let (calls, tokens) = (each.calls.to_string(), each.total_tokens.to_string());
            [code(&each.model), calls, tokens, each.cost_usd.to_string()]
        });
        page.add("## Models");
        page.table(["Model", "Calls", "Tokens", "Cost"], rows);
    }
    if !report.tools.is_empty() {
        let rows = report.tools.iter().map(|tool| {
            let (calls, failed) = (tool.calls.to_string(), tool.failed.to_string());
            [text(&tool.name), calls, failed, cell(tool.duration_ms.map(milliseconds))]
        });
        page.add("## Tools");
        page.table(["Tool", "Calls", "Failed", "Time"], rows);
    }
}

fn actions(page: &mut Page, report: &TaskReport, logs: &str) {
    if report.actions.total == 0 {
        return;
    }
    let rows = report.actions.items.iter().map(|action| {
        [
            action.number.to_string(),
            cell(action.attempt.map(|number| number.to_string())),
            format!("{} {}", text(&action.name), code(&action.detail)),
            action.status.to_string(),
            cell(action.duration_ms.map(milliseconds)),
        ]
    });
    page.add("## Actions");
    page.table(["No.", "Attempt", "Action", "Status", "Time"], rows);
    page.more(report.actions.left_out(), logs);
}

fn cell(value: Option<String>) -> String {
    value.unwrap_or_else(|| NO_VALUE.to_owned())
}

fn megabytes(megabytes: u64) -> String {
    format!("{megabytes} MB")
}

fn milliseconds(took: u64) -> String {
    if took < 1000 { format!("{took}ms") } else { seconds(took as f64 / 1000.0) }
}
