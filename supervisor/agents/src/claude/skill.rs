//! Starting a conversation with a skill. The client calls the model for a skill that it lacks, so
//! it is first asked which it has: only it knows its plugins and what is built in.

use serde_json::Value;

/// With its input as JSON, the client answers this, calls no model, and ends.
pub const QUESTION: &str = "{\"type\":\"control_request\",\"request_id\":\"skills\",\"request\":{\"subtype\":\"initialize\"}}\n";

/// The names of all skills and commands, if this line is the answer.
pub fn listed(line: &[u8]) -> Option<Vec<String>> {
    let answer: Value = serde_json::from_slice(line).ok()?;
    let commands = answer["response"]["response"]["commands"].as_array()?;
    let names = commands.iter().flat_map(|command| {
        std::iter::once(&command["name"]).chain(command["aliases"].as_array().into_iter().flatten())
    });
    Some(names.filter_map(Value::as_str).map(str::to_owned).collect())
}

/// The message that starts `skill`, with `task` as its arguments.
pub fn invocation(skill: &str, task: &str) -> String {
    // In a skill's text, which the arguments become part of, these two marks run a command.
    format!("/{skill} {}", task.replace("!`", "! `").replace("```!", "``` !"))
}
