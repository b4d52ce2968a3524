//! The project that a command works on: its repository, its config and its part of the database.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use sentra_git::{Integration, Repository};
use sentra_input::config::{self, Config};
use sentra_os::home::Home;
use sentra_os::log::OrLog;
use sentra_os::runtime::boxed;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::id::ProjectId;
use sentra_store::{Database, RepositoryCopy, Store};

use crate::followed_config::FollowedConfig;

#[derive(Clone)]
pub struct Project {
    pub repository: Repository,
    /// As it was when the command began.
    pub config: Arc<Config>,
    pub followed: FollowedConfig,
    pub home: Home,
    pub store: Store,
}

/// A repository and its config, read without touching the database.
pub struct Checkout {
    pub repository: Repository,
    pub config: Config,
    followed: FollowedConfig,
}

pub fn current_dir() -> Result<PathBuf> {
    std::env::current_dir().context("cannot read the current folder")
}

/// Reads a checkout's config, if it has one, and keeps the secrets that it names out of the log.
pub fn find_config(checkout: &Path) -> Result<Option<Config>> {
    let config = Config::find(checkout)?;
    sentra_os::log::hide(config.iter().flat_map(secrets_of));
    Ok(config)
}

/// The values of the variables that it names as secret.
pub(crate) fn secrets_of(config: &Config) -> impl Iterator<Item = String> {
    config.secret_variables().filter_map(variable).map(|secret| secret.trim().into())
}

impl Checkout {
    #[boxed]
    pub async fn here() -> Result<Self> {
        Self::of(Repository::around(&current_dir()?).await?)
    }

    pub fn of(repository: Repository) -> Result<Self> {
        let config = find_config(repository.checkout())?;
        let followed = FollowedConfig::new(repository.clone(), config.clone());
        Ok(Self { repository, config: config.unwrap_or_default(), followed })
    }

    #[boxed]
    pub async fn open(self) -> Result<Project> {
        self.open_in(Home::from_env()?).await
    }

    #[boxed]
    pub async fn open_in(self, home: Home) -> Result<Project> {
        let machine = machine_name();
        let database = Database::open(&home).await?;
        let id = self.identify(&database, &machine).await?;
        let store = Store::new(database, id, machine, user_name());
        if !self.config.notify.channels.is_empty() {
            // So that what this command changes is news. A read-only database can still be looked at.
            store
                .subscribe(self.repository.checkout(), &self.config.notify)
                .await
                .or_log("subscribe the channels");
        }
        let Self { repository, config, followed } = self;
        Ok(Project { repository, config: config.into(), followed, home, store })
    }

    /// The project's name. An unrelated repository that wants the same one never gets it.
    async fn identify(&self, database: &Database, machine: &str) -> Result<ProjectId> {
        let repository = &self.repository;
        let damaged = |name: &str| {
            let file = repository.common_dir.join("sentra").join(name);
            Error::input(format!("{} is damaged", file.display())).hint("Delete it, and try again.")
        };
        let id = repository.remembered("clone", || uuid::Uuid::new_v4().to_string())?;
        let git_dir = repository.common_dir.to_string_lossy();
        let copy = RepositoryCopy {
            id: id.parse().map_err(|_| damaged("clone"))?,
            machine,
            git_dir: &git_dir,
        };

        let name = match &self.config.project {
            Some(name) => name.clone(),
            None => {
                let folder =
                    repository.main_checkout().file_name().unwrap_or_default().to_string_lossy();
                let name = repository
                    .remembered("project", || ProjectId::from_folder(&folder).to_string())?;
                name.parse().map_err(|_| damaged("project"))?
            }
        };
        if self.join(database, &name, &copy).await? {
            return Ok(name);
        }
        let root = repository.anchors().await?.into_iter().min().unwrap_or_default();
        let other = ProjectId::from_folder(&format!("{name:.90}-{root:.7}"));
        if self.config.project.is_none() && self.join(database, &other, &copy).await? {
            return Ok(other);
        }
        Err(Error::input(format!("the project {name} belongs to a repository that shares no history with this one"))
            .hint(format!(
                "Set `project` in {} to another name. If this is a shallow clone of it, run `git fetch --unshallow`.",
                config::PATH
            )))
    }

    async fn join(
        &self,
        database: &Database,
        name: &ProjectId,
        copy: &RepositoryCopy<'_>,
    ) -> Result<bool> {
        if database.is_member(name, copy).await? {
            return Ok(true);
        }
        let ours = self.repository.anchors().await?;
        let theirs = database.found_project(name, &ours).await?;
        let related = self.repository.git.commits(&theirs).await?.iter().any(Option::is_some);
        if related {
            database.join(name, copy, &ours).await?;
        }
        Ok(related)
    }
}

impl Project {
    /// Knows the config's secrets, and the HTTP token too.
    pub fn redactor(&self) -> sentra_shared::secret::Redactor {
        let token = sentra_input::document::read_text(&self.home.token_file(), 4096).ok();
        self.config.redactor().and(token.map(|token| token.trim().to_owned()))
    }

    #[boxed]
    pub async fn here() -> Result<Self> {
        Checkout::here().await?.open().await
    }

    pub fn id(&self) -> &ProjectId {
        self.store.project()
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.trim().is_empty())
}

fn machine_name() -> String {
    variable("SENTRA_MACHINE").unwrap_or_else(host_name)
}

pub fn host_name() -> String {
    let name = nix::unistd::gethostname().ok().and_then(|name| name.into_string().ok());
    name.unwrap_or_else(|| "localhost".to_owned())
}

pub fn user_name() -> String {
    let id = nix::unistd::getuid();
    let account = || Some(nix::unistd::User::from_uid(id).ok()??.name);
    variable("USER").or_else(account).unwrap_or_else(|| format!("user {id}"))
}

/// The merge queue's branch.
pub fn integration<'a>(repository: &'a Repository, config: &'a Config) -> Integration<'a> {
    Integration {
        repository,
        branch: &config.merge.branch,
        remote: config.cluster.remote.as_deref(),
    }
}
