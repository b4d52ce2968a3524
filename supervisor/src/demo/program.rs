//! Runs this same program in the demo's project.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use sentra_shared::error::{Context, Error, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::scratch::Scratch;

/// The exit code of a command that changed nothing.
pub const REFUSED: u8 = 2;

pub enum Environment {
    Inherited,
    Only(Vec<(&'static str, OsString)>),
}

pub struct Program<'a> {
    path: PathBuf,
    scratch: &'a Scratch,
    environment: Environment,
}

pub fn path() -> Result<PathBuf> {
    std::env::current_exe().context("cannot find the path of this program")
}

impl<'a> Program<'a> {
    pub fn new(scratch: &'a Scratch, environment: Environment) -> Result<Self> {
        Ok(Self { path: path()?, scratch, environment })
    }

    /// Runs a command on the user's terminal, and gives its exit code.
    ///
    /// From here on the demo outlives signals, so that it can stop its database. A terminal sends
    /// Ctrl-C and hang-up to the command too; only SIGTERM must be passed on.
    pub fn run(&self, arguments: &[&str]) -> Result<u8> {
        let terminate = Arc::new(AtomicBool::new(false));
        for (signal, flag) in
            [(SIGINT, Arc::default()), (SIGHUP, Arc::default()), (SIGTERM, terminate.clone())]
        {
            signal_hook::flag::register(signal, flag).context("cannot catch signals")?;
        }
        let mut child = self.command(arguments).spawn().cannot("run", &self.path)?;
        loop {
            if let Some(status) = child.try_wait().cannot("wait for", &self.path)? {
                return Ok(status.code().and_then(|code| code.try_into().ok()).unwrap_or(1));
            }
            if terminate.swap(false, Ordering::Relaxed) {
                // The child is not yet reaped, so the id is still its own.
                let _ = kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGTERM);
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// What a short command prints. Its own process group keeps a further Ctrl-C from it.
    pub fn output(&self, arguments: &[&str]) -> Result<Vec<u8>> {
        let output = self.command(arguments).process_group(0).output().cannot("run", &self.path)?;
        if output.status.success() {
            return Ok(output.stdout);
        }
        let said = String::from_utf8_lossy(&output.stderr);
        Err(Error::failed(format!("`sentra {}` failed: {}", arguments.join(" "), said.trim())))
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.path);
        match &self.environment {
            Environment::Inherited => command.env_remove("SENTRA_DATABASE_URL"),
            Environment::Only(variables) => command.env_clear().envs(variables.iter().cloned()),
        };
        command.args(arguments).current_dir(self.scratch.project()).stdin(Stdio::null());
        command.env("SENTRA_HOME", self.scratch.state());
        command
    }
}
