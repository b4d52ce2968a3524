//! What one line of a transcript says about cost.

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::call_id::{CallIds, Marks};
use crate::ledger::Sighting;
use crate::quote::Quote;
use crate::usage::{Totals, Usage};

pub enum Line {
    Reply(Reply),
    /// The client's count of the whole conversation, when that count began, and its own prices.
    Count(Totals, Option<u64>, Vec<Quote>),
    Other,
}

pub struct Reply {
    pub sighting: Sighting,
    pub at: Option<DateTime<Utc>>,
    pub tool_uses: Vec<String>,
    /// Another conversation made the call, and this one began as a copy of that.
    pub is_inherited: bool,
}

/// Each block of a reply has a line that repeats its usage, so the last one is remembered.
#[derive(Default)]
pub struct Decoder {
    /// To be kept, for a file that is read on later.
    pub ids: CallIds,
    usage_text: String,
    usage: Option<Usage>,
}

/// Fields that are not named here are passed over without being decoded.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Fields<'a> {
    #[serde(rename = "type")]
    kind: Option<String>,
    timestamp: Option<Value>,
    session_id: Option<String>,
    request_session_id: Option<String>,
    #[serde(borrow)]
    message: Option<Message<'a>>,
    model_usage: Option<Value>,
    start_time: Option<Value>,
    has_unknown_model_cost: Option<Value>,
    #[serde(borrow)]
    uuid: Option<&'a RawValue>,
    #[serde(borrow)]
    request_ref: Option<&'a RawValue>,
    #[serde(borrow)]
    request_id: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct Message<'a> {
    #[serde(default)]
    id: Value,
    #[serde(default)]
    model: Value,
    #[serde(default)]
    stop_reason: Value,
    #[serde(borrow)]
    usage: Option<&'a RawValue>,
    #[serde(borrow)]
    content: Option<&'a RawValue>,
}

impl Decoder {
    pub fn resuming(ids: CallIds) -> Self {
        Self { ids, ..Self::default() }
    }

    /// `None` if it is not a line that the client could have written.
    pub fn read(&mut self, line: &[u8]) -> Option<Line> {
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let as_it_is = str::from_utf8(line).ok().and_then(|line| self.decode(line));
        as_it_is.or_else(|| self.decode(&crate::json::tame(line, 4096)))
    }

    fn decode(&mut self, line: &str) -> Option<Line> {
        let fields: Fields = serde_json::from_str(line).ok()?;
        if fields.kind.as_deref() == Some("cost-state") {
            let origin = fields.start_time.and_then(|time| time.as_u64());
            let usage = fields.model_usage.unwrap_or_default();
            let knows_all = fields.has_unknown_model_cost.is_some_and(|unknown| unknown == false);
            let count = |totals| Line::Count(totals, origin, Quote::read(&usage, |_| knows_all));
            return Some(Totals::read(&usage).map_or(Line::Other, count));
        }
        let Some(Message { id, model, stop_reason, usage: Some(usage), content }) = fields.message
        else {
            return Some(Line::Other);
        };
        if usage.get() != self.usage_text {
            let value: Value = serde_json::from_str(usage.get()).ok()?;
            self.usage = value.is_object().then(|| Usage::read(&value));
            usage.get().clone_into(&mut self.usage_text);
        }
        let usage = self.usage.clone();
        let Some(mut sighting) =
            usage.and_then(|usage| Sighting::of(&id, &model, &stop_reason, usage))
        else {
            return Some(Line::Other);
        };
        let requests = [fields.request_ref, fields.request_id].map(text);
        self.ids.identify(&mut sighting, Marks { line: text(fields.uuid), requests });
        let at = fields.timestamp.and_then(|time| time.as_str()?.parse().ok());
        Some(Line::Reply(Reply {
            sighting,
            at: at.filter(|at| *at > DateTime::<Utc>::UNIX_EPOCH),
            tool_uses: content.map(tool_uses).unwrap_or_default(),
            is_inherited: fields
                .request_session_id
                .is_some_and(|asker| Some(asker) != fields.session_id),
        }))
    }
}

/// Of a string that needs no decoding, as an id does not.
fn text(value: Option<&RawValue>) -> Option<&str> {
    value?.get().strip_prefix('"')?.strip_suffix('"').filter(|text| !text.is_empty())
}

fn tool_uses(content: &RawValue) -> Vec<String> {
    #[derive(Deserialize)]
    struct Block {
        id: Option<String>,
    }
    // A person's message is text, and the model's a list.
    let blocks: Vec<Block> = serde_json::from_str(content.get()).unwrap_or_default();
    blocks.into_iter().filter_map(|block| block.id).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_reply_gets_its_own_usage_whatever_came_before_it() {
        let mut decoder = Decoder::default();
        let outputs =
            [r#"{"output_tokens":1}"#, r#"{"output_tokens":1}"#, "7", r#"{"output_tokens":2}"#]
                .map(|usage| format!(r#"{{"message":{{"id":"m","usage":{usage}}}}}"#))
                .map(|line| match decoder.read(line.as_bytes()).unwrap() {
                    Line::Reply(reply) => Some(reply.sighting.usage.tokens.output_tokens),
                    _ => None,
                });
        assert_eq!(outputs, [Some(1), Some(1), None, Some(2)]);
    }
}
