//! Making a fresh worktree fit to work in: ports file, copied files, submodules and installs.

use std::fs;
use std::io::BufRead;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use sentra_shared::pipeline::Skippable;
use sentra_shared::state::Phase;

use super::checkpoint::Stage;
use super::shell::{Ran, port_variables};
use super::{Ending, Work};
use crate::config;
use crate::error::{Context, Result};
use crate::git::Private;
use crate::keeper::Exit;

pub(super) const PORTS_FILE: &str = ".ports.env";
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

impl Work<'_> {
    pub(super) fn place_files(&mut self) -> Result<()> {
        let worktree = self.workspace.worktree.path();
        let lines: String = port_variables(self.ports)
            .iter()
            .map(|(name, value)| format!("{name}={value}\n"))
            .collect();
        let file = worktree.join(PORTS_FILE);
        // If the repository tracks a link of that name, writing must not follow it.
        let _ = fs::remove_file(&file);
        fs::write(&file, lines).cannot("write", &file)?;

        let private = &mut self.workspace.checkpoint.private.files;
        if private.is_empty() {
            private.push(PORTS_FILE.to_owned());
            self.workspace.write()?;
        }
        Ok(())
    }

    pub(super) async fn set_up(&mut self) -> Result<(), Ending> {
        if self.workspace.checkpoint.stage == Stage::Working {
            return self.start_servers().await;
        }
        self.live.enter(Phase::Setup);
        self.workspace.worktree.populate_submodules().await?;
        self.copy_included_files().await?;
        let commands = self.setup_commands();
        for command in &commands {
            let ran = self.shell("setup", command).await?;
            if ran.exit == Exit::Code(NOT_FOUND) && self.config().setup.is_none() {
                let hint = format!(
                    "Install it, or set `setup` in {}; \"\" installs nothing.",
                    config::PATH
                );
                return Err(Ending::Failed(format!("{}\n{hint}", ran.failure())));
            }
            ran.require_success()?;
        }
        self.start_servers().await?;
        if !commands.is_empty() || !self.running_servers.is_empty() {
            let (worktree, private) =
                (&self.workspace.worktree, &mut self.workspace.checkpoint.private);
            private.before_setup = Some(worktree.head().await?);
            private.after_setup = Some(worktree.fingerprint().await?);
            private.ignored = worktree
                .ignored_files()
                .await?
                .iter()
                .map(|file| file.to_string_lossy().into_owned())
                .collect();
            private.in_submodules = worktree.submodule_changes().await?;
        }
        self.workspace.checkpoint.stage = Stage::Working;
        Ok(self.workspace.write()?)
    }

    /// Sets up a merge that has brought in `news`. Returns the command that failed, if one did.
    pub(super) async fn set_up_again(
        &mut self,
        news: &[PathBuf],
    ) -> Result<Option<(String, Ran)>, Ending> {
        let Private { before_setup, after_setup, .. } = self.workspace.checkpoint.private.clone();
        let mut made_files = false;
        if let Some((before, after)) = before_setup.zip(after_setup) {
            let made = self.workspace.worktree.changed_files(&before, &after).await?;
            let copied = &self.workspace.checkpoint.private.files;
            made_files = made.iter().any(|file| !copied.iter().any(|own| Path::new(own) == file));
        }
        self.stop_servers().await;
        self.workspace.worktree.populate_submodules().await?;
        let is_lockfile =
            |file: &PathBuf| INSTALLS.concat().iter().any(|(name, _)| file.ends_with(name));
        let installs = implied_installs(self.workspace.worktree.path());
        // What the user's own commands read is not known, so any change may matter to them.
        let is_stale = |command: &String| match installs.contains(command) {
            true => news.iter().any(is_lockfile),
            false => !news.is_empty(),
        };
        for command in
            self.setup_commands().into_iter().filter(|command| made_files || is_stale(command))
        {
            let ran = self.shell("setup", &command).await?;
            if !ran.exit.success() {
                return Ok(Some((command, ran)));
            }
        }
        self.start_servers().await.map(|()| None)
    }

    pub(super) async fn copy_included_files(&mut self) -> Result<()> {
        let repository = &self.supervisor.project.repository;
        let worktree = self.workspace.worktree.path().to_owned();
        let mut files = repository.included_files(&self.config().copy).await?;
        // A file that the task's branch has is the branch's, whatever the checkout holds.
        files.retain(|file| worktree.join(file).symlink_metadata().is_err());
        if files.is_empty() {
            return Ok(());
        }
        self.workspace
            .checkpoint
            .private
            .files
            .extend(files.iter().map(|file| file.to_string_lossy().into_owned()));
        self.workspace.write()?;
        let checkout = repository.checkout().to_owned();
        let copy_all = move || {
            files.iter().try_for_each(|file| copy(&checkout.join(file), &worktree.join(file)))
        };
        tokio::task::spawn_blocking(copy_all).await.context("copying files")?
    }

    fn setup_commands(&self) -> Vec<String> {
        if self.claim.task.options.skips(Skippable::Setup) {
            return Vec::new();
        }
        let checkout = self.supervisor.project.repository.checkout();
        setup_commands(self.config(), self.workspace.worktree.path(), checkout)
    }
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
