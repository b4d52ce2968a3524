//! What passes between Claude Code, a hook program and the supervisor.
//!
//! A request is the attempt's token on one line, then the client's payload. The reply is what the
//! hook prints, then a newline, so that an empty verdict differs from no answer.

use serde_json::{Map, Value, json};
use strum::{Display, EnumString, IntoStaticStr};

use crate::id::SessionId;
use crate::json;

pub const SOCKET_VARIABLE: &str = "SENTRA_HOOK_SOCKET";
pub const TOKEN_VARIABLE: &str = "SENTRA_HOOK_TOKEN";

/// A longer string in a payload loses its middle.
pub const LONGEST_STRING: usize = 64 << 10;
/// A longer request loses its last fields.
pub const LONGEST_REQUEST: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Program {
    PreToolUse,
    PostToolUse,
    Stop,
}

impl Program {
    pub const ALL: [Self; 3] = [Self::PreToolUse, Self::PostToolUse, Self::Stop];

    pub fn name(self) -> &'static str {
        match self {
            Self::PreToolUse => "sentra-pre-tool-use",
            Self::PostToolUse => "sentra-post-tool-use",
            Self::Stop => "sentra-stop",
        }
    }

    /// The events that the program is registered for, its main one first.
    pub fn events(self) -> &'static [EventName] {
        use EventName::*;
        match self {
            Self::PreToolUse => &[PreToolUse],
            Self::PostToolUse => &[PostToolUse, PostToolUseFailure],
            Self::Stop => &[Stop, SubagentStop, SessionEnd],
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Display, EnumString, IntoStaticStr)]
pub enum EventName {
    PreToolUse,
    PostToolUse,
    PostToolUseFailure,
    Stop,
    SubagentStop,
    SessionEnd,
}

/// One payload from the client.
#[derive(Debug, Clone)]
pub struct Event {
    pub name: EventName,
    pub fields: Map<String, Value>,
}

impl Event {
    pub fn parse(payload: &str) -> Option<Self> {
        let fields = json::leading_fields(payload);
        Some(Self { name: fields.get("hook_event_name")?.as_str()?.parse().ok()?, fields })
    }

    pub fn text(&self, field: &str) -> Option<&str> {
        self.fields.get(field)?.as_str()
    }

    pub fn session(&self) -> Option<SessionId> {
        self.text("session_id").map(|id| SessionId(id.to_owned()))
    }

    pub fn tool(&self) -> &str {
        self.text("tool_name").unwrap_or_default()
    }

    pub fn input(&self, field: &str) -> Option<&str> {
        self.fields.get("tool_input")?.get(field)?.as_str()
    }

    pub fn is_from_subagent(&self) -> bool {
        self.text("agent_id").is_some()
    }

    /// The file that the tool writes, if it is one that edits.
    pub fn edited_file(&self) -> Option<&str> {
        match self.tool() {
            "Write" | "Edit" | "MultiEdit" => self.input("file_path"),
            "NotebookEdit" => self.input("notebook_path"),
            _ => None,
        }
    }

    /// What the tool works on, for people to read.
    pub fn subject(&self) -> &str {
        const TELLING: [&str; 8] = [
            "command",
            "file_path",
            "notebook_path",
            "skill",
            "pattern",
            "url",
            "query",
            "description",
        ];
        TELLING.iter().find_map(|field| self.input(field)).unwrap_or_default()
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    Go,
    /// Go on, and let the model read this.
    Tell(String),
    /// End the conversation now.
    Halt(String),
}

impl Verdict {
    /// What a hook prints for the client.
    pub fn render(&self, event: EventName) -> String {
        let name: &str = event.into();
        let answer = match (self, event) {
            (Self::Go, _) | (_, EventName::SessionEnd) => return String::new(),
            (Self::Tell(text), EventName::Stop | EventName::SubagentStop) => {
                json!({ "decision": "block", "reason": text })
            }
            (Self::Tell(text), _) => {
                json!({ "hookSpecificOutput": { "hookEventName": name, "additionalContext": text } })
            }
            // Either half alone is not enough: the tool would run, or the model would go on.
            (Self::Halt(why), EventName::PreToolUse) => json!({
                "continue": false,
                "stopReason": why,
                "hookSpecificOutput": {
                    "hookEventName": name,
                    "permissionDecision": "deny",
                    "permissionDecisionReason": why,
                },
            }),
            (Self::Halt(why), _) => json!({ "continue": false, "stopReason": why }),
        };
        answer.to_string()
    }
}
