//! Claude Code: finding it, starting it, what to say to it and what it says back.

mod client;
pub mod prompt;
mod settings;
pub mod stream;

pub use client::{Client, Conversation};
pub use settings::{HookAddress, hook_program, skills_folder};
