//! A step in the formats of the Messages API.

use serde_json::{Value, json};

use super::Step;

pub struct Message<'a> {
    pub id: String,
    model: &'a str,
    blocks: Vec<Value>,
    stop_reason: &'static str,
    usage: &'a Value,
}

impl<'a> Message<'a> {
    pub fn new(step: &'a Step, model: &'a str) -> Self {
        let text = (!step.text.is_empty()).then(|| json!({ "type": "text", "text": step.text }));
        let calls = step.calls.iter().map(|call| {
            let id = new_id("toolu");
            json!({ "type": "tool_use", "id": id, "name": call.tool, "input": call.input })
        });
        Self {
            id: step.message_id.clone().unwrap_or_else(|| new_id("msg")),
            model,
            blocks: text.into_iter().chain(calls).collect(),
            stop_reason: if step.calls.is_empty() { "end_turn" } else { "tool_use" },
            usage: &step.usage,
        }
    }

    pub fn whole(&self) -> Value {
        json!({
            "id": self.id,
            "type": "message",
            "role": "assistant",
            "model": self.model,
            "content": self.blocks,
            "stop_reason": self.stop_reason,
            "stop_sequence": null,
            "usage": self.usage,
        })
    }

    /// The stream up to the end of the last content block.
    pub fn content_events(&self) -> String {
        let mut start = self.whole();
        start["content"] = json!([]);
        start["stop_reason"] = Value::Null;
        // The real service does not know the count yet either.
        start["usage"]["output_tokens"] = json!(1);
        let mut events = event(json!({ "type": "message_start", "message": start }));
        events.extend(self.blocks.iter().enumerate().flat_map(block_events));
        events
    }

    pub fn closing_events(&self) -> String {
        let delta = event(json!({
            "type": "message_delta",
            "delta": { "stop_reason": self.stop_reason, "stop_sequence": null },
            "usage": self.usage,
        }));
        delta + &event(json!({ "type": "message_stop" }))
    }
}

pub fn error(kind: &str, message: &str) -> Value {
    json!({ "type": "error", "error": { "type": kind, "message": message } })
}

pub fn new_id(prefix: &str) -> String {
    format!("{prefix}_{}", uuid::Uuid::new_v4().simple())
}

fn block_events((index, block): (usize, &Value)) -> [String; 3] {
    let mut empty = block.clone();
    let delta = if block["type"] == "text" {
        empty["text"] = json!("");
        json!({ "type": "text_delta", "text": block["text"] })
    } else {
        empty["input"] = json!({});
        json!({ "type": "input_json_delta", "partial_json": block["input"].to_string() })
    };
    [
        json!({ "type": "content_block_start", "index": index, "content_block": empty }),
        json!({ "type": "content_block_delta", "index": index, "delta": delta }),
        json!({ "type": "content_block_stop", "index": index }),
    ]
    .map(event)
}

fn event(data: Value) -> String {
    format!("event: {}\ndata: {data}\n\n", data["type"].as_str().unwrap_or_default())
}
