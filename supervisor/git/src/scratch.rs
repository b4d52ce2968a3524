//! Making the demo's repository.

use std::path::Path;
use std::process::{Command, Stdio};

use sentra_shared::error::{Error, Result};

use crate::logged::Trace;

/// Makes a repository whose first commit has the folder's files, and whose user is `name`.
pub fn create_repository(folder: &Path, name: &str, email: &str, message: &str) -> Result<()> {
    run(folder, &["init", "--quiet", "--initial-branch=main"])?;
    run(folder, &["config", "user.name", name])?;
    run(folder, &["config", "user.email", email])?;
    run(folder, &["add", "--all"])?;
    run(folder, &["commit", "--quiet", &format!("--message={message}")])
}

/// Runs git without the user's settings, whose hooks or signing could refuse the first commit.
fn run(folder: &Path, args: &[&str]) -> Result<()> {
    let trace = Trace::start("program", folder, args.join(" "));
    let output = Command::new("git")
        .args(args)
        .current_dir(folder)
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
        .env("GIT_CONFIG_NOSYSTEM", "1")
        .stdin(Stdio::null())
        .output();
    match &output {
        Ok(output) => trace.end(output.status),
        Err(cause) => trace.end(cause),
    }
    let output = output.map_err(|cause| {
        Error::input(format!("cannot run git: {cause}"))
            .hint("Install git, then run the demo again.")
    })?;
    if output.status.success() {
        return Ok(());
    }
    Err(Error::failed(format!(
        "`git {}` failed in {}: {}",
        args.join(" "),
        folder.display(),
        String::from_utf8_lossy(&output.stderr).trim()
    )))
}
