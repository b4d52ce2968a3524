//! The supervisor and its command line. `docs/architecture.md` has the map.

pub mod config;
pub mod demo;
pub mod error;
pub mod home;
pub mod input;
pub mod keeper;
pub mod npm;
pub mod postgres;
pub mod scripted;
pub mod sys;
