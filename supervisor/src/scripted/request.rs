//! A request to the Messages API, as a script sees it.

use std::sync::Arc;
use std::time::Instant;

use serde_json::Value;

#[derive(Debug, Clone)]
pub struct Request {
    body: Arc<Value>,
    arrived: Instant,
}

impl Request {
    pub(super) fn new(body: Value) -> Self {
        Self { body: Arc::new(body), arrived: Instant::now() }
    }

    pub fn body(&self) -> &Value {
        &self.body
    }

    pub fn arrived(&self) -> Instant {
        self.arrived
    }

    pub fn model(&self) -> &str {
        self.body["model"].as_str().unwrap_or_default()
    }

    /// How many times the model has spoken in this conversation.
    pub fn turn(&self) -> usize {
        self.messages().iter().filter(|message| is_answer(message)).count()
    }

    /// The system prompt and every message, tool results included.
    pub fn text(&self) -> String {
        text_of(std::iter::once(&self.body["system"]).chain(self.messages()))
    }

    /// The first user message, with whatever the client added to it.
    pub fn opening(&self) -> String {
        text_of(self.messages().iter().find(|message| message["role"] == "user"))
    }

    /// All that the model was told since it last spoke: tool results, or a new user message.
    pub fn latest(&self) -> String {
        text_of(self.messages().rsplit(is_answer).next().unwrap_or_default())
    }

    pub(super) fn offers_tools(&self) -> bool {
        self.body["tools"].as_array().is_some_and(|tools| !tools.is_empty())
    }

    pub(super) fn wants_stream(&self) -> bool {
        self.body["stream"] == true
    }

    fn messages(&self) -> &[Value] {
        self.body["messages"].as_array().map_or(&[], Vec::as_slice)
    }
}

fn is_answer(message: &Value) -> bool {
    message["role"] == "assistant"
}

fn text_of<'a>(parts: impl IntoIterator<Item = &'a Value>) -> String {
    let mut found = Vec::new();
    parts.into_iter().for_each(|part| collect_text(part, &mut found));
    found.join("\n")
}

/// The JSON parser's own limit on nesting bounds this recursion.
fn collect_text<'a>(part: &'a Value, found: &mut Vec<&'a str>) {
    match part {
        Value::String(text) => found.push(text),
        Value::Array(parts) => parts.iter().for_each(|part| collect_text(part, found)),
        Value::Object(_) => {
            collect_text(&part["text"], found);
            collect_text(&part["content"], found);
        }
        _ => {}
    }
}
