//! Budget alerts, guessed prices, and the cost of past conversations.

pub mod alerts;
pub mod guesses;
pub mod import;
