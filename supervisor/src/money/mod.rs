//! Counting what conversations cost, and saying when a budget runs out.

pub mod alerts;
pub mod import;
mod meter;
mod transcript;

pub use meter::Meter;
pub use transcript::{Transcripts, projects_folder};
