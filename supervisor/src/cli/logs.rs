//! `logs`.

use std::time::Duration;

use clap::Args;
use sentra_engine::project::Project;
use sentra_os::local_time;
use sentra_shared::error::{Context, Error, Kind, Result};
use sentra_shared::format;
use sentra_shared::id::TaskKey;
use sentra_shared::state::{AttemptStatus, BlockedReason, Level};
use sentra_shared::text::one_line;
use sentra_store::{FoundLine, LogLine, LogPart, Store};

use super::choices::one_of;
use crate::terminal;

const FOLLOW_POLL: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct Logs {
    #[arg(required_unless_present = "search")]
    key: Option<String>,
    /// The rest of a search that lacks its quotes
    #[arg(hide = true, requires = "search", conflicts_with = "follow")]
    stray: Vec<String>,
    /// Keep printing until the task ends
    #[arg(short, long, conflicts_with = "search")]
    follow: bool,
    /// Only the lines with all these words, newest first; with no KEY, of every task
    #[arg(long, value_name = "WORDS", allow_hyphen_values = true)]
    search: Option<String>,
    /// Search only lines of this level: debug, info, warn or error
    #[arg(long, requires = "search", conflicts_with = "follow", value_parser = one_of::<Level>())]
    level: Option<Level>,
    /// How many lines to find at most
    #[arg(
        long,
        value_name = "N",
        requires = "search",
        conflicts_with = "follow",
        default_value_t = 50
    )]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=10_000))]
    limit: u32,
    /// Search only lines before the one with this id, for the next page
    #[arg(long, value_name = "ID", requires = "search", conflicts_with = "follow")]
    before: Option<i64>,
    /// Print a JSON array, or with --follow one object per line
    #[arg(long)]
    json: bool,
}

pub async fn logs(args: Logs) -> Result<()> {
    let store = Project::here().await?.store;
    match &args.search {
        Some(words) => search(&store, words, &args).await,
        None => read(store, &args.key.unwrap_or_default(), args.follow, args.json).await,
    }
}

async fn search(store: &Store, words: &str, args: &Logs) -> Result<()> {
    let key = searched_task(store, words, args).await?;
    let mut lines =
        store.search_logs(words, key.as_ref(), args.level, args.before, args.limit + 1).await?;
    let has_more = lines.len() > args.limit as usize;
    lines.truncate(args.limit as usize);
    match args.json {
        true => terminal::json(&lines),
        false if lines.is_empty() => terminal::note("No line has these words."),
        false => lines.iter().for_each(print_found),
    }
    if let Some(last) = lines.last().filter(|_| has_more) {
        terminal::note(format!("There are older lines: add `--before {}`.", last.id));
    }
    Ok(())
}

/// With no quotes around them, the second word of a search is taken for a key.
async fn searched_task(store: &Store, words: &str, args: &Logs) -> Result<Option<TaskKey>> {
    let Some(name) = &args.key else { return Ok(None) };
    let all = one_line(&format!("{words} {name} {}", args.stray.join(" ")), 500);
    let quoted = shlex::try_quote(&all).unwrap_or_default();
    let advice =
        format!("To search for several words, quote them: `sentra logs --search {quoted}`.");
    if !args.stray.is_empty() {
        return Err(
            Error::input("--search takes one argument, and then at most one task").hint(advice)
        );
    }
    match store.task(name).await.map_err(sentra_shared::error::Error::from) {
        Ok(task) => Ok(Some(task.key)),
        Err(error) if error.kind == Kind::Input => {
            let hint = format!("{advice}\n{}", error.hint.as_deref().unwrap_or_default());
            Err(error.hint(hint))
        }
        Err(error) => Err(error),
    }
}

fn print_found(line: &FoundLine) {
    let (first, rest) = line.message.split_once('\n').unwrap_or((&line.message, ""));
    let (time, key) =
        (local_time::date_and_clock(line.timestamp), line.key.as_deref().unwrap_or("-"));
    terminal::out(format!("{time} {key} {}: {first}", line.level));
    if !rest.is_empty() {
        terminal::out(format::indent(rest, 4));
    }
}

async fn read(store: Store, name: &str, follow: bool, json: bool) -> Result<()> {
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
                    terminal::out(serde_json::to_string(&line).context("cannot print a line")?)
                }
                (true, false) => gathered.push(line),
                (false, _) => print(&line, &mut attempt),
            }
        }
    }
    if json && !follow {
        terminal::json(&gathered);
    } else if after == 0 {
        terminal::note(match store.task(name).await?.attempts {
            0 => format!("{key} has not started, so it has no log."),
            _ => format!(
                "The database has no log of {key}. `sentra export --archive` moves old logs out."
            ),
        });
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
        terminal::out(format!(
            "--- attempt {number}, {}",
            local_time::date_and_clock(line.timestamp)
        ));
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
    let took = line
        .duration
        .map(|millis| format!(" ({})", format::duration(Duration::from_millis(millis))));
    terminal::out(format!(
        "{} {label}{first}{}",
        local_time::clock(line.timestamp),
        took.unwrap_or_default()
    ));
    if !rest.is_empty() {
        terminal::out(format::indent(rest, 11));
    }
}
