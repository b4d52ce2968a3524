//! The rounds of a conversation: whether checked work is accepted, goes back, or is given up.

use std::collections::BTreeSet;
use std::mem::replace;

use super::{Committed, FailedCheck, Machine, Message, Purpose, State, Step, Work};
use crate::fault::Fault;
use crate::place::CONFIG;
use crate::state::{BlockedReason, Phase};
use crate::text::{head, list};

/// What is decided, and waits until the check's changes are undone. If the agent worked before
/// that, undoing them later would undo its work too.
#[derive(Debug)]
pub(super) enum AfterCheck {
    /// With nothing but the user's messages, if `None`.
    SendBack(Option<Message>),
    GiveUp(Fault),
}

impl Machine {
    pub(super) fn checked(
        &mut self,
        state: &mut State,
        work: Committed,
        failure: Option<(FailedCheck, String)>,
    ) -> Step {
        let wants_review = self.rules.is_reviewed
            && work.files_changed > 0
            && state.approved.as_ref() != Some(&work.commit);
        match (failure, self.rules.needs_agent) {
            (None, false) => Step::Accept(work),
            (Some((_, cause)), false) => self.undo_check(AfterCheck::GiveUp(Fault::of_task(cause))),
            (Some((check, cause)), true) => self.rejected(state, &work, cause, |round, rounds| {
                Message::CheckFailed { check, round, rounds }
            }),
            (None, true) if wants_review && !self.now.has_messages => {
                self.open_turn(Purpose::Review(work), Some(Phase::Review))
            }
            (None, true) => self.passed(state, work),
        }
    }

    pub(super) fn reviewed(
        &mut self,
        state: &mut State,
        work: Committed,
        approved: bool,
        findings: Vec<String>,
    ) -> Step {
        state.approved = approved.then(|| work.commit.clone());
        if approved {
            return self.passed(state, work);
        }
        let cause = format!("the reviewer did not approve it\n{}", findings.join("\n"));
        self.rejected(state, &work, cause, |round, rounds| Message::ReviewFailed {
            findings,
            round,
            rounds,
        })
    }

    pub(super) fn check_undone(&mut self, state: &mut State) -> Option<Step> {
        Some(match self.after_check.take()? {
            AfterCheck::GiveUp(fault) => Step::Close(Err(fault)),
            AfterCheck::SendBack(message) => {
                message.into_iter().for_each(|message| state.inbox.post(message));
                state.work = Work::Begun;
                self.open_turn(Purpose::Task, Some(Phase::Code))
            }
        })
    }

    fn passed(&mut self, state: &mut State, mut work: Committed) -> Step {
        let was_hindered = self.was_hindered(state, &work);
        if self.now.has_messages {
            self.undo_check(AfterCheck::SendBack(None))
        } else if !state.changed_nothing(work.files_changed)
            || (self.rules.need_not_change && !was_hindered)
        {
            work.warnings.extend(denials(state));
            Step::Accept(work)
        } else if !replace(&mut state.asked_about_no_changes, true) {
            self.undo_check(AfterCheck::SendBack(Some(Message::NoChanges)))
        } else if self.rules.has_own_check {
            work.warnings.extend(was_hindered.then(|| self.hindrance()).or_else(|| denials(state)));
            Step::Accept(work)
        } else {
            let words = head(&state.last_words, 2000);
            let cause = format!("the agent changed no file, though asked twice\n{words}");
            Step::Close(Err(self.give_up(state, &work, cause)))
        }
    }

    fn rejected(
        &mut self,
        state: &mut State,
        work: &Committed,
        cause: String,
        message: impl FnOnce(u32, u32) -> Message,
    ) -> Step {
        state.failed_checks += 1;
        self.undo_check(match state.failed_checks < self.rules.rounds {
            true => AfterCheck::SendBack(Some(message(state.failed_checks, self.rules.rounds))),
            false => AfterCheck::GiveUp(self.give_up(state, work, cause)),
        })
    }

    /// What the check left behind must not help the next one to pass.
    fn undo_check(&mut self, then: AfterCheck) -> Step {
        self.after_check = Some(then);
        Step::UndoCheck
    }

    /// A retry would be denied the same tools.
    fn give_up(&self, state: &State, work: &Committed, cause: String) -> Fault {
        if !self.was_hindered(state, work) {
            let denials = denials(state).map(|denials| format!("\n{denials}"));
            return Fault::of_task(cause + &denials.unwrap_or_default());
        }
        let cause = format!("{}\nTo allow that, {}.", self.hindrance(), remedy());
        Fault::blocked(BlockedReason::Permission, cause)
    }

    fn was_hindered(&self, state: &State, work: &Committed) -> bool {
        // An investigation needs no change, only tools that worked.
        let has_investigated = self.rules.need_not_change && self.now.has_used_tools;
        state.changed_nothing(work.files_changed) && !self.denied.is_empty() && !has_investigated
    }

    fn hindrance(&self) -> String {
        format!("the agent changed nothing, and was denied {}", named(&self.denied))
    }
}

fn denials(state: &State) -> Option<String> {
    let tools = Some(&state.denied).filter(|tools| !tools.is_empty())?;
    Some(format!("the agent was denied {} (to allow that, {})", named(tools), remedy()))
}

fn named(tools: &BTreeSet<String>) -> String {
    list(&Vec::from_iter(tools.iter().cloned()))
}

fn remedy() -> String {
    format!(
        "add the tool to agent.allowed_tools or the file to agent.allowed_files in {CONFIG}, \
         or lift the rule in Claude Code's settings"
    )
}
