//! What passes between Claude Code, a hook program and the supervisor.
//!
//! A request is one line, with an attempt's token or else a `Caller`, then the client's payload. The reply is what the
//! hook prints, then a newline, so that an empty verdict differs from no answer.

use std::collections::VecDeque;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use strum::{Display, EnumString, IntoStaticStr};

use crate::id::SessionId;
use crate::json;
use crate::state::Phase;
use crate::version::ClientVersion;

pub const SOCKET_VARIABLE: &str = "SENTRA_HOOK_SOCKET";
pub const TOKEN_VARIABLE: &str = "SENTRA_HOOK_TOKEN";

/// A longer string in a payload loses its middle.
pub const LONGEST_STRING: usize = 64 << 10;
/// A longer request loses its last fields.
pub const LONGEST_REQUEST: usize = 1 << 20;

/// Seconds that the client gives a hook. They answer well before, since one that is killed lets
/// the tool run.
pub const TIMEOUT: u32 = 60;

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

    /// Those of `events` that are safe to name to this client. One that does not say is taken as new.
    pub fn events_for(self, version: Option<ClientVersion>) -> impl Iterator<Item = EventName> {
        let takes_any =
            version.is_none_or(|version| version >= ClientVersion::TOLERATES_UNKNOWN_EVENTS);
        let came_later = |event: &EventName| {
            matches!(
                event,
                EventName::PostToolUseFailure | EventName::PostToolBatch | EventName::SessionEnd
            )
        };
        self.events().iter().copied().filter(move |event| takes_any || !came_later(event))
    }

    /// The events that the program is registered for, its main one first.
    pub fn events(self) -> &'static [EventName] {
        use EventName::*;
        match self {
            Self::PreToolUse => &[PreToolUse],
            Self::PostToolUse => &[PostToolUse, PostToolUseFailure, PostToolBatch],
            Self::Stop => &[Stop, SubagentStop, SessionEnd],
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Display, EnumString, IntoStaticStr)]
pub enum EventName {
    PreToolUse,
    PostToolUse,
    PostToolUseFailure,
    /// The last thing before the next model call, even if no tool could run. It is only a gate.
    PostToolBatch,
    Stop,
    SubagentStop,
    SessionEnd,
}

/// Where a hook of a conversation started by hand was called from, and when.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Caller {
    pub folder: String,
    /// False if the client did not name that folder, so the payload's is the better one.
    pub is_project_folder: bool,
    /// The client's process.
    pub pid: i32,
    /// Microseconds since 1970.
    pub at: i64,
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
        crate::usage::name(self.fields.get("session_id")?).map(SessionId)
    }

    pub fn tool(&self) -> &str {
        self.text("tool_name").unwrap_or_default()
    }

    /// The id of its use of a tool, or of the first in its batch.
    pub fn tool_use(&self) -> Option<&str> {
        self.text("tool_use_id")
            .or_else(|| self.fields.get("tool_calls")?[0]["tool_use_id"].as_str())
    }

    pub fn input(&self, field: &str) -> Option<&str> {
        self.fields.get("tool_input")?.get(field)?.as_str()
    }

    /// The phase that this event starts by calling its skill.
    pub fn named_phase(&self) -> Option<Phase> {
        self.input("skill").filter(|_| self.tool() == "Skill").and_then(Phase::of_skill)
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

/// The latest payloads, since two settings files can register one hook twice.
#[derive(Debug, Default)]
pub struct Repeats(VecDeque<u64>);

impl Repeats {
    const REMEMBERED: usize = 64;

    pub fn is_new(&mut self, payload: &str) -> bool {
        let mark = BuildHasherDefault::<DefaultHasher>::default().hash_one(payload);
        let is_new = !self.0.contains(&mark);
        if is_new {
            self.0.push_front(mark);
            self.0.truncate(Self::REMEMBERED);
        }
        is_new
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    Go,
    /// Go on, and let the model read this.
    Tell(String),
    /// Go on, and show this to the person.
    Warn(String),
    /// Do not run this tool, and tell the model why.
    Refuse(String),
    /// End the conversation now.
    Halt(String),
}

impl Verdict {
    /// What a hook prints for the client.
    pub fn render(&self, event: EventName) -> String {
        let name: &str = event.into();
        let denial = |why: &str| json!({ "hookEventName": name, "permissionDecision": "deny", "permissionDecisionReason": why });
        let answer = match (self, event) {
            (Self::Go, _) | (_, EventName::SessionEnd) => return String::new(),
            (Self::Warn(text), _) => json!({ "systemMessage": text }),
            (Self::Tell(text), EventName::Stop | EventName::SubagentStop) => {
                json!({ "decision": "block", "reason": text })
            }
            (Self::Tell(text), _) => {
                json!({ "hookSpecificOutput": { "hookEventName": name, "additionalContext": text } })
            }
            (Self::Refuse(why), _) => json!({ "hookSpecificOutput": denial(why) }),
            // Either half alone is not enough: the tool would run, or the model would go on.
            (Self::Halt(why), EventName::PreToolUse) => {
                json!({ "continue": false, "stopReason": why, "hookSpecificOutput": denial(why) })
            }
            (Self::Halt(why), _) => json!({ "continue": false, "stopReason": why }),
        };
        answer.to_string()
    }
}
