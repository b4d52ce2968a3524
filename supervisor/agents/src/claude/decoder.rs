//! The model calls in Claude Code's stream, and what the client is doing between them.

use std::collections::BTreeSet;

use sentra_shared::ledger::Sighting;
use sentra_shared::session::Activity;
use sentra_shared::usage::{self, Totals, Usage};
use sentra_shared::version::ClientVersion;
use serde_json::Value;

use super::stream;
use crate::adapter::{Decoded, Decoder, Status};

#[derive(Default)]
pub struct StreamDecoder {
    status: Status,
    subagents: BTreeSet<String>,
    current: Option<String>,
    /// It still says that it is requesting then, but sends nothing.
    is_shutting_down: bool,
}

impl Decoder for StreamDecoder {
    fn decode(&mut self, line: &[u8]) -> Decoded {
        let event = stream::parse(line);
        let written_at = ["written_at", "timestamp"]
            .iter()
            .find_map(|field| event[field].as_str()?.parse().ok());
        Decoded { event: stream::meaning(&event), call: self.call_in(&event), written_at }
    }

    fn status(&self) -> &Status {
        &self.status
    }
}

impl StreamDecoder {
    fn call_in(&mut self, event: &Value) -> Option<(Sighting, Vec<String>)> {
        let (inner, is_main) = (&event["event"], !event["parent_tool_use_id"].is_string());
        let mut tool_uses = Vec::new();
        let kinds = (event["type"].as_str(), inner["type"].as_str().or(event["subtype"].as_str()));
        let sighting = match kinds {
            (Some("stream_event"), Some("message_start")) => {
                self.current = usage::name(&inner["message"]["id"]);
                if is_main {
                    self.status.activity = Activity::Calling;
                }
                Sighting { is_final: false, ..Sighting::of_message(&inner["message"])? }
            }
            (Some("stream_event"), Some("message_delta")) => {
                let id = usage::name(&event["api_message_id"]).or(self.current.clone())?;
                Sighting { id, model: None, usage: Usage::read(&inner["usage"]), is_final: true }
            }
            (Some("assistant"), _) => {
                let blocks = event["message"]["content"].as_array().into_iter().flatten();
                tool_uses.extend(blocks.filter_map(|block| usage::name(&block["id"])));
                Sighting::of_message(&event["message"])?
            }
            (kind, subtype) => {
                self.follow(event, kind, subtype);
                return None;
            }
        };
        if sighting.is_final && is_main {
            let asks_for_tools = [&inner["delta"], &event["message"]]
                .iter()
                .any(|part| part["stop_reason"] == "tool_use");
            self.status.activity =
                if asks_for_tools { Activity::UsingTools } else { Activity::Finishing };
        }
        Some((sighting, tool_uses))
    }

    fn follow(&mut self, event: &Value, kind: Option<&str>, subtype: Option<&str>) {
        let status = &mut self.status;
        match (kind, subtype) {
            (Some("system"), Some("init")) => {
                status.model = usage::name(&event["model"]);
                let version = event["claude_code_version"].as_str().and_then(ClientVersion::parse);
                status.counts_from_zero =
                    version.is_some_and(|version| version < ClientVersion::CARRIES_TOTALS);
            }
            (Some("system"), Some("status"))
                if event["status"] == "requesting" && !self.is_shutting_down =>
            {
                status.activity = Activity::Calling
            }
            (Some("system"), Some("task_started")) if event["task_type"] != "local_bash" => {
                self.subagents.extend(usage::name(&event["task_id"]))
            }
            // One that was stopped may have had a call under way, so it stays in the set.
            (Some("system"), Some("task_notification")) if event["status"] == "completed" => {
                self.subagents.retain(|id| event["task_id"] != **id);
            }
            (Some("user"), _) => {
                let result = event["message"]["content"][0]["content"].as_str();
                self.is_shutting_down =
                    result.is_some_and(|text| text.contains("while Claude Code was shutting down"));
            }
            (Some("result"), _) => {
                status.activity = Activity::Finishing;
                if let Some(totals) = Totals::read(&event["modelUsage"]) {
                    status.reported.get_or_insert_default().merge(&totals);
                }
            }
            _ => {}
        }
        status.has_subagents = !self.subagents.is_empty();
    }
}
