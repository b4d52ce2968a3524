//! Transcripts as Claude Code writes them, for cases that the scripted model cannot bring about.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::world::World;

/// A reply's line. Its usage is 1,000 tokens in and 200 out, less what `usage` replaces.
pub fn reply(id: &str, model: &str, usage: Value) -> Value {
    let mut all = json!({ "input_tokens": 1000, "output_tokens": 200 });
    all.as_object_mut().unwrap().extend(usage.as_object().cloned().unwrap());
    json!({
        "type": "assistant",
        "timestamp": "2026-01-15T12:00:00.000Z",
        "message": { "id": id, "model": model, "content": [], "stop_reason": "end_turn", "usage": all },
    })
}

pub fn cost_state(origin: u64, model: &str, input: u64, output: u64) -> Value {
    json!({ "type": "cost-state", "startTime": origin, "modelUsage": { model: { "inputTokens": input, "outputTokens": output } } })
}

impl World {
    /// Writes a conversation that began in the repository.
    pub fn transcript(&self, session: &str, lines: &[Value]) -> PathBuf {
        let path = self.root.join(format!("home/.claude/projects/shop/{session}.jsonl"));
        let opening = json!({ "type": "user", "cwd": self.repo, "message": { "content": "Mind the \"usage\"." } });
        self.write(
            &path,
            &[&opening]
                .into_iter()
                .chain(lines)
                .map(|line| format!("{line}\n"))
                .collect::<String>(),
        );
        path
    }
}
