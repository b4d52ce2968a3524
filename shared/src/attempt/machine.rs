//! The transitions: which step follows which event.

use std::collections::BTreeSet;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::pipeline::RunningStep;
use super::rounds::AfterCheck;
use super::turns::OpenTurn;
use super::{Conflict, Event, Message, Purpose, Return, Stage, State, Step, Unmerged, Work};
use crate::fault::Fault;
use crate::id::ObjectId;
use crate::pipeline::{self, Progress};
use crate::state::{BlockedReason, Phase};
use crate::text::list;

/// What the task and the config ask for. It does not change during an attempt.
#[derive(Debug, Clone, Default)]
pub struct Rules {
    pub attempt: u32,
    pub needs_agent: bool,
    /// The `run` of a task with no agent.
    pub command: Option<String>,
    pub steps: Vec<PlannedStep>,
    pub in_checkout: bool,
    pub plans_first: bool,
    /// It may complete with no file changed, as an investigation does.
    pub need_not_change: bool,
    /// The task has a check of its own, and not only the project's.
    pub has_own_check: bool,
    pub is_reviewed: bool,
    /// How many failed checks and reviews end the attempt.
    pub rounds: u32,
    pub merge_branch: String,
}

#[derive(Debug, Clone)]
pub struct PlannedStep {
    pub step: pipeline::Step,
    pub digest: String,
    pub is_skipped: bool,
}

/// What the engine sees as a step ends.
#[derive(Debug, Clone, Copy, Default)]
pub struct Now {
    pub at: DateTime<Utc>,
    /// Since the attempt began.
    pub elapsed: Duration,
    /// The user has told the agent something that it has not heard.
    pub has_messages: bool,
    /// Some tool has worked for the agent.
    pub has_used_tools: bool,
}

/// Besides the rules, it holds only what the next attempt should not know.
#[derive(Debug, Default)]
pub struct Machine {
    pub(super) rules: Rules,
    pub(super) now: Now,
    pub(super) turn: Option<OpenTurn>,
    pub(super) step: Option<RunningStep>,
    pub(super) after_check: Option<AfterCheck>,
    /// What the settings have denied the agent since the task itself was last taken up.
    pub(super) denied: BTreeSet<String>,
    /// What the agent said of the conflict that it has just worked on.
    pub(super) conflict_words: String,
}

impl Machine {
    pub fn new(rules: Rules) -> Self {
        Self { rules, ..Self::default() }
    }

    /// Updates `state`, which is to be stored before the step is taken.
    pub fn next(&mut self, state: &mut State, event: Event, now: Now) -> Step {
        self.now = now;
        self.follow(state, event).unwrap_or_else(|| {
            let cause = "a step ended in a way that it cannot, which is a bug in Sentra";
            Step::Close(Err(Fault::interrupted(cause, Duration::from_mins(1))))
        })
    }

    /// `None` for an event that the last step cannot have ended in.
    fn follow(&mut self, state: &mut State, event: Event) -> Option<Step> {
        Some(match event {
            Event::Started => {
                // An interruption has cost it any place that its last return kept for it in the
                // merge queue, so it may be overtaken once more.
                state.returns = state.returns.saturating_sub(1);
                Step::Prepare
            }
            Event::Prepared => merge_next(state),
            Event::Merged | Event::Resolved => {
                state.unmerged.first()?;
                state.unmerged.remove(0);
                state.resolved_conflict |= matches!(event, Event::Resolved);
                merge_next(state)
            }
            Event::Conflicted { conflict, own } => self.conflicted(state, conflict, own)?,
            Event::Unresolved(files) => {
                let why = format!(", and the agent did not resolve that\n{}", self.conflict_words);
                Step::Close(Err(self.conflict_fault(state.unmerged.first()?, &files, &why)))
            }
            Event::Restored { has_saved_work, pipeline } => {
                state.work = if has_saved_work { Work::Begun } else { state.work };
                state.pipeline = pipeline.or(state.pipeline.take());
                if state.stage == Stage::Working { Step::StartServers } else { Step::SetUp }
            }
            Event::Ready => {
                state.stage = Stage::Working;
                self.work(state)
            }
            Event::PipelineStepBegan => self.step_began(state)?,
            Event::PipelineStepUndone => self.step_undone(state)?,
            Event::Ran(output) if self.step.is_some() => self.step_worked(state, output)?,
            Event::Ran(_) => {
                state.work = Work::Done;
                Step::Commit { for_check: true }
            }
            Event::TurnEnded(end) => self.turn_ended(state, end)?,
            Event::Reviewed { approved, findings } => {
                let Purpose::Review(work) = self.close_turn(state)? else { return None };
                self.reviewed(state, work, approved, findings)
            }
            Event::Committed(work) if self.step.is_some() => {
                self.step_completed(state, Some(work.commit))?
            }
            Event::Committed(work) => Step::Check(work),
            Event::Checked(work, failure) => self.checked(state, work, failure),
            Event::CheckUndone => self.check_undone(state)?,
            Event::Accepted(outcome) => Step::Deliver(outcome),
            Event::Delivered(outcome) => Step::Close(Ok(outcome)),
            Event::Returned(why) => self.returned(state, why),
            Event::Failed { fault, stop, is_disk_full } => {
                self.step_failed(state, fault, stop, is_disk_full)
            }
        })
    }

    /// Does what is left of the task itself.
    pub(super) fn work(&mut self, state: &mut State) -> Step {
        if let Some(step) = self.next_pipeline_step(state) {
            return step;
        }
        if !self.rules.needs_agent {
            let command = self.rules.command.clone().filter(|_| state.work != Work::Done);
            return Step::Run { command, phase: Phase::Code };
        }
        self.denied.clear();
        match state.work {
            Work::Done => return Step::Commit { for_check: true },
            Work::Begun => state.inbox.remind(&Purpose::Task),
            Work::NotBegun if state.resolved_conflict => state.inbox.post(Message::Begin),
            Work::NotBegun => {}
        }
        state.work = Work::Begun;
        let plans = self.rules.plans_first && !state.inbox.has_request();
        self.open_turn(Purpose::Task, Some(if plans { Phase::Plan } else { Phase::Code }))
    }

    fn conflicted(&mut self, state: &mut State, conflict: Conflict, own: ObjectId) -> Option<Step> {
        let (theirs, files) = (state.unmerged.first_mut()?, conflict.files.clone());
        theirs.conflict = Some(conflict);
        if !self.rules.needs_agent {
            return Some(Step::Close(Err(self.conflict_fault(theirs, &files, ""))));
        }
        state.inbox.post(match theirs.returning {
            true => Message::MergeConflict { branch: theirs.key.clone(), files },
            false => Message::Conflict { dependency: theirs.key.clone(), files },
        });
        Some(self.open_turn(Purpose::Conflict { own }, None))
    }

    /// Only a conflict with the task's own work is the task's fault.
    fn conflict_fault(&self, theirs: &Unmerged, files: &[String], why: &str) -> Fault {
        let (name, files) = (&theirs.key, list(files));
        if theirs.returning {
            return Fault::of_task(format!("its work conflicts with {name} in {files}{why}"));
        }
        let cause = match *name == self.rules.merge_branch {
            true => format!(
                "the base and {name} conflict in {files}{why}\nMerge one of them into the other, and then retry."
            ),
            false => format!(
                "the work of {name} conflicts in {files} with the base or another dependency{why}"
            ),
        };
        Fault::blocked(BlockedReason::Conflict, cause)
    }

    fn returned(&self, state: &mut State, why: Return) -> Step {
        let branch = &self.rules.merge_branch;
        match why {
            Return::ToAgent { tip, check } => {
                state.unmerged = vec![Unmerged::returning(branch, &tip)];
                state.returns += 1;
                if let Some(check) = check {
                    state.send_back(Message::MergeFailed { branch: branch.clone(), check });
                }
            }
            Return::RunAgain { old_start } => {
                state.unmerged = vec![Unmerged::new("the base", &old_start)];
                state.returns += 1;
                state.pipeline = state.pipeline.take().map(|_| Progress::default());
                state.work = Work::Begun;
            }
            Return::TakeIn(commits) => (state.unmerged, state.is_revising) = (commits, true),
            // The agent hears it after the check, like any other late message.
            Return::Told => {}
        }
        state.stage = Stage::SettingUp;
        Step::Prepare
    }
}

fn merge_next(state: &State) -> Step {
    state.unmerged.first().cloned().map_or(Step::Restore, Step::Merge)
}
