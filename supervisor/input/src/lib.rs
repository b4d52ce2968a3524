//! What users write: documents, the config, task files and other tools' backlogs.

#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod config;
pub mod cron;
pub mod document;
pub mod issues;
pub mod tasks;
