//! `logs`.

use std::time::Duration;

use sentra_shared::state::{AttemptStatus, BlockedReason, Level};

use crate::error::{Context, Result};
use crate::project::Project;
use crate::show;
use crate::store::{LogLine, LogPart, Store};

const FOLLOW_POLL: Duration = Duration::from_millis(200);

pub async fn logs(name: &str, follow: bool, json: bool) -> Result<()> {
    let store = Project::here().await?.store;
    let key = store.task(name).await?.key;
    let (mut after, mut attempt, mut gathered) = (0, None, Vec::new());
    // Asking whether it has ended before reading means that no last line is missed.
    let mut is_last_read = !follow;
    loop {
        let next = || LogPart { after: Some(after), limit: 1000, ..LogPart::default() };
        let lines = store.persist(|| store.logs(&key, next())).await?;
        match lines.last() {
            Some(last) => after = last.id,
            None if is_last_read => break,
            None => {
                is_last_read = store.persist(|| has_ended(&store, name)).await?;
                if !is_last_read {
                    tokio::time::sleep(FOLLOW_POLL).await;
                }
            }
        }
        for line in lines {
            match (json, follow) {
                (true, true) => {
                    show::out(serde_json::to_string(&line).context("cannot print a line")?)
                }
                (true, false) => gathered.push(line),
                (false, _) => print(&line, &mut attempt),
            }
        }
    }
    if json && !follow {
        show::json(&gathered);
    } else if after == 0 {
        show::note(format!("{key} has not started, so it has no log."));
    }
    Ok(())
}

async fn has_ended(store: &Store, name: &str) -> Result<bool> {
    let task = store.task(name).await?;
    let winding_down = store
        .attempts(&task.key)
        .await?
        .iter()
        .any(|attempt| attempt.status == AttemptStatus::Running);
    Ok((task.has_ended() || task.blocked_reason == Some(BlockedReason::DependencyFailed))
        && !winding_down)
}

fn print(line: &LogLine, attempt: &mut Option<u32>) {
    if let Some(number) =
        line.attempt.filter(|_| std::mem::replace(attempt, line.attempt) != line.attempt)
    {
        show::out(format!("--- attempt {number}, {}", show::date_and_clock(line.timestamp)));
    }
    let label = match (line.level, line.metadata["output"].as_str()) {
        (Level::Warn, _) => "warning: ",
        (Level::Error, _) => "error: ",
        (_, Some("agent")) => "agent: ",
        (_, Some("reviewer")) => "reviewer: ",
        (_, Some(_)) => "| ",
        _ => "",
    };
    let (first, rest) = line.message.split_once('\n').unwrap_or((&line.message, ""));
    let took =
        line.duration.map(|millis| format!(" ({})", show::duration(Duration::from_millis(millis))));
    show::out(format!(
        "{} {label}{first}{}",
        show::clock(line.timestamp),
        took.unwrap_or_default()
    ));
    if !rest.is_empty() {
        show::out(show::indent(rest, 11));
    }
}
