//! Making a fresh worktree fit to work in: ports file, copied files, submodules and installs.

use std::fs;
use std::io::BufRead;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use sentra_agents::prompt::Ports;
use sentra_git::HeldFiles;
use sentra_input::config;
use sentra_os::keeper::Exit;
use sentra_shared::attempt::Event;
use sentra_shared::error::{Context, Result};
use sentra_shared::fault::Fault;
use sentra_shared::pipeline::Skippable;
use sentra_shared::state::Phase;

use super::Servers;
use crate::attempt::jobs::{Jobs, Ran, port_variables};
use crate::attempt::{Attempt, Workspace};

pub(in crate::attempt) const PORTS_FILE: &str = ".ports.env";
/// How a shell says that it lacks the program.
const NOT_FOUND: i32 = 127;
const SCRIPT: &str = "scripts/setup-worktree.sh";

/// For each language, the first lockfile that is present decides. None of the commands may change it.
const INSTALLS: [&[(&str, &str)]; 3] = [
    &[
        ("pnpm-lock.yaml", "pnpm install --frozen-lockfile"),
        ("package-lock.json", "npm ci --no-audit --no-fund"),
        ("npm-shrinkwrap.json", "npm ci --no-audit --no-fund"),
        ("yarn.lock", "yarn install --frozen-lockfile"),
        ("bun.lock", "bun install --frozen-lockfile"),
        ("bun.lockb", "bun install --frozen-lockfile"),
    ],
    &[("uv.lock", "uv sync --frozen")],
    &[("Cargo.lock", "cargo fetch --locked")],
];

/// Puts the worktree back on its branch, and tells it the attempt's ports.
pub(in crate::attempt) async fn put_in_order(
    workspace: &mut Workspace,
    ports: Ports,
) -> Result<Event, Fault> {
    if workspace.worktree.is_checkout() {
        return Ok(Event::Prepared);
    }
    if workspace.checkpoint.is_off_branch {
        workspace.undo_check().await?;
    }
    let lines: String =
        port_variables(ports).iter().map(|(name, value)| format!("{name}={value}\n")).collect();
    let file = workspace.worktree.path().join(PORTS_FILE);
    // If the repository tracks a link of that name, writing must not follow it.
    let _ = fs::remove_file(&file);
    fs::write(&file, lines).cannot("write", &file)?;

    let private = &mut workspace.checkpoint.private.files;
    if private.is_empty() {
        private.push(PORTS_FILE.to_owned());
    }
    Ok(Event::Prepared)
}

pub(in crate::attempt) async fn set_up(
    workspace: &mut Workspace,
    jobs: &mut Jobs<'_>,
    servers: &mut Servers,
) -> Result<Event, Fault> {
    let (attempt, live) = (jobs.attempt, jobs.attempt.live);
    live.log.enter(Phase::Setup);
    workspace.worktree.populate_submodules().await?;
    copy_included_files(attempt, workspace).await?;
    let commands = commands_for(attempt, workspace.worktree.path());
    for command in &commands {
        let ran = jobs.shell("setup", command).await?;
        if ran.exit == Exit::Code(NOT_FOUND) && live.config.setup.is_none() {
            let hint =
                format!("Install it, or set `setup` in {}; \"\" installs nothing.", config::PATH);
            return Err(Fault::of_task(format!("{}\n{hint}", ran.failure())));
        }
        ran.require_success()?;
    }
    servers.start(jobs).await?;
    if !commands.is_empty() || servers.are_running() {
        let (worktree, private) = (&workspace.worktree, &mut workspace.checkpoint.private);
        let (before, after) = (worktree.head().await?, worktree.fingerprint().await?);
        worktree.hold(HeldFiles::AfterSetup, &after, &before).await?;
        (private.before_setup, private.after_setup) = (Some(before), Some(after));
        let ignored = worktree.ignored_files().await?;
        private.ignored = ignored.iter().map(|file| file.to_string_lossy().into_owned()).collect();
        private.in_submodules = worktree.submodule_changes().await?;
    }
    Ok(Event::Ready)
}

/// Sets up a merge that has brought in `news`. Returns the command that failed, if one did.
pub(in crate::attempt) async fn set_up_again(
    workspace: &Workspace,
    jobs: &mut Jobs<'_>,
    servers: &mut Servers,
    news: &[PathBuf],
) -> Result<Option<(String, Ran)>, Fault> {
    let (worktree, private) = (&workspace.worktree, &workspace.checkpoint.private);
    let mut made_files = false;
    if let Some((before, after)) = private.before_setup.as_ref().zip(private.after_setup.as_ref()) {
        let made = worktree.changed_files(before, after).await?;
        made_files =
            made.iter().any(|file| !private.files.iter().any(|own| Path::new(own) == file));
    }
    servers.stop(jobs.attempt.live).await;
    worktree.populate_submodules().await?;
    let is_lockfile =
        |file: &PathBuf| INSTALLS.concat().iter().any(|(name, _)| file.ends_with(name));
    let installs = implied_installs(worktree.path());
    // What the user's own commands read is not known, so any change may matter to them.
    let is_stale = |command: &String| match installs.contains(command) {
        true => news.iter().any(is_lockfile),
        false => !news.is_empty(),
    };
    let commands = commands_for(jobs.attempt, worktree.path());
    for command in commands.into_iter().filter(|command| made_files || is_stale(command)) {
        let ran = jobs.shell("setup", &command).await?;
        if !ran.exit.success() {
            return Ok(Some((command, ran)));
        }
    }
    servers.start(jobs).await.map(|()| None)
}

pub(in crate::attempt) async fn copy_included_files(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
) -> Result<()> {
    let repository = &attempt.supervisor.project.repository;
    let worktree = workspace.worktree.path().to_owned();
    let mut files = repository.included_files(&attempt.live.config.copy).await?;
    // A file that the task's branch has is the branch's, whatever the checkout holds.
    files.retain(|file| worktree.join(file).symlink_metadata().is_err());
    if files.is_empty() {
        return Ok(());
    }
    let names = files.iter().map(|file| file.to_string_lossy().into_owned());
    workspace.write_ahead(|checkpoint| checkpoint.private.files.extend(names))?;
    let checkout = repository.checkout().to_owned();
    let copy_all =
        move || files.iter().try_for_each(|file| copy(&checkout.join(file), &worktree.join(file)));
    tokio::task::spawn_blocking(copy_all).await.context("copying files")?
}

fn commands_for(attempt: Attempt<'_>, worktree: &Path) -> Vec<String> {
    if attempt.task().options.skips(Skippable::Setup) {
        return Vec::new();
    }
    setup_commands(&attempt.live.config, worktree, attempt.supervisor.project.repository.checkout())
}

pub fn setup_commands(config: &config::Config, worktree: &Path, checkout: &Path) -> Vec<String> {
    let mut commands = match &config.setup {
        Some(own) => vec![own.clone()],
        None => implied_installs(worktree),
    };
    commands
        .extend([worktree, checkout].iter().find_map(|place| script_command(&place.join(SCRIPT))));
    commands.retain(|command| !command.trim().is_empty());
    commands
}

fn implied_installs(worktree: &Path) -> Vec<String> {
    let first = |choices: &&[(&str, &str)]| {
        let (lockfile, command) =
            choices.iter().find(|(lockfile, _)| worktree.join(lockfile).is_file())?;
        let modern_yarn = *lockfile == "yarn.lock" && worktree.join(".yarnrc.yml").is_file();
        Some(if modern_yarn { "yarn install --immutable" } else { command }.to_owned())
    };
    INSTALLS.iter().filter_map(first).collect()
}

/// A script that has lost its executable bit still runs under the program that it names.
fn script_command(script: &Path) -> Option<String> {
    let file = fs::File::open(script).ok()?;
    let path = shlex::try_quote(script.to_str()?).ok()?;
    if file.metadata().ok()?.permissions().mode() & 0o100 != 0 {
        return Some(path.into_owned());
    }
    let first_line =
        std::io::BufReader::new(file).lines().next().and_then(Result::ok).unwrap_or_default();
    Some(format!("{} {path}", first_line.strip_prefix("#!").unwrap_or("sh").trim()))
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    let copied =
        to.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| match fs::read_link(from) {
            // A link to a file becomes a copy, so that no task writes through it.
            Ok(target) if !from.is_file() => std::os::unix::fs::symlink(target, to),
            _ => fs::copy(from, to).map(drop),
        });
    copied.cannot("copy", from)
}
