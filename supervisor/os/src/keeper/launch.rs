//! Starting a job's main process.

use std::fs::{self, File};
use std::io::PipeWriter;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use sentra_shared::error::{Context, Result};

use super::JobSpec;
use super::journal::Journal;
use super::wire::JobId;
use crate::sys::process::Pid;

pub struct Launched {
    pub main: Pid,
    pub output: Journal,
    pub errors: Option<Journal>,
}

impl Launched {
    pub fn journals(&self) -> impl Iterator<Item = &Journal> {
        std::iter::once(&self.output).chain(&self.errors)
    }

    pub fn drain(&mut self) {
        std::iter::once(&mut self.output).chain(&mut self.errors).for_each(Journal::drain);
    }

    pub fn write_ends(&mut self) {
        std::iter::once(&mut self.output).chain(&mut self.errors).for_each(Journal::write_end);
    }
}

/// A launch that fails leaves no file behind.
pub fn launch(job: JobId, spec: &JobSpec, marker: &str, badge: Option<&Path>) -> Result<Launched> {
    let mut created = Vec::new();
    try_launch(job, spec, marker, badge, &mut created).inspect_err(|_| {
        for path in created {
            let _ = fs::remove_file(path);
        }
    })
}

fn try_launch<'a>(
    job: JobId,
    spec: &'a JobSpec,
    marker: &str,
    badge: Option<&Path>,
    created: &mut Vec<&'a Path>,
) -> Result<Launched> {
    // Otherwise a missing folder would be reported as a missing program.
    fs::metadata(spec.cwd.join(".")).cannot("enter", &spec.cwd)?;
    let stdin = match &spec.stdin {
        Some(path) => File::open(path).cannot("read", path)?.into(),
        None => Stdio::null(),
    };
    let mut create = |path: &'a Path| -> Result<(Journal, PipeWriter)> {
        let file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)
            .cannot("create", path)?;
        created.push(path);
        Journal::new(file).cannot("make a pipe for", path)
    };
    let (output, stdout) = create(&spec.journal)?;
    let (errors, stderr) = match &spec.errors {
        Some(path) => create(path).map(|(errors, stderr)| (Some(errors), stderr))?,
        None => (None, stdout.try_clone().cannot("make a pipe for", &spec.journal)?),
    };
    let mut command = Command::new(&spec.program);
    if let Some(record) = badge {
        super::badge::give(&mut command, record, job).cannot("read", record)?;
    }
    let child = command
        .args(&spec.args)
        .current_dir(&spec.cwd)
        .env_clear()
        .envs(spec.env.iter().map(|(name, value)| (name, value)))
        .env(marker, job.0.to_string())
        .process_group(0)
        .stdin(stdin)
        .stdout(stdout)
        .stderr(stderr)
        .spawn()
        .cannot("run", &spec.program)?;
    Ok(Launched { main: child.id() as Pid, output, errors })
}
