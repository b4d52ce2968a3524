//! GitHub's REST API, for one repository.

mod backlog;
mod client;
mod issues;
mod pulls;
mod refusal;
mod reviews;
mod site;

use sentra_git::Repository;
use sentra_input::config;
use sentra_input::config::github::{GitHub as Settings, RepositoryName};
use sentra_shared::error::{Error, Result};
use serde::Deserialize;
use tokio::sync::OnceCell;

pub use self::backlog::{IssueSearch, Trust};
use self::client::Client;
pub use self::pulls::{NewPull, Pull};
pub use self::refusal::{Answer, Outage, Refusal, RefusalKind};
pub use self::reviews::{Unread, Writers};
use self::site::Site;

pub struct GitHub {
    pub client: Client,
    /// The git remote that has this repository.
    pub remote: String,
    name: RepositoryName,
    about: OnceCell<About>,
}

#[derive(Debug, Deserialize)]
pub struct About {
    /// Its name today, which the remote's URL may not have after a rename.
    pub full_name: String,
    pub default_branch: String,
    #[serde(default)]
    pub archived: bool,
    pub has_issues: Option<bool>,
    /// Those of the token's user. Some kinds of token get none.
    #[serde(default)]
    pub permissions: serde_json::Value,
}

impl GitHub {
    /// Finds the repository and a token for it. Nothing is sent yet.
    pub async fn find(repository: &Repository, config: &Settings) -> Result<Self> {
        let remote = &config.remote;
        let url = repository.remote_url(remote).await?.ok_or_else(|| {
            Error::input(format!("GitHub is reached through a remote, and there is no {remote:?}"))
                .hint(format!("`git remote add` it, or set github.remote in {}.", config::PATH))
        })?;
        Self::at(&url, config).await
    }

    /// Nothing is pushed, so the config can stand in for a remote.
    pub async fn find_for_reading(repository: &Repository, config: &Settings) -> Result<Self> {
        match config.repository.is_some() && config.api_url.is_some() {
            true => Self::at("", config).await,
            false => Self::find(repository, config).await,
        }
    }

    async fn at(remote_url: &str, config: &Settings) -> Result<Self> {
        let (remote, (site, name)) = (config.remote.clone(), Site::of(remote_url, config)?);
        Ok(Self { client: Client::new(site).await?, remote, name, about: OnceCell::new() })
    }

    pub async fn about(&self) -> Answer<&About> {
        self.about.get_or_try_init(async || self.client.get(&self.path(""), &[]).await).await
    }

    /// The path of something in the repository, such as `/issues`.
    pub fn path(&self, rest: &str) -> String {
        format!("/repos/{}{rest}", self.name)
    }

    /// The branch that finished work is for: the configured one, else the one that tasks start
    /// from if the remote has it, else the repository's default.
    pub async fn trunk(
        &self,
        repository: &Repository,
        config: &Settings,
        base: &str,
    ) -> Answer<String> {
        if let Some(configured) = &config.base {
            return Ok(configured.clone());
        }
        let name = base.strip_prefix("refs/heads/").unwrap_or_else(|| {
            let name = base.strip_prefix("refs/remotes/").unwrap_or(base);
            name.strip_prefix(&format!("{}/", self.remote)).unwrap_or(name)
        });
        match repository.remote_tip(&self.remote, name).await? {
            Some(_) => Ok(name.to_owned()),
            None => Ok(self.about().await?.default_branch.clone()),
        }
    }
}
