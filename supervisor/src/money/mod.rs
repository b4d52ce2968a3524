//! Counting what conversations cost, and saying when a budget runs out.

pub mod alerts;
pub mod import;
mod leg;
mod meter;
mod transcript;

pub use leg::{Activity, Leg, settle_legs, unsettled_legs};
pub use meter::Meter;
pub use transcript::{Transcripts, projects_folder};
