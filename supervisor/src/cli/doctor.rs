//! `doctor`: each thing that a run needs, checked without a model call.

mod bundle;
mod hooks;
mod secrets;

use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use sentra_agents::claude::Client;
use sentra_agents::prompt::Prompts;
use sentra_engine::attempt::first_free_ports;
use sentra_engine::project::{Checkout, Project, current_dir};
use sentra_git::Repository;
use sentra_input::config::{self, Config};
use sentra_os::home::Home;
use sentra_os::log::OrLog;
use sentra_os::sys::resources::{free_disk_bytes, free_memory_bytes};
use sentra_shared::error::{Error, Result};
use sentra_shared::task::TaskOptions;
use sentra_shared::version::ClientVersion;
use sentra_store::postgres;
use sentra_store::{Database, OPEN_ROLES, URL_VARIABLE};
use serde::Serialize;

use super::args::Format;
use super::run::{check_base, check_delivery};
use crate::scripted::client::OLDEST_VERSION as TESTED_CLIENT;
use crate::terminal;

const MEGABYTE: u64 = 1_000_000;
const REACH_REMOTE: &str = "Check that `git fetch` works here without asking for a password.";

#[derive(Clone, Copy, PartialEq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
enum Verdict {
    Ok,
    Warning,
    Problem,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    verdict: Verdict,
    detail: String,
    hint: Option<String>,
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn check<T>(
        &mut self,
        check: &'static str,
        result: Result<T>,
        detail: impl FnOnce(&T) -> String,
    ) -> Option<T> {
        match &result {
            Ok(found) => self.0.push(Finding {
                check,
                verdict: Verdict::Ok,
                detail: detail(found),
                hint: None,
            }),
            Err(error) => self.fault(check, Verdict::Problem, error.clone()),
        }
        result.ok()
    }

    /// For what is worth mending, and does not stand in the way of this project's run.
    fn advise(&mut self, check: &'static str, result: Result<String>) {
        match result {
            Err(error) => self.fault(check, Verdict::Warning, error),
            found => drop(self.check(check, found, String::clone)),
        }
    }

    fn fault(&mut self, check: &'static str, verdict: Verdict, error: Error) {
        self.0.push(Finding { check, verdict, detail: error.message, hint: error.hint });
    }

    fn table(&self) -> String {
        let rows = self.0.iter().flat_map(|finding| {
            let hint =
                finding.hint.iter().map(|hint| vec![String::new(), String::new(), hint.clone()]);
            [vec![finding.verdict.to_string(), finding.check.to_owned(), finding.detail.clone()]]
                .into_iter()
                .chain(hint)
        });
        terminal::table(&rows.collect::<Vec<_>>())
    }
}

pub async fn doctor(format: Format, wants_bundle: bool) -> Result<ExitCode> {
    let (mut findings, here) = (Findings::default(), current_dir()?);
    findings.check("git", Repository::version(&here).await, String::clone);
    let has_database = findings.check("database", database().await, String::clone).is_some();
    if has_database && Database::chosen_url().is_some() {
        findings.advise("roles", writers().await);
    }
    let mut config = Config::default();
    let (mut place, mut needs_agent) = (here.clone(), true);
    let mut written: Vec<_> = Home::from_env().iter().map(|home| home.root().to_owned()).collect();
    let repository = Repository::around(&here).await;
    if let Some(repository) =
        findings.check("repository", repository, |found| found.checkout().display().to_string())
    {
        place = repository.checkout().to_owned();
        written.extend([repository.worktrees(), repository.common_dir.clone()]);
        let loaded =
            Checkout::of(repository).and_then(|found| Prompts::load(&place).map(|_| found));
        let source = if place.join(config::PATH).exists() { config::PATH } else { "the defaults" };
        if let Some(checkout) = findings.check("config", loaded, |_| source.to_owned()) {
            config = checkout.config.clone();
            needs_agent =
                check_project(&mut findings, checkout, has_database).await.unwrap_or(true);
        }
    }
    if let Some(disk) = disk(&written, config.limits.free_disk_mb) {
        findings.check("disk", disk, String::clone);
    }
    if let Some(free) = free_memory_bytes() {
        findings.advise("memory", memory(free / MEGABYTE, config.limits.free_memory_mb));
    }
    findings.check("ports", first_free_ports(config.ports), |free| {
        format!("{} and {} are free", free.backend, free.frontend)
    });
    if let Some(port) = config.serving.port.filter(|port| *port != 0) {
        findings.advise("ports", dashboard_port(port));
    }
    if let Some(sandbox) = sentra_engine::containment::check(&config).await.transpose() {
        findings.check("sandbox", sandbox, String::clone);
    }
    for agent in config.agents.others.values() {
        findings.check("agent", agent.locate(&place), |program| {
            format!("{} at {}; its cost is unknown", agent.name, program.display())
        });
    }
    check_agent(&mut findings, &config, &place, needs_agent).await;
    hooks::installed(&place).into_iter().for_each(|result| findings.advise("hooks", result));
    secrets::check(&mut findings, &config, &place);

    if format.json {
        terminal::json(&findings.0);
    } else {
        terminal::out(findings.table());
    }
    if wants_bundle {
        let path = bundle::write(&findings.table(), has_database).await?;
        let news = format!("\nWrote {}\n{}", path.display(), bundle::CONTENTS);
        if format.json { terminal::note(news) } else { terminal::out(news) }
    }
    let healthy = findings.0.iter().all(|finding| finding.verdict != Verdict::Problem);
    Ok(if healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn database() -> Result<String> {
    let home = Home::from_env()?;
    Database::open(&home).await?;
    if Database::chosen_url().is_some() {
        Ok(format!("the server at {URL_VARIABLE}"))
    } else {
        postgres::describe(&home)
    }
}

async fn writers() -> Result<String> {
    let roles = Database::open(&Home::from_env()?).await?.writers().await?;
    let found =
        format!("these can write Sentra's tables, and so run commands: {}", roles.join(", "));
    let open: Vec<_> =
        OPEN_ROLES.into_iter().filter(|open| roles.iter().any(|role| role == open)).collect();
    if open.is_empty() {
        return Ok(found);
    }
    Err(Error::input(found).hint(format!(
        "Revoke that from {}. docs/database.md says how to give Sentra a schema of its own.",
        open.join(", ")
    )))
}

/// Judges the fullest disk that a run writes to. `None` if none says how much it has left.
fn disk(places: &[PathBuf], least: u64) -> Option<Result<String>> {
    // A folder that is yet to be made will be on the disk of the one above it.
    let measured = places.iter().filter_map(|place| {
        let existing = place.ancestors().find(|folder| folder.exists())?;
        Some((free_disk_bytes(existing)? / MEGABYTE, existing))
    });
    let (free, place) = measured.min()?;
    let found = format!("{free} MB free at {}", place.display());
    Some(if free >= least {
        Ok(found)
    } else {
        Err(Error::failed(format!("{found}, and no attempt starts with less than {least} MB"))
            .hint(format!(
                "Make room, as with `sentra clean`, or lower limits.free_disk_mb in {}.",
                config::PATH
            )))
    })
}

fn memory(free: u64, least: u64) -> Result<String> {
    if free >= least {
        return Ok(format!("{free} MB free"));
    }
    Err(Error::failed(format!("{free} MB free, and tasks wait while it is less than {least} MB"))
        .hint(format!("End other programs, or lower limits.free_memory_mb in {}.", config::PATH)))
}

fn dashboard_port(port: u16) -> Result<String> {
    let free = TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    free.map(|_| format!("{port} is free for the dashboard")).map_err(|cause| {
        Error::input(format!("the dashboard cannot listen on {port}: {cause}"))
            .hint(format!("Unless Sentra serves there now, change serve.port in {}.", config::PATH))
    })
}

/// The client and its hook programs, which only tasks for an agent need.
async fn check_agent(findings: &mut Findings, config: &Config, place: &Path, is_needed: bool) {
    let (programs, client) = (hooks::programs().await, Client::find(&config.agent, place).await);
    let too_old = client.as_ref().ok().and_then(|client| untested_version(&client.version));
    // The search for the client also ends at a missing hook program, which is worth saying once.
    let is_repeat = matches!((&programs, &client), (Err(a), Err(b)) if a.message == b.message);
    let client = (!is_repeat).then(|| ("claude", client.map(|client| describe(&client))));
    for (check, result) in client.into_iter().chain([("hooks", programs)]) {
        match is_needed {
            true => drop(findings.check(check, result, String::clone)),
            false => findings.advise(check, result),
        }
    }
    too_old.into_iter().for_each(|error| findings.fault("version", Verdict::Warning, error));
}

fn describe(client: &Client) -> String {
    let login =
        client.login.as_ref().map_or("it does not say how it logs in".to_owned(), |login| {
            format!("logs in by {}", login.auth_method)
        });
    format!("{} at {}; {login}", client.version, client.program.display())
}

fn untested_version(said: &str) -> Option<Error> {
    let Some(version) = ClientVersion::parse(said) else {
        return Some(Error::input("the client does not say its version").hint(format!(
            "Check that agent.command in {} is Claude Code, or passes --version on to it.",
            config::PATH
        )));
    };
    (Some(version) < ClientVersion::parse(TESTED_CLIENT)).then(|| {
        Error::input(format!("{said} is older than {TESTED_CLIENT}, which Sentra is tested with"))
            .hint("Run `claude update`.")
    })
}

/// Returns false if the project has tasks, and none that needs an agent.
async fn check_project(
    findings: &mut Findings,
    mut checkout: Checkout,
    has_database: bool,
) -> Option<bool> {
    let head = checkout.repository.checked_out().await;
    let base = match check_base(&checkout).await {
        Ok(None) => head,
        Ok(Some(warning)) => {
            findings.fault("fetch", Verdict::Warning, Error::input(warning).hint(REACH_REMOTE));
            head
        }
        Err(error) => Err(error),
    };
    let name = |head: &String| {
        checkout.config.base.as_deref().unwrap_or(head.trim_start_matches("refs/heads/")).to_owned()
    };
    findings.check("base", base, name)?;
    if checkout.repository.learn_identity().await.is_ok_and(|known| !known) {
        let unknown =
            Error::input("git has none, so commits are made as Sentra <sentra@localhost>");
        findings.fault(
            "identity",
            Verdict::Warning,
            unknown.hint("Set user.name and user.email with `git config`."),
        );
    }
    match super::run::check_git(&checkout).await {
        Ok(warning) => warning.into_iter().for_each(|warning| {
            findings.fault("remote", Verdict::Warning, Error::input(warning).hint(REACH_REMOTE))
        }),
        Err(error) => findings.fault("git", Verdict::Problem, error),
    }
    match check_delivery(&checkout.repository, &checkout.config).await {
        Ok(warning) => warning.into_iter().for_each(|warning| {
            let doubt = Error::input(warning.trim_start_matches("warning: "));
            findings.fault("delivery", Verdict::Warning, doubt.hint("See to that before a run."))
        }),
        Err(error) => findings.fault("delivery", Verdict::Problem, error),
    }
    if checkout.config.verify.is_none() {
        let missing = Error::input("none is set, so a task without its own ends unverified");
        findings.fault(
            "verify",
            Verdict::Warning,
            missing.hint(format!("Set `verify` in {}.", config::PATH)),
        );
    }
    has_database.then_some(())?;
    let Project { store, config, .. } =
        findings.check("project", checkout.open().await, |project| project.id().to_string())?;
    let guess = sentra_engine::money::guesses::warning(&store, &config.prices).await;
    if let Some(guess) = guess.or_log("look for guessed prices").flatten() {
        findings.fault("prices", Verdict::Warning, guess);
    }
    let usual = TaskOptions { agent: config.agents.default.clone(), ..TaskOptions::default() };
    match store.counts(&[]).await.or_log("count the tasks")?.is_empty() {
        true => Some(config.needs_claude(&usual)),
        false => store
            .has_agent_work(&[], &[], config.review.enabled)
            .await
            .or_log("look for agent work"),
    }
}
