//! What a client says while it works, and the sum of that.

use chrono::{DateTime, Utc};
use serde_json::Value;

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
    /// How many subagents are working in the background now.
    Subagents(usize),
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
    /// The tool, and the file if it has one.
    pub what: String,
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
    /// The result came with no subagent at work, so nothing more will follow.
    pub is_final: bool,
    /// The client would neither begin the conversation nor go on with it.
    pub refuses_conversation: bool,
    /// The end of its stderr.
    pub stderr: String,
}

impl Report {
    pub fn start_failure(&self) -> Option<StartFailure> {
        self.result.as_ref()?.start_failure
    }

    pub fn add(&mut self, event: &ClientEvent, now: DateTime<Utc>) {
        match event {
            ClientEvent::Began => {
                (self.has_begun, self.result, self.is_final) = (true, None, false)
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
            ClientEvent::Subagents(count) => self.subagents = *count,
            ClientEvent::Result(result) => {
                if let Some(StartFailure::Api(error)) = result.start_failure {
                    self.api_error = Some(error);
                }
                self.denials.extend(result.denials.iter().cloned());
                (self.result, self.is_final) = (Some(result.clone()), self.subagents == 0);
            }
            ClientEvent::Retrying | ClientEvent::ToolWorked | ClientEvent::Other => {}
        }
    }
}
