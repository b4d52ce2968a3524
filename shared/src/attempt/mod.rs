//! An attempt as a state machine. [`Machine::next`] takes the stored [`State`] and the [`Event`] that
//! ended the last step, and gives the next [`Step`]. The engine performs it, and stores the state.

mod inbox;
mod machine;
mod pipeline;
mod rounds;
mod state;
mod steps;
#[cfg(test)]
mod tests;
mod time_limit;
mod turns;

pub use inbox::{FailedCheck, Inbox, Message, UserMessage};
pub use machine::{Machine, Now, PlannedStep, Rules};
pub use state::{Conflict, Note, Stage, State, Unmerged, Work};
pub use steps::{Committed, Event, Purpose, Retry, Return, Step, StepEntry, Turn, TurnEnd};
pub use time_limit::TimeLimit;
