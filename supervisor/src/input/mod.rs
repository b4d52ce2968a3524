//! Reads what users write. Bytes become text, text becomes a tree with line numbers, and one
//! field reader turns the tree into typed values, so every format fails with the same errors.

pub mod document;
mod encoding;
pub mod fields;
mod foreign;
mod graph;
mod joining;
mod moment;
mod reaction;
pub mod shape;
mod source;
pub mod suggest;
mod task;
mod task_file;

pub use encoding::read_text;
pub use foreign::{FileFormat, ISSUE_PREFIX, LeftOut, Loss, Reading};
pub use graph::StoredTask;
pub use joining::Joined;
pub use moment::DateOrder;
pub use source::Source;
pub use task::{field_of_one_task, read_pattern};
pub use task_file::{Known, KnownTasks, TaskFile};
