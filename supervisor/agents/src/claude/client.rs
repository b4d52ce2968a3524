//! The client program, checked before any work starts and without a model call.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use sentra_input::config::{self, Agent, Billing};
use sentra_os::runtime::boxed;
use sentra_os::sys::children;
use sentra_shared::error::{Error, Result};
use sentra_shared::hook::Program;
use sentra_shared::text::one_line;
use sentra_shared::version::ClientVersion;
use serde::Deserialize;

use super::hook_program;
use super::permissions::Restrictions;

const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, Clone)]
pub struct Client {
    pub program: PathBuf,
    pub(super) first_args: Vec<String>,
    withheld: &'static [&'static str],
    pub(super) restrictions: Arc<Restrictions>,
    /// How it signs in, where it says.
    pub login: Option<Login>,
    /// What `--version` printed.
    pub version: String,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Login {
    logged_in: bool,
    #[serde(default)]
    pub auth_method: String,
    #[serde(default)]
    api_provider: String,
    api_key_source: Option<String>,
}

impl Login {
    fn is_subscription(&self) -> bool {
        let is_direct = ["", "firstParty"].contains(&self.api_provider.as_str());
        is_direct && self.api_key_source.is_none() && !self.auth_method.starts_with("api_key")
    }
}

/// What would make the client charge an API account, where the user wants the subscription.
pub(super) fn withheld_variables(agent: &Agent) -> &'static [&'static str] {
    match agent.billing {
        Billing::Auto => &[],
        Billing::Subscription => &["ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN"],
    }
}

impl Client {
    /// The configured client, if it is installed, is logged in and can have Sentra's hooks.
    #[boxed]
    pub async fn find(agent: &Agent, checkout: &Path) -> Result<Self> {
        let locate = |name: &str| which::which_in(name, std::env::var_os("PATH"), checkout).ok();
        // A path with a space in it is tried whole before it is read as several words.
        let found = locate(&agent.command).map(|program| (program, Vec::new())).or_else(|| {
            let words = shlex::split(&agent.command)?;
            Some((locate(words.first()?)?, words[1..].to_vec()))
        });
        let (program, first_args) = found.ok_or_else(|| {
            Error::input(format!("cannot find Claude Code: there is no program `{}`", one_line(&agent.command, 200)))
                .hint(format!(
                    "Install it with `npm install -g @anthropic-ai/claude-code`, or set agent.command in {}.",
                    config::PATH
                ))
        })?;
        Program::ALL.into_iter().try_for_each(|hook| hook_program(hook).map(drop))?;
        let mut client = Self {
            program,
            first_args,
            withheld: withheld_variables(agent),
            restrictions: Arc::new(Restrictions::of(checkout)?),
            login: None,
            version: String::new(),
        };
        // Only a clear no stops the run: an older client, or a wrapper, may not know the question.
        let (status, version) = tokio::try_join!(
            client.ask(&["auth", "status"], checkout),
            client.ask(&["--version"], checkout)
        )?;
        client.version = one_line(&version, 100);
        client.login = serde_json::from_str(&status).ok();
        if client.login.as_ref().is_some_and(|login| !login.logged_in) {
            return Err(Error::input("Claude Code is not logged in").hint(match agent.billing {
                Billing::Auto => "Run `claude auth login`, or set ANTHROPIC_API_KEY.",
                Billing::Subscription => "Run `claude auth login`. With agent.billing = \"subscription\", an API key is not used.",
            }));
        }
        if agent.billing == Billing::Subscription
            && client.login.as_ref().is_some_and(|login| !login.is_subscription())
        {
            return Err(Error::input(format!("agent.billing is \"subscription\", but Claude Code would charge {}", client.payer()))
                .hint("Take the key or the provider out of Claude Code's settings, or remove agent.billing."));
        }
        Ok(client)
    }

    /// Who pays for the agents, in a sentence or two.
    pub fn billing(&self) -> String {
        match &self.login {
            None => "Billing: unknown, since the client does not say. Costs are at API prices."
                .to_owned(),
            Some(login)
                if login.is_subscription()
                    && std::env::var_os("ANTHROPIC_AUTH_TOKEN")
                        .filter(|_| self.withheld.is_empty())
                        .is_none() =>
            {
                "Billing: your Claude subscription. Costs and caps are API-equivalent, not charges."
                    .to_owned()
            }
            Some(login) if login.api_key_source.as_deref() == Some("ANTHROPIC_API_KEY") => {
                format!(
                    "Billing: per token, to {}. To use a subscription instead, set agent.billing = \"subscription\".",
                    self.payer()
                )
            }
            Some(_) => format!("Billing: per token, to {}.", self.payer()),
        }
    }

    fn payer(&self) -> String {
        match &self.login {
            Some(Login { api_key_source: Some(source), .. }) => {
                format!("the API key from {}", one_line(source, 60))
            }
            Some(login) if login.api_provider != "firstParty" => {
                format!("your {} account", one_line(&login.api_provider, 60))
            }
            _ => "your API account".to_owned(),
        }
    }

    /// The version of the `claude` on the `PATH`, if there is one and it says.
    pub async fn installed_version() -> Option<ClientVersion> {
        let program = which::which("claude").ok()?;
        let client = Self {
            program,
            first_args: Vec::new(),
            withheld: &[],
            restrictions: Arc::default(),
            login: None,
            version: String::new(),
        };
        ClientVersion::parse(&client.ask(&["--version"], Path::new("/")).await.ok()?)
    }

    async fn ask(&self, question: &[&str], checkout: &Path) -> Result<String> {
        let mut command = children::async_command(&self.program);
        command.args(&self.first_args).args(question).current_dir(checkout);
        self.withheld.iter().for_each(|name| _ = command.env_remove(name));
        command.stdin(Stdio::null()).kill_on_drop(true);
        match tokio::time::timeout(TIMEOUT, command.output()).await {
            Ok(Ok(output)) => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
            Ok(Err(cause)) => {
                Err(Error::input(format!("cannot run {}: {cause}", self.program.display())).hint(
                    format!("Reinstall Claude Code, or set agent.command in {}.", config::PATH),
                ))
            }
            Err(_) => Ok(String::new()),
        }
    }
}
