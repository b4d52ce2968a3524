//! The user's shell commands, run under the keeper with the attempt's environment.

use std::ffi::OsString;
use std::path::Path;
use std::time::{Duration, Instant};

use sentra_shared::state::Level;
use sentra_shared::text::{head, one_line, printable, tail};
use serde_json::json;

use super::{Ending, Live, Work};
use crate::agent::prompt::Ports;
use crate::git::{AMBIENT_VARIABLES, FALLBACK_IDENTITY};
use crate::keeper::{self, Event, Exit, Job, JobSpec};
use crate::project::Project;

/// The log takes this many lines of one command, and then only its end. The journal has them all.
const LOGGED_LINES: usize = 1000;
const LONGEST_LINE: usize = 2000;
const KEPT_TAIL: usize = 8000;

pub(super) fn port_variables(ports: Ports) -> [(&'static str, String); 3] {
    [
        ("BACKEND_PORT", ports.backend.to_string()),
        ("FRONTEND_PORT", ports.frontend.to_string()),
        ("VITE_BACKEND_URL", format!("http://localhost:{}", ports.backend)),
    ]
}

pub(super) fn environment(
    project: &Project,
    live: &Live,
    worktree: &Path,
    ports: Ports,
) -> Vec<(OsString, OsString)> {
    let mut own: Vec<(&str, OsString)> = vec![
        ("SENTRA_TASK_ID", project.id().task(&live.key).to_string().into()),
        ("SENTRA_TASK_KEY", live.key.as_str().into()),
        ("SENTRA_PROJECT_ID", project.id().as_str().into()),
        ("SENTRA_ATTEMPT", live.number.to_string().into()),
        ("SENTRA_WORKTREE", worktree.into()),
        ("PWD", worktree.into()),
    ];
    own.extend(port_variables(ports).map(|(name, value)| (name, value.into())));
    if !project.repository.has_identity() {
        own.extend(FALLBACK_IDENTITY.map(|(name, value)| (name, value.into())));
    }
    // A secret stays in this process's environment after the config has stopped naming it.
    let secrets = project.config.withheld_variables().chain(live.config.withheld_variables());
    keeper::environment(own, secrets.chain(AMBIENT_VARIABLES))
}

/// The keeper is gone, which is no fault of the task's.
pub(super) fn lost() -> Ending {
    Ending::Interrupted {
        cause: "its processes were ended from outside".to_owned(),
        wait: Duration::ZERO,
    }
}

/// A command that has ended.
pub(super) struct Ran {
    what: String,
    pub exit: Exit,
    pub output: String,
    pub job: Job,
}

impl Ran {
    pub fn failure(&self) -> String {
        format!("{} failed with {}\n{}", self.what, self.exit, self.output).trim_end().to_owned()
    }

    pub fn require_success(self) -> Result<Self, Ending> {
        if self.exit.success() { Ok(self) } else { Err(Ending::Failed(self.failure())) }
    }
}

impl Work<'_> {
    /// A job in the worktree, with a journal of its own.
    pub(super) fn job(&mut self, name: &str, program: &Path, args: Vec<OsString>) -> JobSpec {
        self.jobs_started += 1;
        let mut env = self.environment.clone();
        env.extend(self.current_step().map(|step| ("SENTRA_STEP".into(), (&step.name).into())));
        JobSpec {
            program: program.to_owned(),
            args,
            cwd: self.workspace.worktree.path().to_owned(),
            env,
            stdin: None,
            journal: self.folder.join(format!("{:02}-{name}.log", self.jobs_started)),
            errors: None,
            goes_first: false,
        }
    }

    pub(super) fn shell_job(&mut self, name: &str, command: &str) -> JobSpec {
        self.job(name, Path::new("/bin/sh"), vec!["-c".into(), command.into()])
    }

    pub(super) async fn spawn(&self, spec: JobSpec) -> Result<Job, Ending> {
        self.live.may_go_on()?;
        let scene = self.live.scene(self.supervisor).ok_or_else(lost)?;
        Ok(self.keeper.spawn(crate::containment::confine(&scene, spec)?).await?)
    }

    /// Runs `command` to its end. What it left in the background still runs.
    pub(super) async fn shell(&mut self, name: &'static str, command: &str) -> Result<Ran, Ending> {
        self.shell_until(name, command, std::future::pending()).await?.ok_or_else(lost)
    }

    /// The same, unless `needless` comes first: then the command is ended.
    pub(super) async fn shell_until(
        &mut self,
        name: &'static str,
        command: &str,
        needless: impl Future<Output = Result<(), Ending>>,
    ) -> Result<Option<Ran>, Ending> {
        let spec = self.shell_job(name, command);
        self.run_job_until(name, command, spec, needless).await
    }

    /// Runs any job as `shell` does. `command` is what the log calls it.
    pub(super) async fn run_job(
        &mut self,
        name: &'static str,
        command: &str,
        spec: JobSpec,
    ) -> Result<Ran, Ending> {
        self.run_job_until(name, command, spec, std::future::pending()).await?.ok_or_else(lost)
    }

    async fn run_job_until(
        &mut self,
        name: &'static str,
        command: &str,
        spec: JobSpec,
        needless: impl Future<Output = Result<(), Ending>>,
    ) -> Result<Option<Ran>, Ending> {
        let mut needless = std::pin::pin!(needless);
        let (live, began) = (self.live, Instant::now());
        live.act(&format!("{name}: {command}"));
        live.log(Level::Info, format!("{name}: {command}"));
        live.report_progress();
        let mut job = self.spawn(spec).await?;
        let mut output = Output::new(live, name);
        let exit = loop {
            tokio::select! {
                biased;
                ending = live.stopped() => {
                    output.finish();
                    return Err(ending);
                }
                event = job.next() => match event {
                    Event::Line(line) => output.push(&line),
                    Event::Exited(Exit::Lost) => return Err(lost()),
                    Event::Exited(exit) => break exit,
                },
                needless = &mut needless => {
                    job.ended().await;
                    live.log(Level::Info, format!("{name} was ended, since its answer no longer matters"));
                    return needless.map(|()| None);
                }
            }
        };
        let output = output.finish();
        let (level, verdict) = if exit.success() {
            (Level::Info, "passed".into())
        } else {
            (Level::Warn, format!("failed with {exit}"))
        };
        live.log_with(
            level,
            format!("{name} {verdict}"),
            json!({ "command": name }),
            Some(began.elapsed()),
        );
        let critical =
            sentra_shared::failure::critical_line(&output, &self.config().failures.patterns);
        if let Some(line) = critical.filter(|_| !exit.success()) {
            live.log_with(Level::Error, line, json!({ "command": name, "critical": true }), None);
        }
        Ok(Some(Ran { what: format!("{name} `{}`", one_line(command, 120)), exit, output, job }))
    }
}

/// Logs a command's lines, and remembers how they ended.
pub(super) struct Output<'a> {
    live: &'a Live,
    name: &'static str,
    lines: usize,
    end: String,
    /// The redactor sees one line at a time, so it cannot tell the inside of a key.
    in_private_key: bool,
}

impl<'a> Output<'a> {
    pub fn new(live: &'a Live, name: &'static str) -> Self {
        Self { live, name, lines: 0, end: String::new(), in_private_key: false }
    }

    pub fn push(&mut self, line: &[u8]) {
        let line = String::from_utf8_lossy(line);
        let line = printable(head(line.trim_end(), LONGEST_LINE).as_ref());
        let is_edge = |edge: &str| line.contains(edge) && line.contains("PRIVATE KEY-----");
        let is_key_text = !line.contains(' ') && line.len() <= 80;
        if self.in_private_key && is_key_text {
            return;
        }
        self.in_private_key = is_edge("-----BEGIN") && !is_edge("-----END");
        self.lines += 1;
        if self.lines <= LOGGED_LINES {
            self.live.log_with(Level::Info, &line, json!({ "output": self.name }), None);
        }
        self.end.extend([&line, "\n"]);
        if self.end.len() > 4 * KEPT_TAIL {
            self.end = tail(&self.end, KEPT_TAIL).into_owned();
        }
    }

    /// The end of the output.
    pub fn finish(&self) -> String {
        let end = tail(self.end.trim_end(), KEPT_TAIL).into_owned();
        if self.lines > LOGGED_LINES {
            let message = format!("[{} lines in all, which end like this]\n{end}", self.lines);
            self.live.log_with(Level::Info, message, json!({ "output": self.name }), None);
        }
        end
    }
}
