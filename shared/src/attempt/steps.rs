//! What the machine asks the engine to do, and what the engine reports back.

use std::path::PathBuf;

use strum::IntoStaticStr;

use super::{Conflict, FailedCheck, Unmerged};
use crate::fault::Fault;
use crate::id::ObjectId;
use crate::outcome::Outcome;
use crate::pipeline::Progress;
use crate::state::Phase;

/// Each names the events that it can end in. Any can end in [`Event::Failed`].
#[derive(Debug, Clone, PartialEq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Step {
    /// Puts the worktree on its branch, with its ports file: `Prepared`.
    Prepare,
    /// `Merged` or `Conflicted`.
    Merge(Unmerged),
    /// Commits a merge that the agent has worked on: `Resolved` or `Unresolved`.
    ConcludeMerge { theirs: Unmerged, own: ObjectId },
    /// Brings in what earlier attempts left outside this worktree: `Restored`.
    Restore,
    /// Copies, installs and starts the dev servers: `Ready`.
    SetUp,
    /// For a worktree that is set up already: `Ready`.
    StartServers,
    /// `PipelineStepBegan`.
    BeginPipelineStep(StepEntry),
    /// `PipelineStepUndone`.
    UndoPipelineStep,
    /// Runs the task's command, or a step's: `Ran`.
    Run { command: Option<String>, phase: Phase },
    /// One client process: `TurnEnded`, or `Reviewed` if a reviewer has answered.
    Turn(Turn),
    /// `Committed`. If a check follows, what it does to the files can be undone.
    Commit { for_check: bool },
    /// `Checked`.
    Check(Committed),
    /// `CheckUndone`.
    UndoCheck,
    /// Sums up work that has passed: `Accepted`.
    Accept(Committed),
    /// `Delivered` or `Returned`.
    Deliver(Outcome),
    /// The last step.
    Close(Result<Outcome, Fault>),
}

#[derive(Debug, Clone)]
pub enum Event {
    /// The attempt has its worktree, new or not.
    Started,
    Prepared,
    Merged,
    /// `own` is the task's side of the merge.
    Conflicted {
        conflict: Conflict,
        own: ObjectId,
    },
    Resolved,
    Unresolved(Vec<String>),
    /// `pipeline` is given if this step has decided where that begins.
    Restored {
        has_saved_work: bool,
        pipeline: Option<Progress>,
    },
    Ready,
    PipelineStepBegan,
    PipelineStepUndone,
    /// With the end of its output.
    Ran(String),
    TurnEnded(TurnEnd),
    Reviewed {
        approved: bool,
        findings: Vec<String>,
    },
    Committed(Committed),
    /// With the check, and what to say of it, if it failed.
    Checked(Committed, Option<(FailedCheck, String)>),
    CheckUndone,
    Accepted(Outcome),
    Delivered(Outcome),
    Returned(Return),
    Failed {
        fault: Fault,
        /// Why the attempt was asked to end, if it was.
        stop: Option<Fault>,
        is_disk_full: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Turn {
    pub purpose: Purpose,
    /// The phase that it enters.
    pub phase: Option<Phase>,
    pub retry: Option<Retry>,
}

/// Why a turn is taken a second time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    /// Clients that refresh one login at the same moment can spoil it for each other.
    Login,
    NewConversation,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Purpose {
    /// The task itself, or a step of its pipeline.
    Task,
    /// The first of the unmerged. `own` is the task's side of the merge.
    Conflict { own: ObjectId },
    /// A second agent, which can only read, judges this work.
    Review(Committed),
}

#[derive(Debug, Clone)]
pub enum TurnEnd {
    /// With the tools that the settings denied it.
    Answered {
        words: String,
        denied: Vec<String>,
    },
    Crashed(String),
    /// These two are tried once more, and hold the fault for a second time.
    LoginRefused(Fault),
    ConversationRefused(Fault),
}

/// How a pipeline's step is entered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StepEntry {
    First,
    /// An agent is told where it was.
    Continued,
    /// A command cannot be, so what it did is undone.
    Repeated,
}

/// The work as it stands on the task's branch.
#[derive(Debug, Clone, PartialEq)]
pub struct Committed {
    pub commit: ObjectId,
    pub files_changed: usize,
    /// Ignored files that the work made, as against its check.
    pub ignored: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

/// Why verified work goes back before it is delivered.
#[derive(Debug, Clone)]
pub enum Return {
    /// It cannot be merged at `tip`: this check failed there, or else it conflicts.
    ToAgent { tip: ObjectId, check: Option<FailedCheck> },
    /// The same for a task with no agent. Its worktree is rolled back to the tip.
    RunAgain { old_start: ObjectId },
    /// Its pull request needs these commits first.
    TakeIn(Vec<Unmerged>),
    /// The user has told its agent something.
    Told,
}
