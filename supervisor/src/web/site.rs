//! The projects in the database, each with its clone and its config if this machine has one.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use sentra_engine::followed_config::{FollowedConfig, InForce, Kept};
use sentra_engine::project::{Project, find_config};
use sentra_git::Repository;
use sentra_input::config::Config;
use sentra_os::home::Home;
use sentra_os::log::OrLog;
use sentra_os::sync::lock;
use sentra_shared::error::{Error, Result};
use sentra_shared::id::{ProjectId, TaskKey};
use sentra_shared::text::one_line;
use sentra_store::Store;

use super::{Answer, Refusal};
use crate::screen;

pub struct Sites {
    /// The one that the server was started in.
    first: Project,
    configs: Mutex<HashMap<ProjectId, Known>>,
}

struct Known {
    followed: FollowedConfig,
    reported: Option<String>,
}

/// One project, for the length of a request.
pub struct Site {
    pub store: Store,
    /// The defaults if there is no clone.
    pub config: Arc<Config>,
    pub home: Home,
    clone: Option<(Repository, FollowedConfig)>,
    /// The config file is wrong at the moment, so `config` is the last one that was right.
    mistake: Option<Error>,
}

impl Sites {
    pub fn around(project: &Project) -> Self {
        let store = project
            .store
            .apart()
            .acting_as(format!("{} over HTTP", sentra_engine::project::user_name()));
        let known = Known { followed: project.followed.clone(), reported: None };
        let configs = HashMap::from([(project.id().clone(), known)]).into();
        Self { first: Project { store, ..project.clone() }, configs }
    }

    pub fn first_config(&self) -> &Config {
        &self.first.config
    }

    pub fn first_id(&self) -> &ProjectId {
        self.first.id()
    }

    pub async fn stores(&self) -> Result<Vec<Store>> {
        let ids = self.first.store.projects().await?;
        Ok(ids.into_iter().map(|id| self.first.store.of_project(id)).collect())
    }

    /// Gets new connections if the old ones are dead, and starts the embedded server if it is down.
    pub async fn reconnect(&self) {
        self.first.store.once(self.first.store.now()).await.or_log("connect again");
    }

    pub async fn open(&self, name: Option<&str>) -> Answer<Site> {
        let first = &self.first;
        let (store, repository) = match name.filter(|&name| name != first.id().as_str()) {
            None => (first.store.clone(), Some(first.repository.clone())),
            Some(name) => {
                let store =
                    self.stores().await?.into_iter().find(|store| store.project().as_str() == name);
                let store = store.ok_or_else(|| {
                    Refusal::new(
                        StatusCode::NOT_FOUND,
                        format!("there is no project {:?}", one_line(name, 120)),
                    )
                    .hint("/api/projects lists them.")
                })?;
                let repository = clone_of(&store).await?;
                (store, repository)
            }
        };
        let home = first.home.clone();
        let Some(repository) = repository else {
            return Ok(Site { store, config: Arc::default(), home, clone: None, mistake: None });
        };
        let followed = self.followed(store.project(), &repository);
        let InForce { config, kept } = followed.current().await;
        self.report(store.project(), kept.as_ref().map(Kept::cause));
        let mistake = if let Some(Kept::Mistake(mistake)) = kept { Some(mistake) } else { None };
        Ok(Site { store, config, home, clone: Some((repository, followed)), mistake })
    }

    fn followed(&self, id: &ProjectId, clone: &Repository) -> FollowedConfig {
        let first_read = || {
            // A mistake is found again, and reported, when it is followed.
            let config = find_config(clone.checkout()).unwrap_or_default();
            Known { followed: FollowedConfig::new(clone.clone(), config), reported: None }
        };
        lock(&self.configs).entry(id.clone()).or_insert_with(first_read).followed.clone()
    }

    fn report(&self, id: &ProjectId, kept: Option<String>) {
        let mut configs = lock(&self.configs);
        let Some(known) = configs.get_mut(id) else { return };
        if let Some(new) = kept.as_ref().filter(|_| kept != known.reported) {
            screen::note(&format!("warning: {id}: {new}. Webhooks keep to the config as it was."));
        }
        known.reported = kept;
    }
}

pub async fn clone_of(store: &Store) -> Result<Option<Repository>> {
    for git_dir in store.local_clones().await? {
        let git_dir = Path::new(&git_dir);
        if let Some(folder) = git_dir.parent().filter(|_| git_dir.is_dir())
            && let Ok(repository) = Repository::around(folder).await
            && repository.common_dir == git_dir
        {
            return Ok(Some(repository));
        }
    }
    Ok(None)
}

impl Site {
    /// The task that a filter names, if it is not empty.
    pub async fn key_of(&self, name: Option<&str>) -> Answer<Option<TaskKey>> {
        match name.filter(|name| !name.is_empty()) {
            Some(name) => Ok(Some(self.store.task(name).await.map_err(Refusal::missing)?.key)),
            None => Ok(None),
        }
    }

    /// For what needs the repository, or the project's true config.
    pub fn project(&self) -> Answer<Project> {
        self.mistake.clone().map_or(Ok(()), |mistake| Err(Refusal::conflict(mistake)))?;
        self.project_as_last_configured()
    }

    /// For a sender that would not try again once the config is mended.
    pub fn project_as_last_configured(&self) -> Answer<Project> {
        let Some((repository, followed)) = self.clone.clone() else {
            let cause = format!("this machine has no clone of {}", self.store.project());
            return Err(
                Refusal::new(StatusCode::CONFLICT, cause).hint("Use `sentra serve` in one.")
            );
        };
        Ok(Project {
            repository,
            config: Arc::clone(&self.config),
            followed,
            home: self.home.clone(),
            store: self.store.clone(),
        })
    }
}
