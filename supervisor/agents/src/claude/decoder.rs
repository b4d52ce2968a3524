//! The model calls in Claude Code's stream, and what the client is doing between them.

use std::collections::BTreeSet;

use sentra_shared::call_id::{CallIds, Marks};
use sentra_shared::ledger::Sighting;
use sentra_shared::quote::Quote;
use sentra_shared::session::Activity;
use sentra_shared::usage::{self, Totals, Usage};
use sentra_shared::version::ClientVersion;
use serde_json::Value;

use super::answer::Answer;
use super::stream;
use crate::adapter::{Decoded, Decoder, Status};

#[derive(Default)]
pub struct StreamDecoder {
    status: Status,
    subagents: BTreeSet<String>,
    ids: CallIds,
    /// It has begun, and has not ended.
    answer: Option<Answer>,
    /// It still says that it is requesting then, but sends nothing.
    is_shutting_down: bool,
}

impl Decoder for StreamDecoder {
    fn decode(&mut self, line: &[u8]) -> Decoded {
        let event = stream::parse(line);
        let written_at = ["written_at", "timestamp"]
            .iter()
            .find_map(|field| event[field].as_str()?.parse().ok());
        let cut = if self.leaves_answer(&event) { self.end() } else { None };
        let call = self.call_in(&event);
        self.status.is_streaming = self.answer.is_some();
        Decoded { event: stream::meaning(&event), call, cut, written_at }
    }

    fn end(&mut self) -> Option<Sighting> {
        let estimate = self.answer.as_ref().map(Answer::estimate);
        let sighting = self.sighting_of_answer(None);
        self.answer = None;
        self.ids.end_call();
        let mut sighting = sighting?;
        (self.status.has_cut_call, self.status.is_retrying) = (true, true);
        let output = &mut sighting.usage.tokens.output_tokens;
        *output = estimate?.max(*output);
        Some(sighting)
    }

    fn status(&self) -> &Status {
        &self.status
    }
}

fn kinds(event: &Value) -> (Option<&str>, Option<&str>) {
    (event["type"].as_str(), event["event"]["type"].as_str().or(event["subtype"].as_str()))
}

fn is_main(event: &Value) -> bool {
    !event["parent_tool_use_id"].is_string()
}

impl StreamDecoder {
    pub fn after(message_id: &str) -> Self {
        Self { ids: CallIds::after(message_id), ..Self::default() }
    }

    /// Whether the main agent's last answer is over, whole or not.
    fn leaves_answer(&self, event: &Value) -> bool {
        let is_another = |answer: &Answer| {
            usage::name(&event["message"]["id"]).is_some_and(|id| id != answer.start.id)
        };
        is_main(event)
            && match kinds(event) {
                (Some("stream_event"), Some("message_start")) | (Some("result"), _) => true,
                (Some("stream_event"), Some("message_stop")) => self.answer.is_some(),
                (Some("system"), Some("status")) => event["status"] == "requesting",
                (Some("assistant"), _) => self.answer.as_ref().is_some_and(is_another),
                _ => false,
            }
    }

    /// The answer as it began, under its id in the ledger. `line` is that of its first block.
    fn sighting_of_answer(&mut self, line: Option<&str>) -> Option<Sighting> {
        let answer = self.answer.as_mut()?;
        let mut sighting = answer.start.clone();
        if answer.id.is_none() {
            let line = line.or(answer.line.as_deref());
            self.ids.identify(&mut sighting, Marks { line, ..Marks::default() });
        }
        sighting.id.clone_from(answer.id.get_or_insert(sighting.id.clone()));
        Some(sighting)
    }

    fn call_in(&mut self, event: &Value) -> Option<(Sighting, Vec<String>)> {
        let (inner, line) = (&event["event"], event["uuid"].as_str());
        let mut tool_uses = Vec::new();
        let sighting = match kinds(event) {
            // A subagent's call counts as seen only once its transcript has it, with its true count.
            (Some("assistant"), _) if !is_main(event) => {
                let sighting = Sighting::of_message(&event["message"])?;
                return (!self.ids.is_ambiguous(&sighting.id)).then_some((sighting, tool_uses));
            }
            (Some("stream_event"), _) if !is_main(event) => return None,
            (Some("stream_event"), Some("message_start")) => {
                self.status.activity = Activity::Calling;
                let start =
                    Sighting { is_final: false, ..Sighting::of_message(&inner["message"])? };
                let is_known = !self.ids.is_ambiguous(&start.id);
                self.answer = Some(Answer::new(start, line.map(str::to_owned)));
                is_known.then(|| self.sighting_of_answer(None))??
            }
            (Some("stream_event"), Some("content_block_delta")) => {
                self.answer.as_mut()?.grow(&inner["delta"]);
                return None;
            }
            (Some("stream_event"), Some("message_delta")) => {
                let mut sighting = self.sighting_of_answer(None)?;
                sighting.usage.merge(Usage::read(&inner["usage"]));
                sighting.is_final = inner["delta"]["stop_reason"].is_string();
                sighting
            }
            (Some("assistant"), _) => {
                let blocks = event["message"]["content"].as_array().into_iter().flatten();
                tool_uses.extend(blocks.filter_map(|block| usage::name(&block["id"])));
                let mut sighting = Sighting::of_message(&event["message"])?;
                if let Some(streamed) = self.sighting_of_answer(line) {
                    sighting.id = streamed.id;
                } else {
                    let requests = [None, event["request_id"].as_str()];
                    self.ids.identify(&mut sighting, Marks { line, requests });
                }
                sighting
            }
            (kind, subtype) => {
                self.follow(event, kind, subtype);
                return None;
            }
        };
        if sighting.is_final {
            let asks_for_tools = [&inner["delta"], &event["message"]]
                .iter()
                .any(|part| part["stop_reason"] == "tool_use");
            self.status.activity =
                if asks_for_tools { Activity::UsingTools } else { Activity::Finishing };
            (self.answer, self.status.is_retrying) = (None, false);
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
                    // It prices a model that it does not know as its default one.
                    let is_known = |usage: &Value| {
                        ["list", "managed"].iter().any(|basis| usage["costBasis"] == *basis)
                    };
                    status.quotes = Quote::read(&event["modelUsage"], is_known);
                }
            }
            _ => {}
        }
        status.has_subagents = !self.subagents.is_empty();
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Line N has the id N. `start` and `block` may name a message, and `text` is 10 tokens long.
    fn line(number: usize, word: &str) -> Value {
        let (word, id) = word.split_once(':').unwrap_or((word, "the-same-long-id"));
        let message = json!({ "id": id, "model": "m", "usage": { "output_tokens": 1 } });
        let streamed = |event| json!({ "type": "stream_event", "event": event });
        let delta = |delta| streamed(json!({ "type": "content_block_delta", "delta": delta }));
        let mut line = match word {
            "ask" => json!({ "type": "system", "subtype": "status", "status": "requesting" }),
            "start" => streamed(json!({ "type": "message_start", "message": message })),
            "text" => delta(json!({ "text": "so ".repeat(10) })),
            "think" => delta(json!({ "thinking": "", "estimated_tokens": 500 })),
            "block" => json!({ "type": "assistant", "message": message }),
            "end" => streamed(json!({
                "type": "message_delta", "delta": { "stop_reason": "end_turn" }, "usage": { "output_tokens": 7 },
            })),
            _ => streamed(json!({ "type": "message_stop" })),
        };
        line["uuid"] = number.to_string().into();
        line
    }

    #[test]
    fn each_call_has_its_own_id_and_a_cut_one_has_an_estimate() {
        let cases = [
            ("ask start text block end stop", "=7", false),
            ("start block block end ask start block block end", "=7 ~6=7", false),
            ("start text think", "=510", true),
            ("start text stop start block end", "=10 ~4=7", true),
            ("start text start text", "=10 ~2=10", true),
            ("start text ask block", "=10 ~3=1", true),
            ("start text block:another-long-message", "another-long-message=1 =10", true),
            ("start:s block:s end start:s end", "s~1=7 s~3=7", false),
        ];
        for (words, expected, has_cut_call) in cases {
            let (mut decoder, mut seen) = (StreamDecoder::default(), Vec::new());
            for (number, word) in words.split(' ').enumerate() {
                let Decoded { call, cut, .. } =
                    decoder.decode(line(number, word).to_string().as_bytes());
                seen.extend(cut.into_iter().chain(call.map(|(call, _)| call)));
            }
            seen.extend(decoder.end());
            let last: std::collections::BTreeMap<_, _> =
                seen.into_iter().map(|call| (call.id, call.usage.tokens.output_tokens)).collect();
            let calls: Vec<_> = last.iter().map(|(id, output)| format!("{id}={output}")).collect();
            assert_eq!(calls.join(" ").replace("the-same-long-id", ""), expected, "{words}");
            assert_eq!(decoder.status().has_cut_call, has_cut_call, "{words}");
        }
    }
}
