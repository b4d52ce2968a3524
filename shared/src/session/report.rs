//! What a client says while it works, and the sum of that.

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::trailers::has_outcome;

/// No subscription's limit lasts longer, so a later reset is a mistake.
const LONGEST_LIMIT: chrono::TimeDelta = chrono::TimeDelta::days(35);

/// One line of a client's stream, reduced to what Sentra acts on.
#[derive(Debug, Clone, PartialEq)]
pub enum ClientEvent {
    /// A turn has begun, so the client has the conversation on disk.
    Began,
    /// Part of the model's reply, so the model has read all that was sent.
    Reply {
        words: String,
        /// In the shape that was asked for.
        answer: Option<Value>,
    },
    ApiError(ApiError),
    /// The API was too busy, and the client tries again by itself.
    Retrying,
    /// The subscription's limit is reached, until then if it says.
    Limit(Option<DateTime<Utc>>),
    /// A tool has done its work, so its hooks have fired.
    ToolWorked,
    /// The agent asked for a tool that the settings have taken away.
    ToolMissing(String),
    /// What works in the background now, and gives the agent another turn when it ends.
    Background {
        subagents: usize,
        /// Their ids.
        commands: Vec<String>,
    },
    Result(TurnResult),
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ApiError {
    RateLimit,
    ServerError,
    AuthenticationFailed,
    /// It has no credit, no subscription or no leave to call the model.
    AccountRefused,
    ModelNotFound,
    /// The HTTP status may tell more.
    Unknown,
}

/// Why a client would not start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StartFailure {
    /// The API or the account, as it might have said in answer to a call.
    Api(ApiError),
    /// How it is installed or set up on this machine.
    Installation,
    /// It cannot use its folder now.
    Folder,
    /// It cannot go on with this conversation.
    Conversation,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct TurnResult {
    pub succeeded: bool,
    /// The agent's last words, or the error.
    pub text: String,
    /// The answer in the shape that was asked for, if one was.
    pub structured: Option<Value>,
    /// A hook ended the turn.
    pub halted: bool,
    pub start_failure: Option<StartFailure>,
    pub http_status: Option<u64>,
    pub denials: Vec<Denial>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Denial {
    /// `None` if the tool is missing altogether.
    pub tool_use: Option<String>,
    /// The tool, and its file, command or address if it has one.
    pub what: String,
}

/// Whether more is to come from a client.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Stand {
    /// The agent or a subagent is at work.
    #[default]
    Working,
    /// The agent has ended its turn while a command runs. It has started this many in all.
    Waiting(usize),
    /// Its result stands.
    Finished,
}

/// What one client has told so far.
#[derive(Debug, Clone, Default)]
pub struct Report {
    pub has_begun: bool,
    pub has_replied: bool,
    /// The last answer that the model wrote. It is paid for, even if no result follows.
    pub last_answer: Option<Value>,
    pub result: Option<TurnResult>,
    pub api_error: Option<ApiError>,
    pub limit_resets: Option<DateTime<Utc>>,
    pub denials: Vec<Denial>,
    pub subagents: usize,
    commands: Vec<String>,
    commands_started: usize,
    pub stand: Stand,
    /// The client would neither begin the conversation nor go on with it.
    pub refuses_conversation: bool,
    /// The end of its stderr.
    pub stderr: String,
}

impl Report {
    pub fn start_failure(&self) -> Option<StartFailure> {
        self.result.as_ref()?.start_failure
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.stand, Stand::Waiting(_))
    }

    fn stand_after(&self, result: &TurnResult) -> Stand {
        let may_go_on = result.succeeded && !result.halted && !has_outcome(&result.text);
        if self.subagents > 0 {
            Stand::Working
        } else if may_go_on && !self.commands.is_empty() {
            Stand::Waiting(self.commands_started)
        } else {
            Stand::Finished
        }
    }

    pub fn add(&mut self, event: &ClientEvent, now: DateTime<Utc>) {
        match event {
            ClientEvent::Began => {
                (self.has_begun, self.result, self.stand) = (true, None, Stand::Working)
            }
            ClientEvent::Reply { answer, .. } => {
                (self.has_replied, self.api_error) = (true, None);
                self.last_answer = answer.clone().or(self.last_answer.take());
            }
            ClientEvent::ApiError(error) => self.api_error = Some(*error),
            ClientEvent::Limit(resets) => {
                self.limit_resets = resets.filter(|at| *at < now + LONGEST_LIMIT)
            }
            ClientEvent::ToolMissing(tool) => {
                self.denials.push(Denial { tool_use: None, what: tool.clone() })
            }
            ClientEvent::Background { subagents, commands } => {
                self.commands_started +=
                    commands.iter().filter(|id| !self.commands.contains(id)).count();
                (self.subagents, self.commands) = (*subagents, commands.clone());
            }
            ClientEvent::Result(result) => {
                if let Some(StartFailure::Api(error)) = result.start_failure {
                    self.api_error = Some(error);
                }
                self.denials.extend(result.denials.iter().cloned());
                (self.result, self.stand) = (Some(result.clone()), self.stand_after(result));
            }
            ClientEvent::Retrying | ClientEvent::ToolWorked | ClientEvent::Other => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Stand::*;
    use super::*;

    #[test]
    fn a_result_stands_unless_the_agent_waits_for_something() {
        let running = |subagents, ids: &str| ClientEvent::Background {
            subagents,
            commands: ids.split_whitespace().map(Into::into).collect(),
        };
        let result = |succeeded, halted, text: &str| {
            let text = text.into();
            ClientEvent::Result(TurnResult { succeeded, halted, text, ..TurnResult::default() })
        };
        let said = |text| result(true, false, text);
        let cases = [
            (vec![said("")], Finished),
            (vec![running(0, "a"), said("")], Waiting(1)),
            (vec![running(0, "a"), running(0, ""), said("")], Finished),
            (vec![running(0, "a"), said("Outcome: done")], Finished),
            (vec![running(0, "a"), result(false, false, "")], Finished),
            (vec![running(0, "a"), result(true, true, "")], Finished),
            (vec![running(1, "a"), said("Outcome: done")], Working),
            (vec![running(0, "a"), said(""), running(0, "")], Waiting(1)),
            (vec![running(0, "a"), said(""), ClientEvent::Began], Working),
            (vec![running(0, "a"), running(0, "a b"), running(0, "b"), said("")], Waiting(2)),
        ];
        for (events, expected) in cases {
            let mut report = Report::default();
            events.iter().for_each(|event| report.add(event, DateTime::UNIX_EPOCH));
            assert_eq!(report.stand, expected, "{events:?}");
        }
    }
}
