//! The projects that the relay serves, each found from the folder that a conversation began in.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sentra_agents::metering::Wallet;
use sentra_git::Repository;
use sentra_input::config::Config;
use sentra_os::home::Home;
use sentra_os::log::OrLog;
use sentra_os::sync::lock;
use sentra_shared::error::{Error, Result};
use sentra_shared::hook::Verdict;
use sentra_shared::id::SessionId;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use super::conversation::Conversation;
use super::{Request, TICK};
use crate::money::alerts::Alerts;
use crate::project::{Checkout, Project};
use crate::recorder::Recorder;

/// How long it stands that a folder is in no project, or that its project could not be opened.
const REMEMBERED: Duration = Duration::from_secs(5);
const REFRESH: Duration = Duration::from_secs(1);

type Opened = Result<Option<Arc<Site>>>;

pub struct Sites {
    home: Home,
    by_folder: Mutex<HashMap<String, (Instant, Opened)>>,
    opening: tokio::sync::Mutex<JoinSet<()>>,
}

pub struct Site {
    pub project: Project,
    pub recorder: Recorder,
    pub alerts: Alerts,
    pub wallet: Wallet,
    pub state: Mutex<State>,
    changed: Notify,
}

pub struct State {
    pub config: Arc<Config>,
    pub conversations: HashMap<SessionId, Arc<Conversation>>,
    /// An alert that no person has seen yet.
    pub news: Option<String>,
    /// Why the database cannot be used just now.
    outage: Option<Error>,
}

impl Sites {
    pub fn new(home: Home) -> Self {
        Self { home, by_folder: Mutex::default(), opening: JoinSet::new().into() }
    }

    pub async fn judge(&self, request: &Request<'_>) -> Result<Verdict> {
        // Once a try has failed, only the spool tries again, so that no hook waits for a dead server.
        let known = lock(&self.by_folder)
            .get(&request.caller.folder)
            .and_then(|(_, opened)| opened.clone().err());
        known.map_or(Ok(()), Err)?;
        match self.find(&request.caller.folder).await? {
            Some(site) => site.judge(request).await,
            None => Ok(Verdict::Go),
        }
    }

    /// The project that `folder` is in, if any.
    pub async fn find(&self, folder: &str) -> Opened {
        let known = || {
            let (since, opened) = lock(&self.by_folder).get(folder).cloned()?;
            (matches!(opened, Ok(Some(_))) || since.elapsed() < REMEMBERED).then_some(opened)
        };
        let site = match known() {
            Some(opened) => opened?,
            None => {
                let mut services = self.opening.lock().await;
                let opened = match known() {
                    Some(opened) => opened,
                    None => self.open(Path::new(folder), &mut services).await,
                };
                lock(&self.by_folder).insert(folder.to_owned(), (Instant::now(), opened.clone()));
                opened?
            }
        };
        let outage = site.as_ref().and_then(|site| lock(&site.state).outage.clone());
        outage.map_or(Ok(site), Err)
    }

    async fn open(&self, folder: &Path, services: &mut JoinSet<()>) -> Opened {
        let Ok(repository) = Repository::around(folder).await else { return Ok(None) };
        if repository.checked_out().await.is_err() {
            return Ok(None);
        }
        if let Some(site) = self
            .all()
            .into_iter()
            .find(|site| site.project.repository.checkout() == repository.checkout())
        {
            return Ok(Some(site));
        }
        let project = Checkout::of(repository)?.open_in(self.home.clone()).await?;
        let (config, wallet) = (project.followed.current().await.config, Wallet::new(None));
        wallet.update_standing(project.store.standing().await?);
        let state = State { config, conversations: HashMap::new(), news: None, outage: None };
        let site = Arc::new(Site {
            alerts: Alerts::new(&project),
            recorder: Recorder::new(project.redactor()),
            project,
            wallet,
            state: state.into(),
            changed: Notify::new(),
        });
        let (listener, keeper) = (Arc::clone(&site), Arc::clone(&site));
        services.spawn(site.recorder.clone().write_batches(
            site.project.store.clone(),
            self.home.clone(),
            crate::console::Console::silent(),
        ));
        services.spawn(async move {
            listener.project.store.listen(|_| listener.changed.notify_one()).await
        });
        services.spawn(async move { keeper.keep_up().await });
        Ok(Some(site))
    }

    fn all(&self) -> Vec<Arc<Site>> {
        lock(&self.by_folder).values().filter_map(|(_, opened)| opened.clone().ok()?).collect()
    }

    /// Whether a conversation is working, so that its slot needs renewing.
    pub fn are_busy(&self) -> bool {
        self.all()
            .iter()
            .flat_map(|site| site.conversations())
            .any(|conversation| conversation.has_slot())
    }

    pub async fn close(&self) {
        for site in self.all() {
            site.project.store.stop_persisting();
            site.write_all().await.or_log("write the last calls");
        }
        self.opening.lock().await.shutdown().await;
    }
}

impl Site {
    pub fn conversations(&self) -> Vec<Arc<Conversation>> {
        lock(&self.state).conversations.values().cloned().collect()
    }

    /// Writes all that the relay holds for this project.
    pub async fn write_all(&self) -> Result<()> {
        self.tend_conversations().await?;
        self.recorder.flush().await;
        Ok(())
    }

    /// Follows the transcripts, the slots, the budget and the config.
    async fn keep_up(&self) {
        let mut refreshed = Instant::now();
        loop {
            let announced = timeout(TICK, self.changed.notified()).await.is_ok();
            let refresh =
                announced || refreshed.elapsed() > REFRESH || lock(&self.state).outage.is_some();
            let round = async {
                if refresh {
                    refreshed = Instant::now();
                    self.refresh().await?;
                }
                self.tend_conversations().await?;
                self.check_alerts().await
            };
            let done = self.project.store.once(round).await;
            done.as_ref().or_log("follow the conversations");
            let outage = done.err();
            lock(&self.state).outage =
                outage.filter(|error| error.kind == sentra_shared::error::Kind::Unreachable);
        }
    }

    async fn refresh(&self) -> Result<()> {
        let config = self.project.followed.current().await.config;
        self.recorder.hide_secrets_of(&config);
        lock(&self.state).config = config;
        let standing = self.project.store.standing().await?;
        self.wallet.update_standing(standing);
        Ok(())
    }

    pub async fn check_alerts(&self) -> Result<()> {
        let standing = self.wallet.standing();
        if let Some(news) = self.alerts.check(&standing).await? {
            lock(&self.state).news = Some(news);
        }
        Ok(())
    }
}
