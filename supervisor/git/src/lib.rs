//! Every git command and read, as named methods. No other crate can give git an argument.
//!
//! The program does all writes, through one runner that keeps the user's settings from changing
//! results. Frequent reads try libgit2 first. A question's "no" is a value, and git's failure an error.

#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod branches;
mod checkout;
mod commit;
mod diff;
mod history;
mod integration;
mod landing;
mod last_merge;
mod library;
mod locks;
mod logged;
mod pruning;
mod pull_branches;
mod push;
mod refs;
mod remote;
mod repository;
mod runner;
mod scratch;
mod spares;
mod submodules;
#[cfg(test)]
mod tests;
mod worktree;

pub use checkout::Side;
pub use commit::{Private, Snapshot};
pub use diff::{DiffStat, FileStat};
pub use integration::{Integration, Tip};
pub use landing::{Landed, Landing};
pub use last_merge::Loss;
pub use pruning::HeldFiles;
pub use refs::{RefChange, RefList, ReflogEntry};
pub use remote::{Published, task_ref};
pub use repository::Repository;
pub use runner::{AMBIENT_VARIABLES, FALLBACK_IDENTITY, Git};
pub use scratch::create_repository;
pub use worktree::{Merge, Worktree, remove_tree};
