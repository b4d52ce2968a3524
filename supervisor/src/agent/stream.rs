//! The client's `stream-json` output, reduced to what the supervisor acts on.

use std::path::Path;
use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_shared::json;
use sentra_shared::ledger::SYNTHETIC;
use sentra_shared::text::tail;
use serde_json::Value;

/// How long a client may stay after its result, as it does while a background command runs.
pub const LINGER: Duration = Duration::from_secs(3);
const LONGEST_STRING: usize = 64 << 10;

#[derive(Debug, PartialEq)]
pub enum Said {
    /// A turn has begun, so the client has the conversation on disk.
    Began,
    Words(String),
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum ApiError {
    RateLimit,
    #[strum(serialize = "server_error", serialize = "overloaded")]
    ServerError,
    AuthenticationFailed,
    BillingError,
    Unknown,
}

#[derive(Debug, Default, PartialEq)]
pub struct TurnResult {
    pub succeeded: bool,
    /// The agent's last words, or the error.
    pub text: String,
    /// The answer in the shape that was asked for, if one was.
    pub structured: Option<Value>,
    /// A hook ended the turn.
    pub halted: bool,
    pub conversation_unknown: bool,
    pub http_status: Option<u64>,
    pub denials: Vec<Denial>,
}

#[derive(Debug, PartialEq)]
pub struct Denial {
    pub tool_use: String,
    /// The tool, and the file if it has one.
    pub what: String,
}

pub fn parse(line: &[u8]) -> Value {
    json::leading_fields(&json::tame(line, LONGEST_STRING)).into()
}

pub fn meaning(event: &Value) -> Said {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let list = |value: &'_ Value| value.as_array().cloned().unwrap_or_default().into_iter();
    let message = &event["message"];
    let from_subagent = event["parent_tool_use_id"].is_string();
    match (event["type"].as_str(), event["subtype"].as_str()) {
        (Some("system"), Some("init")) => Said::Began,
        (Some("system"), Some("background_tasks_changed")) => Said::Subagents(
            list(&event["tasks"]).filter(|task| task["task_type"] != "local_bash").count(),
        ),
        (Some("system"), Some("api_retry"))
            if [429, 529].iter().any(|status| event["error_status"] == *status) =>
        {
            Said::Retrying
        }
        (Some("rate_limit_event"), _) if event["rate_limit_info"]["status"] == "rejected" => {
            Said::Limit(
                event["rate_limit_info"]["resetsAt"]
                    .as_i64()
                    .and_then(|seconds| DateTime::from_timestamp(seconds.checked_add(1)?, 0)),
            )
        }
        (Some("assistant"), _) if from_subagent => Said::Other,
        (Some("assistant"), _) if message["model"] == SYNTHETIC => match event["error"].as_str() {
            Some(kind) => Said::ApiError(kind.parse().unwrap_or(ApiError::Unknown)),
            None => Said::Other,
        },
        (Some("assistant"), _) => {
            Said::Words(list(&message["content"]).map(|block| text(&block["text"])).collect())
        }
        (Some("user"), _)
            if list(&message["content"])
                .any(|block| block["type"] == "tool_result" && block["is_error"] != true) =>
        {
            Said::ToolWorked
        }
        (Some("user"), _) => {
            let mut errors = list(&message["content"]).filter(|block| block["is_error"] == true);
            errors
                .find_map(|block| missing_tool(block["content"].as_str()?))
                .map_or(Said::Other, Said::ToolMissing)
        }
        (Some("result"), subtype) => Said::Result(TurnResult {
            succeeded: subtype == Some("success") && event["is_error"] == false,
            text: match event["result"].as_str() {
                Some(words) => words.to_owned(),
                None => {
                    list(&event["errors"]).map(|error| text(&error)).collect::<Vec<_>>().join("\n")
                }
            },
            structured: event.get("structured_output").filter(|answer| !answer.is_null()).cloned(),
            http_status: event["api_error_status"].as_u64(),
            halted: event["terminal_reason"] == "hook_stopped",
            conversation_unknown: event["startup_failure_reason"] == "resume_target_not_found",
            denials: list(&event["permission_denials"])
                .map(|denial| Denial {
                    tool_use: text(&denial["tool_use_id"]),
                    what: format!(
                        "{} {}",
                        text(&denial["tool_name"]),
                        text(&denial["tool_input"]["file_path"])
                    )
                    .trim()
                    .to_owned(),
                })
                .collect(),
        }),
        _ => Said::Other,
    }
}

/// The end of what a client wrote to stderr.
pub fn complaint(errors: &Path) -> String {
    let bytes = std::fs::read(errors).unwrap_or_default();
    tail(String::from_utf8_lossy(&bytes).trim(), 2000).into_owned()
}

/// Whether the client would neither begin the conversation nor go on with it.
pub fn is_refusal(result: Option<&TurnResult>, complaint: &str) -> bool {
    match result {
        Some(result) => result.conversation_unknown,
        None => ["is already in use", "No conversation found"]
            .iter()
            .any(|words| complaint.contains(words)),
    }
}

/// A tool that settings deny outright is not reported as a denial, only in this error.
fn missing_tool(error: &str) -> Option<String> {
    let (_, rest) = error.split_once("No such tool available: ")?;
    let name: String = rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let is_needed = ["Bash", "Edit", "Write"].contains(&name.as_str()) || rest.contains("disabled");
    is_needed.then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Said {
        meaning(&parse(line.as_bytes()))
    }

    #[test]
    fn a_success_that_is_an_error_is_no_success() {
        let said =
            read(r#"{"type":"result","subtype":"success","is_error":true,"result":"API Error"}"#);
        assert_eq!(
            said,
            Said::Result(TurnResult { text: "API Error".into(), ..TurnResult::default() })
        );
    }

    #[test]
    fn a_background_command_is_not_a_subagent() {
        let tasks = r#"[{"task_type":"local_bash"},{"task_type":"local_agent"}]"#;
        let line =
            format!(r#"{{"type":"system","subtype":"background_tasks_changed","tasks":{tasks}}}"#);
        assert_eq!(read(&line), Said::Subagents(1));
    }

    #[test]
    fn anything_else_means_nothing() {
        for line in ["", "warning", "[1]", r#"{"type":7}"#, r#"{"type":"user","message":3}"#] {
            assert_eq!(read(line), Said::Other);
        }
    }
}
