//! One answer of the scripted model.

use std::time::Duration;

use serde_json::{Value, json};

/// One use of a tool.
#[derive(Debug, Clone)]
pub struct Call {
    pub tool: String,
    pub input: Value,
}

#[derive(Debug, Clone)]
pub(super) struct HttpError {
    pub status: u16,
    pub kind: String,
}

#[derive(Debug, Clone)]
#[must_use]
pub struct Step {
    /// What the model says, or the message of the error.
    pub(super) text: String,
    pub(super) calls: Vec<Call>,
    pub(super) error: Option<HttpError>,
    pub(super) usage: Value,
    pub(super) delay: Duration,
    pub(super) pause: Duration,
    pub(super) is_cut: bool,
    pub(super) message_id: Option<String>,
    pub(super) headers: Vec<(String, String)>,
}

/// What the model answers when it has no script, or has come to the end of one.
impl Default for Step {
    fn default() -> Self {
        say("Done.")
    }
}

impl Step {
    /// The tools that this step uses. A step with none ends the agent's turn.
    pub fn calls(&self) -> &[Call] {
        &self.calls
    }

    /// Sets the text that comes before the tool calls.
    pub fn saying(self, text: impl Into<String>) -> Self {
        Self { text: text.into(), ..self }
    }

    /// Sets these fields of the reported `usage`, which starts at 1000 tokens in and 200 out.
    pub fn usage(mut self, fields: Value) -> Self {
        for (name, value) in fields.as_object().into_iter().flatten() {
            self.usage[name] = value.clone();
        }
        self
    }

    /// Waits before the first byte. A client that leaves meanwhile is not billed.
    pub fn delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Waits between the last content block and `message_delta`, which has the true output count.
    pub fn pause(self, pause: Duration) -> Self {
        Self { pause, ..self }
    }

    /// Drops the connection in the first content block, once its text is sent.
    pub fn cut(self) -> Self {
        Self { is_cut: true, ..self }
    }

    /// In place of a new one, as some gateways do.
    pub fn message_id(self, id: impl Into<String>) -> Self {
        Self { message_id: Some(id.into()), ..self }
    }

    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }
}

/// Ends the agent's turn with these words.
pub fn say(text: impl Into<String>) -> Step {
    Step {
        text: text.into(),
        calls: Vec::new(),
        error: None,
        usage: json!({
            "input_tokens": 1000,
            "output_tokens": 200,
            "cache_creation_input_tokens": 0,
            "cache_read_input_tokens": 0,
        }),
        delay: Duration::ZERO,
        pause: Duration::ZERO,
        is_cut: false,
        message_id: None,
        headers: Vec::new(),
    }
}

pub fn tool(name: impl Into<String>, input: Value) -> Step {
    Step { calls: vec![Call { tool: name.into(), input }], ..say("") }
}

/// The tool calls of all these steps, in one message.
pub fn tools(steps: impl IntoIterator<Item = Step>) -> Step {
    Step { calls: steps.into_iter().flat_map(|step| step.calls).collect(), ..say("") }
}

pub fn bash(command: impl Into<String>) -> Step {
    tool("Bash", json!({ "command": command.into() }))
}

/// Here and in `write` and `edit`, a relative path starts at the agent's working folder.
pub fn read(path: impl Into<String>) -> Step {
    tool("Read", json!({ "file_path": path.into() }))
}

pub fn write(path: impl Into<String>, content: impl Into<String>) -> Step {
    tool("Write", json!({ "file_path": path.into(), "content": content.into() }))
}

pub fn edit(path: impl Into<String>, old: impl Into<String>, new: impl Into<String>) -> Step {
    let (path, old, new) = (path.into(), old.into(), new.into());
    tool("Edit", json!({ "file_path": path, "old_string": old, "new_string": new }))
}

pub fn skill(name: impl Into<String>) -> Step {
    tool("Skill", json!({ "skill": name.into() }))
}

/// Starts a subagent. Its conversation picks its own script by `prompt`.
pub fn subagent(prompt: impl Into<String>) -> Step {
    let prompt = prompt.into();
    tool(
        "Agent",
        json!({ "description": "Help out", "subagent_type": "general-purpose", "prompt": prompt }),
    )
}

/// Refuses the request. `kind` is the API's error type, such as `rate_limit_error`.
pub fn http_error(status: u16, kind: impl Into<String>, message: impl Into<String>) -> Step {
    Step { error: Some(HttpError { status, kind: kind.into() }), ..say(message) }
}
