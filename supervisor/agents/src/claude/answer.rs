//! An answer of the main agent while it streams.

use sentra_shared::ledger::Sighting;
use serde_json::Value;

/// As in the client's own estimate, which shows only when it exits.
const BYTES_PER_TOKEN: u64 = 3;
/// No answer is longer, whatever its stream claims.
const MOST_TOKENS: u64 = 1 << 20;

pub struct Answer {
    /// As it began, under its message id.
    pub start: Sighting,
    /// The client's id of the line that began it.
    pub line: Option<String>,
    /// Its id in the ledger, once that is known.
    pub id: Option<String>,
    bytes: u64,
    hidden_tokens: u64,
}

impl Answer {
    pub fn new(start: Sighting, line: Option<String>) -> Self {
        Self { start, line, id: None, bytes: 0, hidden_tokens: 0 }
    }

    /// Takes in the `delta` of a content block. Thinking that is withheld comes as a count.
    pub fn grow(&mut self, delta: &Value) {
        match delta["estimated_tokens"].as_u64() {
            Some(tokens) => self.hidden_tokens = self.hidden_tokens.saturating_add(tokens),
            None => {
                let texts = ["text", "partial_json", "thinking"].map(|field| delta[field].as_str());
                self.bytes += texts.into_iter().flatten().map(str::len).sum::<usize>() as u64;
            }
        }
    }

    /// Of its output so far.
    pub fn estimate(&self) -> u64 {
        (self.bytes / BYTES_PER_TOKEN).saturating_add(self.hidden_tokens).min(MOST_TOKENS)
    }
}
