//! The client's `stream-json` output, reduced to what the supervisor acts on.

use chrono::DateTime;
use sentra_shared::json;
use sentra_shared::ledger::SYNTHETIC;
use sentra_shared::session::{ClientEvent, Denial, TurnResult};
use serde_json::Value;

use super::errors::{api_error, start_failure};
use super::permissions::WITHHELD_TOOLS;

const LONGEST_STRING: usize = 64 << 10;

pub fn parse(line: &[u8]) -> Value {
    json::leading_fields(&json::tame(line, LONGEST_STRING)).into()
}

pub fn meaning(event: &Value) -> ClientEvent {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let list = |value: &'_ Value| value.as_array().cloned().unwrap_or_default().into_iter();
    let message = &event["message"];
    let from_subagent = event["parent_tool_use_id"].is_string();
    match (event["type"].as_str(), event["subtype"].as_str()) {
        (Some("system"), Some("init")) => ClientEvent::Began,
        (Some("system"), Some("background_tasks_changed")) => {
            let (subagents, commands): (Vec<_>, Vec<_>) = list(&event["tasks"])
                .filter(|task| task["ambient"] != true)
                .partition(|task| calls_a_model(&text(&task["task_type"])));
            let commands = commands.iter().map(|task| text(&task["task_id"])).collect();
            ClientEvent::Background { subagents: subagents.len(), commands }
        }
        (Some("system"), Some("api_retry"))
            if [429, 529].iter().any(|status| event["error_status"] == *status) =>
        {
            ClientEvent::Retrying
        }
        (Some("rate_limit_event"), _) if event["rate_limit_info"]["status"] == "rejected" => {
            ClientEvent::Limit(
                event["rate_limit_info"]["resetsAt"]
                    .as_i64()
                    .and_then(|seconds| DateTime::from_timestamp(seconds.checked_add(1)?, 0)),
            )
        }
        (Some("assistant"), _) if from_subagent => ClientEvent::Other,
        (Some("assistant"), _) if message["model"] == SYNTHETIC => match event["error"].as_str() {
            Some(kind) => {
                ClientEvent::ApiError(api_error(kind, &text(&message["content"][0]["text"])))
            }
            None => ClientEvent::Other,
        },
        (Some("assistant"), _) => ClientEvent::Reply {
            words: list(&message["content"]).map(|block| text(&block["text"])).collect(),
            answer: list(&message["content"])
                .rfind(|block| block["name"] == "StructuredOutput")
                .map(|mut block| block["input"].take()),
        },
        (Some("user"), _)
            if list(&message["content"])
                .any(|block| block["type"] == "tool_result" && block["is_error"] != true) =>
        {
            ClientEvent::ToolWorked
        }
        (Some("user"), _) => {
            let mut errors = list(&message["content"]).filter(|block| block["is_error"] == true);
            errors
                .find_map(|block| missing_tool(block["content"].as_str()?))
                .map_or(ClientEvent::Other, ClientEvent::ToolMissing)
        }
        (Some("result"), subtype) => ClientEvent::Result(TurnResult {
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
            start_failure: event["startup_failure_reason"].as_str().map(start_failure),
            denials: list(&event["permission_denials"]).map(|each| denial(&each)).collect(),
        }),
        _ => ClientEvent::Other,
    }
}

fn denial(denial: &Value) -> Denial {
    let text = |field: &str| denial[field].as_str().unwrap_or_default();
    let subject = ["file_path", "notebook_path", "command", "url"]
        .iter()
        .find_map(|field| denial["tool_input"][field].as_str());
    let what = format!("{} {}", text("tool_name"), subject.unwrap_or_default());
    Denial { tool_use: Some(text("tool_use_id").to_owned()), what: what.trim().to_owned() }
}

/// The other background tasks are commands, monitors and the tools of MCP servers.
fn calls_a_model(task_type: &str) -> bool {
    ["agent", "teammate", "workflow"].iter().any(|kind| task_type.ends_with(kind))
}

/// A tool that settings deny outright is not reported as a denial, only in this error.
fn missing_tool(error: &str) -> Option<String> {
    let (_, rest) = error.split_once("No such tool available: ")?;
    let name: String = rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let is_needed = ["Bash", "Edit", "Write"].contains(&name.as_str()) || rest.contains("disabled");
    (is_needed && !WITHHELD_TOOLS.contains(&name.as_str())).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> ClientEvent {
        meaning(&parse(line.as_bytes()))
    }

    #[test]
    fn a_success_that_is_an_error_is_no_success() {
        let said =
            read(r#"{"type":"result","subtype":"success","is_error":true,"result":"API Error"}"#);
        assert_eq!(
            said,
            ClientEvent::Result(TurnResult { text: "API Error".into(), ..TurnResult::default() })
        );
    }

    #[test]
    fn a_background_command_is_not_a_subagent() {
        let tasks = r#"[{"task_type":"local_bash","task_id":"a"},{"task_type":"local_agent"},
            {"task_type":"monitor_ws","task_id":"b"},{"task_type":"local_agent","ambient":true}]"#;
        let line =
            format!(r#"{{"type":"system","subtype":"background_tasks_changed","tasks":{tasks}}}"#);
        let commands = vec!["a".into(), "b".into()];
        assert_eq!(read(&line), ClientEvent::Background { subagents: 1, commands });
    }

    #[test]
    fn anything_else_means_nothing() {
        for line in ["", "warning", "[1]", r#"{"type":7}"#, r#"{"type":"user","message":3}"#] {
            assert_eq!(read(line), ClientEvent::Other);
        }
    }
}
