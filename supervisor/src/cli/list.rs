//! `list`.

use sentra_engine::project::Project;
use sentra_engine::words;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::money::Usd;
use sentra_shared::state::{BlockedReason, Status};
use sentra_shared::text::one_line;
use sentra_store::{Filter, Task};

use super::args::List;
use crate::terminal;
use crate::view::TaskView;

pub async fn list(args: List) -> Result<()> {
    let filter = Filter {
        statuses: args.status,
        priorities: args.priority,
        kinds: args.kind,
        tags: args.tag,
        ..Filter::default()
    };
    let tasks = Project::here().await?.store.tasks(&filter).await?;
    tasks.iter().for_each(|task| terminal::damage(&task.key, &task.damage));
    if args.format.json {
        terminal::json(&tasks.iter().map(TaskView::of).collect::<Vec<_>>());
    } else if tasks.is_empty() {
        terminal::note("No such tasks. `sentra add TITLE` or `sentra import FILE` adds some.");
    } else {
        let header = ["KEY", "STATUS", "TYPE", "PRIORITY", "COST", "TITLE", "DETAIL"];
        terminal::out(terminal::headed(header, tasks.iter().map(row)));
    }
    Ok(())
}

fn row(task: &Task) -> Vec<String> {
    let detail = match (&task.outcome, &task.branch) {
        (Some(outcome), Some(branch)) if task.status == Status::Completed => {
            format!("{} ({})", task.pr_url.as_ref().unwrap_or(branch), words::proof(outcome))
        }
        (Some(outcome), _) if outcome.in_checkout => words::proof(outcome),
        _ if task.progress.is_some() => format!("{}% of its subtasks", task.progress.unwrap_or(0)),
        _ if task.status == Status::Scheduled && task.started_at.is_none() => {
            format!("from {}", task.not_before.map(local_time::date_and_clock).unwrap_or_default())
        }
        _ if task.status == Status::Pending => String::new(),
        _ if task.blocked_reason == Some(BlockedReason::Dependency) => {
            one_line(&format!("after {}", format::joined(&task.dependency_keys())), 70)
        }
        _ => one_line(&task.status_cause, 70),
    };
    vec![
        task.key.to_string(),
        format::status(task.status, task.blocked_reason),
        task.kind.to_string(),
        task.priority.to_string(),
        if task.cost == Usd::ZERO && !task.cost_is_unknown() {
            String::new()
        } else {
            words::task_cost(task)
        },
        one_line(&task.title, 50),
        detail,
    ]
}
