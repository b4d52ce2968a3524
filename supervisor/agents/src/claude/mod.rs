//! The adapter for Claude Code: finding it, starting it, and reading what it writes.

mod answer;
mod arguments;
mod client;
mod decoder;
mod errors;
mod permissions;
mod settings;
mod skill;
pub mod stream;
pub mod transcript;

pub use client::Client;
use sentra_shared::session::{Report, StartFailure};
use serde_json::Value;
pub use settings::{config_folder, hook_program};
pub use transcript::{Transcripts, projects_folder};

use crate::adapter::{Decoder, Format, Transcript};

/// What Claude Code writes.
pub struct ClaudeCode;

impl Format for ClaudeCode {
    fn decoder(&self, after: Option<&str>) -> Box<dyn Decoder> {
        Box::new(decoder::StreamDecoder::after(after.unwrap_or_default()))
    }

    fn transcript(&self, position: Option<Value>) -> Box<dyn Transcript> {
        let known = position.and_then(|position| serde_json::from_value(position).ok());
        Box::<Transcripts>::new(known.unwrap_or_default())
    }

    fn refuses_conversation(&self, report: &Report) -> bool {
        match &report.result {
            Some(result) => result.start_failure == Some(StartFailure::Conversation),
            // Older clients say so only in words.
            None => ["is already in use", "No conversation found"]
                .iter()
                .any(|words| report.stderr.contains(words)),
        }
    }
}
