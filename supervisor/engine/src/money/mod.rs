//! Budget alerts, and the cost of past conversations.

pub mod alerts;
pub mod import;
