//! Safeguards that stay in place, and faults that stop only what they touch.

mod config;
mod grants;
mod rows;
mod server;
