//! What an attempt stores, so that the next one can go on from there.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Inbox, Message, Purpose};
use crate::id::ObjectId;
use crate::pipeline::{Progress, StepRecord, StepStatus};
use crate::session::Conversation;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    pub stage: Stage,
    pub unmerged: Vec<Unmerged>,
    /// `None` until it is decided at which step to begin, and for work that has no steps to take.
    pub pipeline: Option<Progress>,
    pub work: Work,
    pub conversation: Option<Conversation>,
    /// A review that is interrupted starts again.
    #[serde(skip)]
    pub reviewer: Option<Conversation>,
    pub inbox: Inbox,
    pub last_words: String,
    /// All that the settings have denied the agent, in any turn.
    pub denied: BTreeSet<String>,
    pub resolved_conflict: bool,
    /// The work was finished once, so it is no fault if nothing more changes.
    pub is_revising: bool,
    pub asked_about_no_changes: bool,
    pub failed_checks: u32,
    /// How often the merge queue has sent the work back.
    pub returns: u32,
    /// The commit that a reviewer last approved.
    pub approved: Option<ObjectId>,
}

/// How far the worktree is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    #[default]
    CheckingOut,
    SettingUp,
    Working,
    RolledBack,
}

/// How far the task itself is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    #[default]
    NotBegun,
    Begun,
    /// The agent has answered, or the `run` command has passed, so the check is next.
    Done,
}

/// A dependency or a branch whose work is not in the worktree yet.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Unmerged {
    pub key: String,
    pub commit: ObjectId,
    pub conflict: Option<Conflict>,
    /// It is a newer base for work that was already finished.
    #[serde(default)]
    pub returning: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Conflict {
    pub files: Vec<String>,
    /// Those with no markers in them, such as binary files.
    pub unmarked: Vec<String>,
}

/// What a turn must store before it ends, in case it never does. A note leads to no step.
#[derive(Debug, Clone)]
pub enum Note {
    Conversation(Conversation),
    /// The model has heard the turn's messages, and the user's up to this id.
    Heard {
        told: i64,
    },
}

impl Unmerged {
    pub fn new(name: impl ToString, commit: &ObjectId) -> Self {
        Self { key: name.to_string(), commit: commit.clone(), conflict: None, returning: false }
    }

    pub fn returning(name: impl ToString, commit: &ObjectId) -> Self {
        Self { returning: true, ..Self::new(name, commit) }
    }
}

impl State {
    pub fn at(stage: Stage) -> Self {
        Self { stage, ..Self::default() }
    }

    pub fn note(&mut self, purpose: &Purpose, note: Note) {
        match (note, purpose) {
            (Note::Conversation(known), _) => *self.conversation_mut(purpose) = Some(known),
            (Note::Heard { .. }, Purpose::Review(_)) => {}
            (Note::Heard { told }, _) => self.inbox.mark_heard(purpose, told),
        }
    }

    /// Reopens the work, with a message for its agent.
    pub fn send_back(&mut self, message: Message) {
        self.inbox.post(message);
        self.work = Work::Begun;
    }

    pub fn conversation_for(&self, purpose: &Purpose) -> Option<&Conversation> {
        match purpose {
            Purpose::Review(_) => self.reviewer.as_ref(),
            _ => self.conversation.as_ref(),
        }
    }

    pub(super) fn conversation_mut(&mut self, purpose: &Purpose) -> &mut Option<Conversation> {
        match purpose {
            Purpose::Review(_) => &mut self.reviewer,
            _ => &mut self.conversation,
        }
    }

    /// The pipeline's steps that have begun.
    pub fn records(&self) -> &[StepRecord] {
        self.pipeline.as_ref().map_or(&[], |progress| &progress.steps)
    }

    /// The place in the pipeline of the step that is being taken.
    pub fn running_step(&self) -> Option<usize> {
        self.records().iter().position(|record| record.status == StepStatus::Running)
    }

    pub fn changed_nothing(&self, files_changed: usize) -> bool {
        files_changed == 0 && !self.resolved_conflict && !self.is_revising
    }
}
