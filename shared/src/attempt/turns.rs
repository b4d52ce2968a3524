//! What follows the end of one client process.

use std::mem::take;
use std::time::Duration;

use super::{Machine, Purpose, Retry, State, Step, Turn, TurnEnd, Work};
use crate::fault::Fault;
use crate::state::Phase;
use crate::text::head;

const EARLIER_WORDS: usize = 30_000;

#[derive(Debug)]
pub(super) struct OpenTurn {
    purpose: Purpose,
    may_log_in_again: bool,
    may_start_over: bool,
}

impl Machine {
    pub(super) fn open_turn(&mut self, purpose: Purpose, phase: Option<Phase>) -> Step {
        let turn = Turn { purpose: purpose.clone(), phase, retry: None };
        self.turn = Some(OpenTurn { purpose, may_log_in_again: true, may_start_over: true });
        Step::Turn(turn)
    }

    /// For a turn that was answered.
    pub(super) fn close_turn(&mut self, state: &mut State) -> Option<Purpose> {
        let purpose = self.turn.take()?.purpose;
        state.reviewer = None;
        state.inbox.close(&purpose);
        Some(purpose)
    }

    pub(super) fn turn_ended(&mut self, state: &mut State, end: TurnEnd) -> Option<Step> {
        let turn = self.turn.as_mut()?;
        let purpose = turn.purpose.clone();
        let fault = match end {
            TurnEnd::Answered { words, denied } => return self.answered(state, words, denied),
            TurnEnd::LoginRefused(_) if take(&mut turn.may_log_in_again) => {
                if !matches!(purpose, Purpose::Review(_)) {
                    state.inbox.remind(&purpose);
                }
                return Some(Step::Turn(Turn { purpose, phase: None, retry: Some(Retry::Login) }));
            }
            TurnEnd::ConversationRefused(_) if take(&mut turn.may_start_over) => {
                *state.conversation_mut(&purpose) = None;
                return Some(Step::Turn(Turn {
                    purpose,
                    phase: None,
                    retry: Some(Retry::NewConversation),
                }));
            }
            TurnEnd::LoginRefused(fault) | TurnEnd::ConversationRefused(fault) => fault,
            TurnEnd::Crashed(cause) => Fault::interrupted(cause, Duration::ZERO),
        };
        Some(self.step_failed(state, fault, None, false))
    }

    fn answered(&mut self, state: &mut State, words: String, denied: Vec<String>) -> Option<Step> {
        state.denied.extend(denied.iter().cloned());
        match self.close_turn(state)? {
            Purpose::Review(_) => None,
            Purpose::Conflict { own } => {
                self.conflict_words = words;
                Some(Step::ConcludeMerge { theirs: state.unmerged.first()?.clone(), own })
            }
            Purpose::Task => {
                // A later answer tells only of what was mended.
                if !state.last_words.ends_with(&words) {
                    let both = format!("{}\n\n{words}", head(&state.last_words, EARLIER_WORDS));
                    state.last_words = both.trim_start().to_owned();
                }
                if self.step.is_some() {
                    return self.step_worked(state, state.last_words.clone());
                }
                self.denied.extend(denied);
                state.work = Work::Done;
                Some(Step::Commit { for_check: true })
            }
        }
    }
}
