//! `diff`.

use std::io::{IsTerminal, Write};

use console::style;
use sentra_engine::project::Project;
use sentra_shared::error::Result;
use sentra_shared::text::printable;

use super::args::Diff;
use crate::terminal;
use crate::view::diff::{DiffView, range};

pub async fn diff(args: Diff) -> Result<()> {
    let project = Project::here().await?;
    let task = project.store.task(&args.key).await?;
    if args.format.json {
        terminal::json(&DiffView::of(&project, &task, args.attempt, usize::MAX).await?);
        return Ok(());
    }
    let (from, to) = range(&project, &task, args.attempt).await?;
    let git = &project.repository.git;
    let patch =
        if args.stat { git.stat_table(&from, &to).await? } else { git.patch(&from, &to).await? };
    if patch.is_empty() {
        terminal::note(format!("{} changed no file.", task.key));
    }
    let mut stdout = std::io::stdout().lock();
    // A pipe gets git's own bytes, so that `git apply` takes them.
    let _ = match stdout.is_terminal() {
        true => stdout.write_all(coloured(&printable(&String::from_utf8_lossy(&patch))).as_bytes()),
        false => stdout.write_all(&patch),
    };
    Ok(())
}

fn coloured(patch: &str) -> String {
    let paint = |line: &str| match line.as_bytes().first() {
        Some(b'+') => format!("{}\n", style(line).green()),
        Some(b'-') => format!("{}\n", style(line).red()),
        Some(b'@') => format!("{}\n", style(line).cyan()),
        _ => format!("{line}\n"),
    };
    patch.lines().map(paint).collect()
}
