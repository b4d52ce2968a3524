//! The demo's last words: its branches, and commands that explore them.

use std::io::{self, Write};

use sentra_shared::error::{Context, Result};
use serde::Deserialize;

use super::scratch::{Scratch, quoted};

const BRANCH: &str = "sentra/integration";

/// The part of `list --json` that is shown.
#[derive(Deserialize)]
struct Task {
    key: String,
    status: String,
    branch: Option<String>,
    retry_count: u32,
}

impl Task {
    fn finished_branch(&self) -> Option<&str> {
        self.branch.as_deref().filter(|_| self.status == "completed")
    }
}

pub fn print(scratch: &Scratch, listed: &[u8], live: bool) -> Result<()> {
    let tasks: Vec<Task> =
        serde_json::from_slice(listed).context("cannot read the output of `sentra list --json`")?;
    let mut text = String::from("\nVerified branches:\n");
    let branches: Vec<_> = tasks.iter().filter_map(Task::finished_branch).collect();
    text.extend(branches.iter().map(|branch| format!("  {branch}\n")));
    if branches.is_empty() {
        text += "  none\n";
    }

    if is_whole(&tasks) {
        text += &format!("\nAll of them are merged into one green branch:\n  {BRANCH}\n");
    } else if !live {
        text += "\nThe scripted model has ended, so this run cannot go on. `sentra demo` starts anew.\n";
    }

    text += "\nExplore them. Here `../sentra` is Sentra with the demo's own database.\n";
    text += &format!("  cd {}\n", quoted(&scratch.project())?);
    text.extend(commands(&tasks).iter().map(|command| format!("  {command}\n")));
    text += "\n`../sentra serve` shows the run in a browser.\n";
    text += &format!("After `db stop`, you can delete {}\n", scratch.root().display());
    if !live {
        text += "The model was scripted. `sentra demo --live` uses your own Claude Code, and spends money.\n";
    }
    match io::stdout().write_all(text.as_bytes()) {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

fn is_whole(tasks: &[Task]) -> bool {
    tasks.iter().all(|task| task.finished_branch().is_some())
}

/// Only commands that work on what this run left. They carry no `#` comments, which an
/// interactive zsh would take for arguments.
fn commands(tasks: &[Task]) -> Vec<String> {
    let mut commands = vec!["git log --graph --oneline --branches".into(), "../sentra list".into()];
    if let Some(retried) = tasks.iter().find(|task| task.retry_count > 0) {
        commands.push(format!("../sentra show {}", retried.key));
        commands.push(format!("../sentra logs {}", retried.key));
    }
    if is_whole(tasks) {
        commands.push(format!("git diff main {BRANCH}"));
        commands.push("../sentra land && sh tally report".into());
    }
    commands.push("../sentra db stop".into());
    commands
}
