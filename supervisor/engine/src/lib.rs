//! The scheduler and its services, attempts, the planner, GitHub and notifications.

#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod attempt;
pub mod console;
pub mod containment;
pub mod export;
pub mod followed_config;
pub mod forecast;
pub mod github;
pub mod metrics;
pub mod money;
mod net;
pub mod notify;
mod panics;
pub mod planner;
pub mod project;
mod recorder;
pub mod relay;
pub mod run;
pub mod waits;
pub mod words;
