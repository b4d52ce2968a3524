//! The command line, the HTTP server and what they show. `docs/architecture.md` has the map.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod benchmarking;
mod chart;
pub mod cli;
mod demo;
#[doc(hidden)]
pub mod fuzzing;
mod log;
mod screen;
pub mod scripted;
mod steering;
mod terminal;
mod view;
mod web;

pub use sentra_os::{home, keeper, npm};
pub use sentra_shared::error;
pub use sentra_store::postgres;
