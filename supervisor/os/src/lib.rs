//! The machine: processes and their keeper, system calls, locks, leases and `SENTRA_HOME`.

#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod home;
pub mod keeper;
pub mod lease;
pub mod local_time;
pub mod log;
pub mod npm;
pub mod ports;
pub mod presence;
pub mod runtime;
pub mod sync;
pub mod sys;
