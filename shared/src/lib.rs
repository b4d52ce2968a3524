//! The rules of Sentra. Nothing here reads a file, a clock or a socket.

pub mod breaker;
pub mod budget;
pub mod estimate;
pub mod failure;
pub mod forecast;
pub mod graph;
pub mod guard;
mod heritage;
pub mod hook;
pub mod id;
pub mod json;
pub mod ledger;
pub mod money;
pub mod pipeline;
pub mod place;
pub mod prices;
pub mod rank;
pub mod retry;
pub mod secret;
pub mod state;
pub mod task;
pub mod text;
pub mod throttle;
pub mod transcript;
pub mod usage;
pub mod version;
pub mod weakening;
