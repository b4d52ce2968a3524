//! The one way back to an agent: a stored message, which is marked once the model has heard it.

use serde::{Deserialize, Serialize};

use super::Purpose;
use crate::pull::Remark;

/// What Sentra says to an agent after the task itself.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Message {
    /// With the conflicts out of the way, the task itself is next.
    Begin,
    /// It was interrupted.
    Resume,
    Conflict {
        dependency: String,
        files: Vec<String>,
    },
    MergeConflict {
        branch: String,
        files: Vec<String>,
    },
    CheckFailed {
        check: FailedCheck,
        round: u32,
        rounds: u32,
    },
    MergeFailed {
        branch: String,
        check: FailedCheck,
    },
    ReviewFailed {
        findings: Vec<String>,
        round: u32,
        rounds: u32,
    },
    NoChanges,
    /// From its pull request.
    Feedback(Vec<Remark>),
    /// One that an older version stored as text.
    Rendered(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FailedCheck {
    pub command: String,
    /// As in "exit code 1".
    pub exit: String,
    pub output: String,
}

/// The user's messages are stored in Postgres, with rising ids.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct UserMessage {
    pub id: i64,
    pub text: String,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Inbox {
    /// They stay until the agent has answered, since a new conversation needs them again.
    open: Vec<Entry>,
    /// The id of the user's last message that it has heard.
    pub told: i64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Entry {
    message: Message,
    is_heard: bool,
}

impl Message {
    fn is_for(&self, purpose: &Purpose) -> bool {
        match (self, purpose) {
            (_, Purpose::Review(_)) => false,
            (Self::Resume, _) => true,
            (Self::Conflict { .. } | Self::MergeConflict { .. }, _) => *purpose != Purpose::Task,
            _ => *purpose == Purpose::Task,
        }
    }
}

impl Inbox {
    /// For a conversation that has heard the user's messages up to this one.
    pub fn told_up_to(told: i64) -> Self {
        Self { open: Vec::new(), told }
    }

    /// A message that is open already counts as unheard again.
    pub fn post(&mut self, message: Message) {
        self.open.retain(|entry| entry.message != message);
        self.open.push(Entry { message, is_heard: false });
    }

    /// Asks it to go on, unless something else is still to be said.
    pub(super) fn remind(&mut self, purpose: &Purpose) {
        if self.to_send(purpose, true).next().is_none() {
            self.post(Message::Resume);
        }
    }

    /// What a turn begins with. A conversation that has not begun knows nothing yet.
    pub fn to_send(&self, purpose: &Purpose, has_begun: bool) -> impl Iterator<Item = &Message> {
        let due = self.open.iter().filter(move |entry| !(has_begun && entry.is_heard));
        due.map(|entry| &entry.message).filter(move |message| message.is_for(purpose))
    }

    /// Whether the work has come back for something in particular.
    pub(super) fn has_request(&self) -> bool {
        self.open.iter().any(|entry| !matches!(entry.message, Message::Begin | Message::Resume))
    }

    pub(super) fn mark_heard(&mut self, purpose: &Purpose, told: i64) {
        self.open.iter_mut().for_each(|entry| entry.is_heard |= entry.message.is_for(purpose));
        self.told = told;
    }

    pub(super) fn close(&mut self, purpose: &Purpose) {
        self.open.retain(|entry| !entry.message.is_for(purpose));
    }
}
