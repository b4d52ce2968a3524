//! Keeping a task's processes to its worktree: guard rules for an agent's tools, and a sandbox.

mod git_folder;
mod places;
mod refs;
mod sandbox;

use std::path::Path;

use sentra_git::{AMBIENT_VARIABLES, Worktree};
use sentra_input::config::Config;
use sentra_os::keeper::JobSpec;
use sentra_shared::error::{Context, Result};
use sentra_shared::guard::{Guard, Refs};
use sentra_shared::hook::Event;

use self::refs::{Known, Unasked};
use crate::project::Project;

/// Where an attempt works.
pub struct Scene<'a> {
    pub project: &'a Project,
    pub config: &'a Config,
    pub worktree: &'a Worktree,
    pub branch: &'a str,
    /// As the config or the task has it: `origin/main`, `refs/heads/main` or a commit.
    pub base: &'a str,
    /// The attempt's own folder in `SENTRA_HOME`, with its settings and skills.
    pub folder: &'a Path,
    pub socket: &'a Path,
}

/// Why a PreToolUse event is refused, and what to do instead.
pub async fn refusal(scene: &Scene<'_>, event: &Event) -> Option<String> {
    // Few commands depend on the repository's refs, so only those wait for git.
    let unasked = Unasked::default();
    let refusal = judge(scene, event, &unasked);
    if !unasked.was_needed() {
        return refusal;
    }
    judge(scene, event, &Known::read(scene).await)
}

fn judge(scene: &Scene<'_>, event: &Event, refs: &dyn Refs) -> Option<String> {
    let command = event.input("command").filter(|_| matches!(event.tool(), "Bash" | "Monitor"));
    let subject = command.or(event.edited_file())?;
    let (worktree, settings) = (scene.worktree.path(), &scene.config.containment);
    let guard = Guard {
        worktree,
        branch: scene.branch,
        in_checkout: scene.worktree.is_checkout(),
        base: scene.base,
        places: places::for_guard(scene),
        off: &settings.off,
        refused: &settings.refuse,
        variable: &|name| match name {
            "SENTRA_WORKTREE" => worktree.to_str().map(str::to_owned),
            // The agent does not inherit these, or gets other values.
            _ if AMBIENT_VARIABLES.contains(&name) => None,
            _ if name.starts_with("SENTRA_") && name != "SENTRA_HOME" => None,
            _ => std::env::var(name).ok(),
        },
        link: &|path| std::fs::read_link(path).ok(),
        exists: &Path::exists,
        refs,
    };
    let folder = event.text("cwd").map_or(worktree, Path::new);
    let refusal = match command {
        Some(_) => guard.command(subject, folder),
        None => guard.write(subject, folder),
    };
    refusal.map(|refusal| refusal.message)
}

/// Fails if the config asks for a sandbox that cannot be had here. Else says which is in use.
pub async fn check(config: &Config) -> Result<Option<String>> {
    if !config.containment.sandbox {
        return Ok(None);
    }
    let found = tokio::task::spawn_blocking(sandbox::program).await;
    let program = found.context("cannot try the sandbox")??;
    Ok(Some(format!("Sandbox: bubblewrap ({}). The network stays open.", program.display())))
}

/// The same job, inside the sandbox if one is asked for.
pub fn confine(scene: &Scene<'_>, job: JobSpec) -> Result<JobSpec> {
    if scene.config.containment.sandbox { sandbox::around(scene, job) } else { Ok(job) }
}
