//! The dev servers of `ui` and `e2e` tasks.

use std::time::Duration;

use sentra_agents::prompt::Ports;
use sentra_os::keeper::{Event, Exit, Job};
use sentra_shared::fault::Fault;
use sentra_store::Task;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::attempt::jobs::Jobs;
use crate::attempt::output::Output;
use crate::attempt::{Attempt, Live};

pub(in crate::attempt) struct Server {
    pub name: &'static str,
    pub command: String,
    pub port: u16,
}

/// Those that run.
#[derive(Default)]
pub(in crate::attempt) struct Servers(Vec<Job>);

fn wants_servers(task: &Task) -> bool {
    task.kind.is_ui() || task.options.e2e
}

/// The configured servers, if this task wants them.
pub(in crate::attempt) fn wanted_servers(attempt: Attempt<'_>, ports: Ports) -> Vec<Server> {
    let servers = &attempt.live.config.servers;
    let all = [
        ("backend", &servers.backend, ports.backend),
        ("frontend", &servers.frontend, ports.frontend),
    ];
    let wanted = all.into_iter().filter(|_| wants_servers(attempt.task()));
    wanted
        .filter_map(|(name, command, port)| Some(Server { name, command: command.clone()?, port }))
        .collect()
}

impl Servers {
    /// Starts them, and waits until each answers.
    pub async fn start(&mut self, jobs: &mut Jobs<'_>) -> Result<(), Fault> {
        let (attempt, live) = (jobs.attempt, jobs.attempt.live);
        let (servers, running) = (wanted_servers(attempt, jobs.ports), self.0.len());
        if servers.is_empty() && wants_servers(attempt.task()) {
            attempt.warn("the config has no [servers], so no dev server starts");
        }
        for server in &servers {
            let mut spec = jobs.shell_job(server.name, &server.command);
            spec.env.retain(|(name, _)| name != "PORT");
            spec.env.push(("PORT".into(), server.port.to_string().into()));
            self.0.push(jobs.spawn(spec).await?);
        }
        for (server, job) in servers.iter().zip(&mut self.0[running..]) {
            live.log.act(&format!("waiting for the {} server", server.name));
            wait_for(live, server, job).await?;
            live.log.info(format!("the {} server answers on port {}", server.name, server.port));
            live.log.add_server(server.name, server.port);
            live.log.report_progress();
        }
        Ok(())
    }

    pub fn are_running(&self) -> bool {
        !self.0.is_empty()
    }

    pub async fn stop(&mut self, live: &Live) {
        live.log.clear_servers();
        self.0.iter().for_each(Job::end);
        for mut job in std::mem::take(&mut self.0) {
            job.ended().await;
        }
    }
}

async fn wait_for(live: &Live, server: &Server, job: &mut Job) -> Result<(), Fault> {
    let limit = live.config.servers.ready_timeout;
    let mut ready = std::pin::pin!(tokio::time::timeout(limit, until_it_answers(server.port)));
    let (mut output, mut in_background) = (Output::new(live, server.name), false);
    let problem = loop {
        output.keep_up(job);
        tokio::select! {
            fault = live.stopped() => return Err(fault),
            answered = &mut ready => match answered {
                Ok(()) => return Ok(()),
                Err(_) => break format!("did not answer on port {} in {}", server.port, humantime::format_duration(limit)),
            },
            event = job.next(), if !in_background => match event {
                Event::Line(line) => output.push(&line),
                Event::Exited(Exit::Lost) => return Err(Fault::keeper_lost()),
                Event::Exited(exit) if exit.success() => in_background = true,
                Event::Exited(exit) => break format!("ended with {exit} before it answered"),
            },
        }
    };
    Err(Fault::of_task(format!("the {} server {problem}\n{}", server.name, output.finish())))
}

/// Any reply counts, an error page too. A port that only accepts does not: a proxy does that early.
async fn until_it_answers(port: u16) {
    let ask = async |host: &str| {
        let mut stream = TcpStream::connect((host, port)).await.ok()?;
        let request =
            format!("GET / HTTP/1.1\r\nHost: localhost:{port}\r\nConnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).await.ok()?;
        stream.read_u8().await.ok()?;
        // Some servers crash when the reader leaves early.
        let _ = tokio::time::timeout(
            Duration::from_secs(1),
            tokio::io::copy(&mut stream, &mut tokio::io::sink()),
        )
        .await;
        Some(())
    };
    while ask("127.0.0.1").await.is_none() && ask("::1").await.is_none() {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
