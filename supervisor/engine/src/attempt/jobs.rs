//! An attempt's processes, which run under its keeper with its environment.

use std::ffi::OsString;
use std::path::Path;
use std::time::Instant;

use sentra_agents::adapter::Placement;
use sentra_agents::prompt::Ports;
use sentra_git::{AMBIENT_VARIABLES, FALLBACK_IDENTITY, Worktree};
use sentra_os::keeper::{self, Event, Exit, Job, JobSpec, Keeper};
use sentra_shared::attempt::FailedCheck;
use sentra_shared::fault::Fault;
use sentra_shared::pipeline::Step;
use sentra_shared::state::Level;
use serde_json::json;

use super::live::{Deadline, Place};
use super::output::Output;
use super::{Attempt, Live};
use crate::project::Project;

pub(super) fn port_variables(ports: Ports) -> [(&'static str, String); 3] {
    [
        ("BACKEND_PORT", ports.backend.to_string()),
        ("FRONTEND_PORT", ports.frontend.to_string()),
        ("VITE_BACKEND_URL", format!("http://localhost:{}", ports.backend)),
    ]
}

fn environment(
    project: &Project,
    live: &Live,
    worktree: &Worktree,
    ports: Ports,
) -> Vec<(OsString, OsString)> {
    let mut own: Vec<(&str, OsString)> = vec![
        ("SENTRA_TASK_ID", project.id().task(&live.key).to_string().into()),
        ("SENTRA_TASK_KEY", live.key.as_str().into()),
        ("SENTRA_PROJECT_ID", project.id().as_str().into()),
        ("SENTRA_ATTEMPT", live.number.to_string().into()),
        ("SENTRA_WORKTREE", worktree.path().into()),
        ("PWD", worktree.path().into()),
    ];
    own.extend(port_variables(ports).map(|(name, value)| (name, value.into())));
    if !project.repository.has_identity() {
        own.extend(FALLBACK_IDENTITY.map(|(name, value)| (name, value.into())));
    }
    if worktree.is_checkout() {
        // Else even `git status` rewrites the user's index.
        own.push(("GIT_OPTIONAL_LOCKS", "0".into()));
    }
    // A secret stays in this process's environment after the config has stopped naming it.
    let secrets = project.config.withheld_variables().chain(live.config.withheld_variables());
    keeper::environment(own, secrets.chain(AMBIENT_VARIABLES))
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

    pub fn as_check(&self, command: &str) -> FailedCheck {
        FailedCheck {
            command: command.to_owned(),
            exit: self.exit.to_string(),
            output: self.output.clone(),
        }
    }

    pub fn require_success(self) -> Result<Self, Fault> {
        if self.exit.success() { Ok(self) } else { Err(Fault::of_task(self.failure())) }
    }
}

pub(super) struct Jobs<'a> {
    pub attempt: Attempt<'a>,
    pub ports: Ports,
    /// The one that is being taken.
    pub pipeline_step: Option<&'a Step>,
    /// A command that still runs then is ended, and fails.
    pub deadline: Option<Deadline>,
    keeper: &'a Keeper,
    place: &'a Place,
    environment: Vec<(OsString, OsString)>,
    started: u32,
}

impl<'a> Jobs<'a> {
    pub fn new(attempt: Attempt<'a>, keeper: &'a Keeper, place: &'a Place, ports: Ports) -> Self {
        let environment =
            environment(&attempt.supervisor.project, attempt.live, &place.worktree, ports);
        Self {
            attempt,
            ports,
            pipeline_step: None,
            deadline: None,
            keeper,
            place,
            environment,
            started: 0,
        }
    }

    /// For one more job in the worktree, with a journal of its own.
    pub fn place(&mut self, name: &str) -> Placement {
        self.started += 1;
        let mut env = self.environment.clone();
        env.extend(self.pipeline_step.map(|step| ("SENTRA_STEP".into(), (&step.name).into())));
        let journal = self.place.folder.join(format!("{:02}-{name}.log", self.started));
        Placement { cwd: self.place.worktree.path().to_owned(), env, journal }
    }

    pub fn started(&self) -> u32 {
        self.started
    }

    pub fn shell_job(&mut self, name: &str, command: &str) -> JobSpec {
        self.place(name).job(Path::new("/bin/sh"), vec!["-c".into(), command.into()])
    }

    pub async fn spawn(&self, spec: JobSpec) -> Result<Job, Fault> {
        let Attempt { supervisor, live, .. } = self.attempt;
        live.may_go_on()?;
        let scene = live.scene(supervisor).ok_or_else(Fault::keeper_lost)?;
        Ok(self.keeper.spawn(crate::containment::confine(&scene, spec)?).await?)
    }

    /// Runs `command` to its end. What it left in the background still runs.
    pub async fn shell(&mut self, name: &'static str, command: &str) -> Result<Ran, Fault> {
        self.shell_until(name, command, std::future::pending())
            .await?
            .ok_or_else(Fault::keeper_lost)
    }

    /// The same, unless `needless` comes first: then the command is ended.
    pub async fn shell_until(
        &mut self,
        name: &'static str,
        command: &str,
        needless: impl Future<Output = Result<(), Fault>>,
    ) -> Result<Option<Ran>, Fault> {
        let spec = self.shell_job(name, command);
        self.run_job_until(name, command, spec, needless).await
    }

    /// Runs any job as `shell` does. `command` is what the log calls it.
    pub async fn run_job(
        &mut self,
        name: &'static str,
        command: &str,
        spec: JobSpec,
    ) -> Result<Ran, Fault> {
        self.run_job_until(name, command, spec, std::future::pending())
            .await?
            .ok_or_else(Fault::keeper_lost)
    }

    async fn run_job_until(
        &mut self,
        name: &'static str,
        command: &str,
        spec: JobSpec,
        needless: impl Future<Output = Result<(), Fault>>,
    ) -> Result<Option<Ran>, Fault> {
        let mut needless = std::pin::pin!(needless);
        let mut too_late = std::pin::pin!(Deadline::passed(self.deadline));
        let (live, began) = (self.attempt.live, Instant::now());
        live.log.act(&format!("{name}: {command}"));
        live.log.write(Level::Info, format!("{name}: {command}"), json!({ "started": name }), None);
        live.log.report_progress();
        let mut job = self.spawn(spec).await?;
        let mut output = Output::new(live, name);
        let exit = loop {
            output.keep_up(&mut job);
            tokio::select! {
                biased;
                fault = live.stopped() => {
                    output.finish();
                    return Err(fault);
                }
                fault = &mut too_late => {
                    job.ended().await;
                    output.finish();
                    return Err(fault);
                }
                event = job.next() => match event {
                    Event::Line(line) => output.push(&line),
                    Event::Exited(Exit::Lost) => return Err(Fault::keeper_lost()),
                    Event::Exited(exit) => break exit,
                },
                needless = &mut needless => {
                    job.ended().await;
                    live.log.info(format!("{name} was ended, since its answer no longer matters"));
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
        live.log.write(
            level,
            format!("{name} {verdict}"),
            json!({ "command": name }),
            Some(began.elapsed()),
        );
        let critical =
            sentra_shared::failure::critical_line(&output, &live.config.failures.patterns);
        if let Some(line) = critical.filter(|_| !exit.success()) {
            live.log.write(Level::Error, line, json!({ "command": name, "critical": true }), None);
        }
        Ok(Some(Ran {
            what: format!("{name} `{}`", live.log.one_line(command, 120)),
            exit,
            output,
            job,
        }))
    }
}
