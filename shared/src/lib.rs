//! The rules of Sentra. Nothing here reads a file, a clock or a socket.

pub mod graph;
pub mod id;
pub mod retry;
pub mod state;
pub mod task;
pub mod text;
