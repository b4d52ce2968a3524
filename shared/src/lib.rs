//! The rules of Sentra. Nothing here reads a file, a clock or a socket.

pub mod failure;
pub mod graph;
pub mod hook;
pub mod id;
pub mod json;
pub mod retry;
pub mod secret;
pub mod state;
pub mod task;
pub mod text;
pub mod weakening;
