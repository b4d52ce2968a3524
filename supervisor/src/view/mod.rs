//! What the commands and the HTTP API both show, as data. Users' scripts read the fields of these
//! types. Nothing here prints: `terminal` does.

mod costs;
pub mod diff;
mod neighbours;
pub mod report;
mod status;
mod task;
mod task_detail;
mod why;

pub use costs::{CostsView, percent_used, runs_out};
pub use neighbours::neighbours;
pub use status::{Listing, StatusView};
pub use task::TaskView;
pub use task_detail::{TaskDetail, TaskFacts};
