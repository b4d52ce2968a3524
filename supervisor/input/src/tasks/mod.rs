//! The tasks that users write, in Sentra's own files or another tool's, checked as one graph.

mod foreign;
mod graph;
mod joining;
mod task_file;

pub use foreign::{FileFormat, ISSUE_PREFIX, LeftOut, Loss, Reading};
pub use graph::StoredTask;
pub use joining::Joined;
pub use task_file::{Known, KnownTasks, TaskFile};
