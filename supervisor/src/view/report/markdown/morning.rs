//! The morning page: the totals, then what needs a person, then what landed.

use sentra_shared::format;
use sentra_shared::state::Status;
use sentra_shared::text::count;
use sentra_store::RunStatus;

use super::{Page, checks, code, seconds, text, time, words};
use crate::view::report::Morning;

pub fn morning(report: &Morning) -> String {
    let mut page = Page::default();
    page.add(format!("# {}: the last run", text(report.project.as_str())));
    match report.runs.is_empty() {
        true => page.add("No run has started a task yet."),
        false => totals(&mut page, report),
    }
    needs_a_person(&mut page, report);
    landed(&mut page, report);
    findings(&mut page, report);
    runs(&mut page, report);
    let can_run = [Status::Pending, Status::Scheduled].iter().any(|s| report.left.contains_key(s));
    let is_going = report.runs.iter().any(|run| run.status == RunStatus::Running);
    let next: Vec<_> = [
        (report.merged > 0).then_some(
            "`sentra land` brings the merged work into your branch, if it is not there yet.",
        ),
        (!is_going && (can_run || report.left.contains_key(&Status::Running)))
            .then_some("`sentra run` goes on with what is left."),
    ]
    .into_iter()
    .flatten()
    .collect();
    if !next.is_empty() {
        page.add("## Next");
        page.bullets(next.into_iter().map(str::to_owned));
    }
    page.finish()
}

fn totals(page: &mut Page, report: &Morning) {
    let speedup = report.speedup.map(|ratio| format!(" ({ratio:.1}×)")).unwrap_or_default();
    let (wall, one_by_one) = (seconds(report.wall_seconds), seconds(report.one_by_one_seconds));
    let counts = |counts| words(&format::counts(counts));
    let tasks = format!("{}, in {}", counts(&report.tasks), count(report.attempts, "attempt"));
    let cost = format::cost(report.cost_usd, report.cost_is_lower_bound);
    page.facts([
        ("Tasks", Some(tasks)),
        ("Left to do", (!report.left.is_empty()).then(|| counts(&report.left))),
        ("Cost", Some(format!("{cost} at API prices"))),
        ("Not counted", format::unknown_cost(&report.agents_of_unknown_cost).as_deref().map(text)),
        ("Time", Some(format!("{wall}, against {one_by_one} one by one{speedup}"))),
        ("From", report.started_at.map(time)),
        ("Until", report.until.map(time)),
    ]);
}

fn needs_a_person(page: &mut Page, report: &Morning) {
    page.add("## Needs a person");
    let cut_short = report.runs.iter().filter_map(|run| {
        let cause = match run.status {
            RunStatus::Killed => "it gave no word of its end",
            RunStatus::Failed => run.cause.as_deref()?,
            _ => return None,
        };
        Some(format!("The run on {} broke off: {}", text(&run.machine), text(cause)))
    });
    let waits = report.waits.iter().map(|wait| format!("Waiting: {}", text(wait)));
    let held_up = (report.held_up > 0)
        .then(|| format!("Held up by the tasks below: {}", count(report.held_up, "task")));
    let notes: Vec<_> = cut_short.chain(waits).chain(held_up).collect();
    if !notes.is_empty() {
        page.bullets(notes.into_iter());
    } else if report.needs_a_person.total + report.flagged.total == 0 {
        page.add("Nothing.");
    }
    for task in &report.needs_a_person.items {
        let status = words(&format::status(task.status, task.blocked_reason));
        page.add(format!("### {}, {status}: {}", text(task.key.as_str()), text(&task.title)));
        page.verbatim(&task.why);
        let next: Vec<_> = task.next.iter().map(|command| code(command)).collect();
        page.add(format!("Next: {}", next.join(" or ")));
    }
    page.more(report.needs_a_person.left_out(), "sentra list --status failed --status blocked");
    if report.flagged.total > 0 {
        page.add("### Completed, but look first");
        page.bullets(report.flagged.items.iter().flat_map(|task| {
            let key = code(task.key.as_str());
            task.warnings.iter().map(move |warning| format!("{key}: {}", text(warning)))
        }));
        page.more(report.flagged.left_out(), "sentra list --json");
    }
}

fn landed(page: &mut Page, report: &Morning) {
    page.add("## Landed");
    if report.landed.total == 0 {
        return page.add("Nothing.");
    }
    let rows = report.landed.items.iter().map(|task| {
        let delivery = &task.delivery;
        let place = match (&delivery.merged, super::pull_request(delivery)) {
            _ if delivery.no_changes => "no changes".to_owned(),
            _ if delivery.in_checkout => "in the checkout".to_owned(),
            (Some(merged), _) => format!("merged into {}", code(&merged.branch)),
            (None, Some(link)) => link,
            (None, None) => code(delivery.branch.as_deref().unwrap_or_default()),
        };
        [
            code(task.key.as_str()),
            text(&task.title),
            place,
            checks(delivery),
            task.files_changed.to_string(),
            format::cost_if_known(task.cost_usd, task.cost_is_lower_bound, task.cost_is_unknown),
        ]
    });
    page.table(["Task", "Title", "Where", "Checks passed", "Files", "Cost"], rows);
    page.more(report.landed.left_out(), "sentra list --status completed");
}

fn findings(page: &mut Page, report: &Morning) {
    if report.findings.total == 0 {
        return;
    }
    page.add("## Findings");
    for task in &report.findings.items {
        page.add(format!("### {}: {}", text(task.key.as_str()), text(&task.title)));
        page.verbatim(&task.findings);
        if task.is_cut {
            page.add(format!("The rest: {}", code(&format!("sentra report {}", task.key))));
        }
    }
    page.more(report.findings.left_out(), "sentra list --type investigation");
}

fn runs(page: &mut Page, report: &Morning) {
    if report.runs.is_empty() {
        return;
    }
    let rows = report.runs.iter().map(|run| {
        let cause = run.cause.as_ref().map(|cause| format!(": {}", text(cause)));
        let status = format!("{}{}", run.status, cause.unwrap_or_default());
        [text(&run.machine), time(run.started_at), time(run.until), status]
    });
    page.add("## Runs");
    page.table(["Machine", "From", "Until", "Status"], rows);
}
