//! Running a coding agent's client, and counting what it costs.
//!
//! A token count travels one way: from the client's stream to its [`metering::Meter`], on to the
//! ledger, and from there to the [`metering::Wallet`], which every cap is read from.

#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod adapter;
pub mod claude;
pub mod metering;
pub mod prompt;
pub mod session;
