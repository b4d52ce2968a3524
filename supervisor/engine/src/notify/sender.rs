//! A channel that is ready to send: its secrets are read and checked.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use sentra_input::config::Config;
use sentra_input::config::notify::{Address, Notify, Target};
use sentra_input::config::secrets::SecretVariable;
use sentra_input::config::urls::is_private_line;
use sentra_os::home::Home;
use sentra_os::runtime::boxed;
use sentra_shared::error::{Error, Result};
use sentra_shared::id::ProjectId;
use sentra_shared::secret::Redactor;
use sentra_shared::text::one_line;
use sentra_store::{NextTry, Notification};
use serde_json::json;
use url::Url;
use uuid::Uuid;

use super::email::Mailer;
use super::failure::{Failure, subject};
use super::message::Message;
use super::signature::Keys;
use super::{command, http};
use crate::project::Project;

/// How long a server may take over one notification.
pub(super) const TIMEOUT: Duration = Duration::from_secs(15);

/// What senders need of a project.
pub(super) struct Site {
    pub project: ProjectId,
    pub config: Arc<Config>,
    pub checkout: PathBuf,
    pub home: Home,
    pub redactor: Redactor,
}

pub(super) enum Sender {
    /// With no URL, each notification has its own.
    Webhook(Option<Url>, Keys),
    Slack(Url),
    Email(Box<Mailer>),
    Command(String),
}

impl Site {
    pub fn new(project: &Project, config: &Arc<Config>) -> Self {
        Self {
            project: project.id().clone(),
            config: Arc::clone(config),
            checkout: project.repository.checkout().to_owned(),
            home: project.home.clone(),
            redactor: config.redactor(),
        }
    }

    pub fn sender(&self, channel: &str) -> Result<Sender> {
        Sender::new(&self.config.notify, &self.checkout, channel)
    }

    /// Words that are safe to store and to show.
    pub fn explain(&self, channel: &str, failure: &Failure) -> String {
        let subject = subject(&self.config.notify, channel);
        one_line(&self.redactor.text(&format!("{subject} {}", failure.cause)), 500)
    }
}

impl Sender {
    /// A channel that the config does not name is one of callbacks.
    fn new(notify: &Notify, checkout: &Path, channel: &str) -> Result<Self> {
        let Some(channel) = notify.channels.get(channel) else {
            return Ok(Self::Webhook(None, Keys::read(&notify.callback_secret)?));
        };
        Ok(match &channel.target {
            Target::Webhook { address: Address::Written(url), secret } => {
                Self::Webhook(Some(url.clone()), Keys::read(secret)?)
            }
            Target::Webhook { address: Address::Secret(url), secret } => {
                Self::Webhook(Some(secret_url(url)?), Keys::read(secret)?)
            }
            Target::Slack(url) => Self::Slack(secret_url(url)?),
            Target::Email(email) => Self::Email(Mailer::new(email, checkout)?.into()),
            Target::Command(command) => Self::Command(command.clone()),
        })
    }

    pub fn is_remote(&self) -> bool {
        !matches!(self, Self::Command(_))
    }

    #[boxed]
    pub async fn send(&self, site: &Site, mut notification: Notification) -> Result<(), Failure> {
        let callback = notification.url.take().and_then(|url| Url::parse(&url).ok());
        let message = Message::new(notification, site.project.clone(), &site.redactor);
        match self {
            Self::Webhook(url, keys) => {
                let url = url.clone().or(callback);
                let url =
                    url.ok_or_else(|| Failure::new("has no valid URL").then(NextTry::Never))?;
                let body = message.for_webhook().to_string();
                let headers = keys.headers(&message.id.to_string(), Utc::now().timestamp(), &body);
                http::post(&url, &headers, body).await
            }
            Self::Slack(url) => http::post(url, &[], message.for_slack().to_string()).await,
            Self::Email(mailer) => {
                let mailer = mailer.clone();
                blocking(move || mailer.send(&message)).await
            }
            Self::Command(command) => command::run(site, command, &message).await,
        }
    }
}

fn secret_url(variable: &SecretVariable) -> Result<Url> {
    let url = Url::parse(variable.value()?.trim()).ok().filter(is_private_line);
    url.ok_or_else(|| Error::input(format!("the variable {} holds no https URL", variable.name())))
}

async fn blocking(
    send: impl FnOnce() -> Result<(), Failure> + Send + 'static,
) -> Result<(), Failure> {
    match tokio::time::timeout(TIMEOUT, tokio::task::spawn_blocking(send)).await {
        Ok(sent) => sent.unwrap_or_else(|cause| Err(Failure::new(format!("failed: {cause}")))),
        Err(_) => Err(Failure::new("did not answer in time")),
    }
}

/// For each channel, and for callbacks if the config allows any: its name if this process has all
/// that it needs, or else what is lacking. Nothing is sent.
pub fn readiness(config: &Notify, checkout: &Path) -> Vec<Result<String>> {
    // No channel's name has a space.
    let callbacks = (!config.allowed_callbacks.is_empty()).then(|| "task callback".to_owned());
    let check = |channel: String| {
        let subject = subject(config, &channel);
        match Sender::new(config, checkout, &channel) {
            Ok(_) => Ok(subject),
            Err(error) => Err(Error::input(format!("{subject} {}", Failure::from(error).cause))),
        }
    };
    config.channel_names().into_iter().chain(callbacks).map(check).collect()
}

/// Sends a test message to one of the config's channels now, past the outbox.
pub async fn send_test(project: &Project, channel: &str) -> Result<()> {
    let site = Site::new(project, &project.config);
    let notification = Notification {
        id: Uuid::new_v4(),
        event: "notify.test".to_owned(),
        key: None,
        created_at: Utc::now().to_rfc3339(),
        payload: json!({}),
        url: None,
    };
    let sent = async { site.sender(channel)?.send(&site, notification).await };
    sent.await.map_err(|failure| Error::failed(site.explain(channel, &failure)))
}
