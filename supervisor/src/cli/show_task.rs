//! `show`.

use sentra_engine::attempt::journal_folder;
use sentra_engine::project::Project;
use sentra_engine::words;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::state::Status;
use sentra_shared::text::one_line;
use sentra_store::{Attempt, Change, Task, Told};

use super::args::Format;
use crate::terminal;
use crate::view::TaskFacts;

pub async fn show(name: &str, format: Format) -> Result<()> {
    let project = Project::here().await?;
    let mut task = project.store.task(name).await?;
    let known = TaskFacts::of(&project.store, &project.config, &mut task).await?;
    terminal::damage(&task.key, &task.damage);
    if format.json {
        terminal::json(&known.json(&task));
        return Ok(());
    }
    let TaskFacts { attempts, timeline, why_not_running: why, messages, steps, now, .. } = known;
    let attempts: Vec<_> = attempts.into_iter().map(|each| each.attempt).collect();
    let outcome = task.outcome.as_ref();
    let sections = [
        ("Why it is not running", why.join("\n")),
        ("Description", task.description.clone()),
        (
            "Steps",
            terminal::table(&steps.iter().map(|step| step.cells().to_vec()).collect::<Vec<_>>()),
        ),
        ("Told to the agent", terminal::table(&messages.iter().map(told_row).collect::<Vec<_>>())),
        ("Error", task.error.clone().unwrap_or_default()),
        (
            "Warnings",
            outcome
                .iter()
                .flat_map(|o| &o.warnings)
                .map(|warning| format!("{warning}\n"))
                .collect(),
        ),
        ("Summary", outcome.map(|outcome| outcome.summary.clone()).unwrap_or_default()),
        (
            "Attempts",
            terminal::table(
                &attempts.iter().map(|attempt| attempt_row(attempt, now)).collect::<Vec<_>>(),
            ),
        ),
        ("Timeline", terminal::table(&timeline.iter().map(change_row).collect::<Vec<_>>())),
    ];
    terminal::out(format!("{}: {}", task.key, one_line(&task.title, 500)));
    terminal::out(format::indent(&facts(&project, &task, attempts.last()).await?, 2));
    for (title, text) in sections.iter().filter(|(_, text)| !text.trim().is_empty()) {
        terminal::out(format!("\n{title}\n{}", format::indent(text, 2)));
    }
    Ok(())
}

async fn facts(project: &Project, task: &Task, last: Option<&Attempt>) -> Result<String> {
    let dependencies = project.store.tasks_named(task.dependency_keys()).await?;
    let dependencies: Vec<_> =
        dependencies.iter().map(|each| format!("{} ({})", each.key, each.status)).collect();
    let existing = |path: std::path::PathBuf| path.exists().then(|| path.display().to_string());
    let verified_by = task.outcome.as_ref().and_then(|outcome| outcome.verified_by.as_ref());
    let merged = task.outcome.as_ref().and_then(|outcome| outcome.merged.as_ref());
    let base = project.config.base.as_ref().unwrap_or(&task.base);
    let facts = [
        (
            "status",
            Some(format!(
                "{}: {}",
                format::status(task.status, task.blocked_reason),
                task.status_cause
            )),
        ),
        ("starts at", task.not_before.map(local_time::date_and_clock)),
        ("type", Some(format!("{}, {} priority", task.kind, task.priority))),
        (
            "inherits",
            task.inherited_priority
                .filter(|&higher| higher > task.priority && !task.has_ended())
                .map(|higher| format!("{higher} priority, from a task that waits for it")),
        ),
        (
            "score",
            task.score.filter(|_| task.status == Status::Pending).map(|score| score.to_string()),
        ),
        ("queue", task.options.queue.clone()),
        ("SLA ends", task.sla_deadline(&project.config.scheduling).map(local_time::date_and_clock)),
        ("deadline", task.options.deadline.map(local_time::date_and_clock)),
        ("locks", Some(task.options.locks.join(", "))),
        ("parent", task.options.parent.as_ref().map(ToString::to_string)),
        (
            "subtasks",
            task.progress.map(|percent| {
                format!("{percent}% done: {}", format::joined(&task.subtask_keys()))
            }),
        ),
        ("after", Some(dependencies.join(", "))),
        ("tags", Some(task.tags.join(", "))),
        ("run", task.options.run.clone()),
        ("agent", task.options.other_agent().map(str::to_owned)),
        ("skill", task.options.skill.clone()),
        ("skips", Some(task.options.skip_phases.join(", "))),
        ("works in", task.options.in_checkout().then(|| "the checkout, with no commit".to_owned())),
        ("verify", verified_by.or(task.options.verify.as_ref()).cloned()),
        ("base", task.start_commit.is_none().then(|| base.replace("refs/heads/", ""))),
        ("branch", task.branch.clone()),
        (
            "pull request",
            task.pr_url.as_ref().map(|url| match task.pull.as_ref().and_then(|pull| pull.state) {
                Some(state) => format!("{url} ({state})"),
                None => url.clone(),
            }),
        ),
        (
            "merged",
            merged.map(|merged| format!("into {} as {:.12}", merged.branch, merged.commit.0)),
        ),
        ("cost", task.needs_agent().then(|| words::task_cost(task))),
        ("budget", task.options.budget_usd.map(|limit| limit.to_string())),
        ("retries used", (task.retry_count > 0).then(|| task.retry_count.to_string())),
        ("worktree", existing(project.repository.worktree_path(&task.key))),
        ("journals", last.and_then(|last| existing(journal_folder(project, &task.key, last.id)))),
    ];
    let row = |(name, value): (&str, Option<String>)| {
        Some(vec![name.to_owned(), one_line(&value.filter(|v| !v.is_empty())?, 500)])
    };
    Ok(terminal::table(&facts.into_iter().filter_map(row).collect::<Vec<_>>()))
}

fn told_row(told: &Told) -> Vec<String> {
    vec![local_time::date_and_clock(told.created_at), one_line(&told.text, 500)]
}

fn attempt_row(attempt: &Attempt, now: chrono::DateTime<chrono::Utc>) -> Vec<String> {
    let files = attempt.metadata["filesChanged"].as_u64().unwrap_or(0) as usize;
    vec![
        attempt.attempt.to_string(),
        attempt.status.to_string(),
        attempt.phase.to_string(),
        format::between(attempt.started_at, attempt.completed_at.unwrap_or(now)),
        sentra_shared::text::count(files, "file"),
        one_line(&attempt.machine, 40),
        attempt.metadata["ref"].as_str().unwrap_or_default().to_owned(),
    ]
}

fn change_row(change: &Change) -> Vec<String> {
    let status = format::status(change.to_status, change.blocked_reason);
    vec![
        local_time::date_and_clock(change.timestamp),
        status,
        one_line(&change.actor, 40),
        one_line(&change.cause, 200),
    ]
}
