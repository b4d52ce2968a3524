//! `status`.

use sentra_engine::project::Project;
use sentra_input::config::Config;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::state::Status;
use sentra_shared::text::one_line;
use sentra_store::{Filter, Store};

use super::args::Format;
use crate::terminal;
use crate::view::{Listing, StatusView};

const LISTED: usize = 20;

pub async fn status(format: Format) -> Result<()> {
    let project = Project::here().await?;
    let store = &project.store;
    let mut status = StatusView::of(store, &project.config, &project.home, None).await?;
    if format.json {
        terminal::json(&status);
        return Ok(());
    }
    status.stats.retain(|_, count| *count > 0);
    terminal::out(format!("{}: {}", status.project, format::counts(&status.stats)));
    let of_budget = status.budget_usd.map(|limit| format!(" of {limit}")).unwrap_or_default();
    terminal::out(format!("Spent this month: {}{of_budget}", status.spent_usd));
    format::unknown_cost(&status.agents_of_unknown_cost).iter().for_each(terminal::out);
    let usual = project.config.deliver.to_string();
    let run = match store.unfinished_delivery().await?.filter(|last| *last != usual) {
        Some(mode) => format!("sentra run --deliver {mode}"),
        None => "sentra run".to_owned(),
    };
    let orphaned = format!("its supervisor is gone; `{run}` goes on with it");
    section("Held up", &status.awaited, |wait| vec![wait.words()]);
    if status.awaited.is_empty()
        && status.running.is_empty()
        && status.stats.contains_key(&Status::Pending)
    {
        terminal::out(format!("Nothing is running. `{run}` starts what is ready."));
    }
    section("Running", &status.running, |each| {
        let action = match each.supervised {
            true => each.last_action.as_deref().unwrap_or_default(),
            false if each.is_called_off => "called off; the next run saves its work",
            false => &orphaned,
        };
        vec![
            each.key.to_string(),
            each.phase.to_string(),
            format::between(each.started_at, status.now),
            one_line(action, 100),
        ]
    });
    section("Merge queue, first to last", &status.merge_queue, |key| vec![key.to_string()]);
    section("Waiting", &status.waiting, |task| {
        let until = task.until.map(local_time::date_and_clock).unwrap_or_default();
        vec![task.key.to_string(), format!("until {until}"), one_line(&task.cause, 100)]
    });
    let held =
        Listing::of(store, Filter { statuses: vec![Status::OnHold], ..Filter::default() }).await?;
    section("On hold, until `sentra release KEY`", &held, |task| {
        vec![task.key.to_string(), one_line(&task.cause, 100)]
    });
    section("Needs you", &status.stuck, |task| {
        vec![
            task.key.to_string(),
            format::status(task.status, task.blocked_reason),
            one_line(&task.cause, 100),
        ]
    });
    if status.escalations > 0 {
        let escalated = sentra_shared::text::count(status.escalations, "open escalation");
        terminal::out(format!("\n{escalated}: sentra escalations"));
    }
    loose_ends(store, &project.config)
        .await?
        .iter()
        .for_each(|line| terminal::out(format!("\n{line}")));
    Ok(())
}

/// What only a later run will see to.
pub async fn loose_ends(store: &Store, config: &Config) -> Result<Vec<String>> {
    let schedules = store.schedules().await?;
    let next = schedules.iter().filter_map(|each| Some((each.next_at?, &each.name))).min();
    let mut lines = Vec::from_iter(next.map(|(at, name)| {
        format!(
            "The schedule {name} is next, at {}. It needs `sentra run --watch`.",
            local_time::date_and_clock(at)
        )
    }));
    if let (owed @ 1.., error) = store.undelivered(&config.notify.channel_names()).await? {
        let why = error.map(|error| format!(": {error}")).unwrap_or_default();
        lines.push(format!(
            "Not delivered yet: {}{why}",
            sentra_shared::text::count(owed, "notification")
        ));
    }
    Ok(lines)
}

fn section<T>(title: &str, items: &[T], row: impl Fn(&T) -> Vec<String>) {
    if !items.is_empty() {
        let rows: Vec<_> = items.iter().take(LISTED).map(row).collect();
        terminal::out(format!("\n{title}\n{}", format::indent(&terminal::table(&rows), 2)));
    }
    if items.len() > LISTED {
        terminal::out(format!("  and {} more: sentra list", items.len() - LISTED));
    }
}
