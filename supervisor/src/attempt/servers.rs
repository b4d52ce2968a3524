//! The dev servers of `ui` and `e2e` tasks.

use std::time::Duration;

use sentra_shared::state::Level;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::shell::{Output, lost};
use super::{Ending, Work};
use crate::keeper::{Event, Exit, Job};

pub(super) struct Server {
    pub name: &'static str,
    pub command: String,
    pub port: u16,
}

impl Work<'_> {
    fn wants_servers(&self) -> bool {
        self.claim.task.kind.is_ui() || self.claim.task.options.e2e
    }

    /// The configured servers, if this task wants them.
    pub(super) fn servers(&self) -> Vec<Server> {
        let servers = &self.config().servers;
        let all = [
            ("backend", &servers.backend, self.ports.backend),
            ("frontend", &servers.frontend, self.ports.frontend),
        ];
        let wanted = all.into_iter().filter(|_| self.wants_servers());
        wanted
            .filter_map(|(name, command, port)| {
                Some(Server { name, command: command.clone()?, port })
            })
            .collect()
    }

    /// Starts them, and waits until each answers.
    pub(super) async fn start_servers(&mut self) -> Result<(), Ending> {
        let (servers, mut jobs) = (self.servers(), Vec::new());
        if servers.is_empty() && self.wants_servers() {
            let warning = "the config has no [servers], so no dev server starts";
            self.supervisor.console.say(&format!("{}: warning: {warning}", self.live.key));
            self.live.log(Level::Warn, warning);
        }
        for server in &servers {
            let mut spec = self.shell_job(server.name, &server.command);
            spec.env.retain(|(name, _)| name != "PORT");
            spec.env.push(("PORT".into(), server.port.to_string().into()));
            jobs.push(self.spawn(spec).await?);
        }
        for (server, job) in servers.iter().zip(&mut jobs) {
            self.live.act(&format!("waiting for the {} server", server.name));
            self.wait_for(server, job).await?;
            self.live.log(
                Level::Info,
                format!("the {} server answers on port {}", server.name, server.port),
            );
            self.live.state().servers.push((server.name, server.port));
            self.live.report_progress();
        }
        self.running_servers = jobs;
        Ok(())
    }

    pub(super) async fn stop_servers(&mut self) {
        self.live.state().servers.clear();
        self.running_servers.iter().for_each(Job::end);
        for mut job in std::mem::take(&mut self.running_servers) {
            job.ended().await;
        }
    }

    async fn wait_for(&self, server: &Server, job: &mut Job) -> Result<(), Ending> {
        let limit = self.config().servers.ready_timeout;
        let mut ready = std::pin::pin!(tokio::time::timeout(limit, until_it_answers(server.port)));
        let (mut output, mut in_background) = (Output::new(self.live, server.name), false);
        let problem = loop {
            tokio::select! {
                ending = self.live.stopped() => return Err(ending),
                answered = &mut ready => match answered {
                    Ok(()) => return Ok(()),
                    Err(_) => break format!("did not answer on port {} in {}", server.port, humantime::format_duration(limit)),
                },
                event = job.next(), if !in_background => match event {
                    Event::Line(line) => output.push(&line),
                    Event::Exited(Exit::Lost) => return Err(lost()),
                    Event::Exited(exit) if exit.success() => in_background = true,
                    Event::Exited(exit) => break format!("ended with {exit} before it answered"),
                },
            }
        };
        Err(Ending::Failed(format!("the {} server {problem}\n{}", server.name, output.finish())))
    }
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
