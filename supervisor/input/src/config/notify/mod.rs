//! `[notify]` and `[alerts]`. `docs/notifications.md` describes each key.

mod callbacks;
mod channel;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub use callbacks::web_url;
pub use channel::{Address, Channel, Email, Encryption, Target};
use sentra_shared::error::Result;
use serde::Serialize;
use strum::VariantArray;
use url::Url;

use super::scheduling::or_none;
use super::secrets::SecretVariable;
use crate::document::fields::{Field, Fields, TIME_SPAN};

/// The name of the channel that `notify.command` makes.
pub const COMMAND: &str = "command";

#[derive(Debug, Clone, PartialEq)]
pub struct Notify {
    pub channels: BTreeMap<String, Channel>,
    pub callback_secret: SecretVariable,
    /// Where a callback that comes through the API may go.
    pub allowed_callbacks: Vec<Url>,
    pub alerts: Thresholds,
}

/// `None` turns an alert off.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Thresholds {
    /// More failed attempts than this, `within` that time, raise an alert.
    pub failures: Option<i32>,
    pub within: Duration,
    pub running_for: Option<Duration>,
}

/// What a channel can ask for.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    strum::IntoStaticStr,
    VariantArray,
)]
#[serde(into = "&str")]
pub enum Event {
    #[strum(serialize = "task.started")]
    TaskStarted,
    #[strum(serialize = "task.completed")]
    TaskCompleted,
    #[strum(serialize = "task.failed")]
    TaskFailed,
    #[strum(serialize = "task.blocked")]
    TaskBlocked,
    #[strum(serialize = "task.cancelled")]
    TaskCancelled,
    #[strum(serialize = "task.skipped")]
    TaskSkipped,
    #[strum(serialize = "alert.raised")]
    AlertRaised,
    #[strum(serialize = "alert.cleared")]
    AlertCleared,
    #[strum(serialize = "escalation.raised")]
    EscalationRaised,
    #[strum(serialize = "escalation.cleared")]
    EscalationCleared,
    /// The end of a task whose `on_success` or `on_failure` says `notify`.
    #[strum(serialize = "notify")]
    Requested,
}

impl Event {
    const FOR_PEOPLE: [Self; 4] =
        [Self::Requested, Self::EscalationRaised, Self::AlertRaised, Self::AlertCleared];

    fn read_all(field: Field<'_>) -> Result<BTreeSet<Self>> {
        let mut choices = vec!["*", "task.*", "alert.*", "escalation.*"];
        choices.extend(Self::VARIANTS.iter().map(<&str>::from));
        let starts = field.list(|item| Ok(item.one_of(&choices)?.trim_end_matches('*')))?;
        let is_chosen =
            |event: &Self| starts.iter().any(|start| <&str>::from(event).starts_with(start));
        Ok(Self::VARIANTS.iter().copied().filter(is_chosen).collect())
    }
}

impl Default for Notify {
    fn default() -> Self {
        Self {
            channels: BTreeMap::new(),
            callback_secret: SecretVariable::named("SENTRA_CALLBACK_SECRET"),
            allowed_callbacks: Vec::new(),
            alerts: Thresholds {
                failures: Some(5),
                within: Duration::from_mins(10),
                running_for: Some(Duration::from_mins(30)),
            },
        }
    }
}

impl Notify {
    pub fn channel_names(&self) -> Vec<String> {
        self.channels.keys().cloned().collect()
    }

    pub(super) fn secrets(&self) -> impl Iterator<Item = &SecretVariable> {
        let of_channels = self.channels.values().flat_map(|channel| channel.target.secrets());
        of_channels.chain([&self.callback_secret])
    }

    pub(super) fn read(&mut self, top: &mut Fields<'_>) -> Result<()> {
        top.table("notify", |table| {
            table.set("channels", &mut self.channels, |all| all.named(channel::read))?;
            let (command, events) =
                (table.get("command", Field::command)?, table.get("events", Event::read_all)?);
            if let Some(command) = command {
                let channel = Channel::new(Target::Command(command), events);
                self.channels.insert(COMMAND.to_owned(), channel);
            }
            table.set("callback_secret_env", &mut self.callback_secret, SecretVariable::read)?;
            table.set("allowed_callbacks", &mut self.allowed_callbacks, |f| {
                f.list(callbacks::prefix)
            })
        })?;
        let Thresholds { failures, within, running_for } = &mut self.alerts;
        top.table("alerts", |table| {
            table.set("failures", failures, |f| or_none(f, |f| f.number(0..=1_000_000)))?;
            table.set("within", within, |f| f.duration(TIME_SPAN))?;
            table.set("running_for", running_for, |f| or_none(f, |f| f.duration(TIME_SPAN)))
        })
    }
}
