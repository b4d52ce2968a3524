//! Git. Every call goes through one runner, which keeps the user's settings from changing results.

mod ancestry;
mod branches;
mod checkout;
mod commit;
mod integration;
mod loose;
mod proposals;
mod remote;
mod repository;
mod runner;
mod spares;
mod submodules;
mod worktree;

pub use checkout::Side;
pub use commit::{Private, Snapshot};
pub use integration::{Integration, Tip};
pub use remote::{Published, task_ref};
pub use repository::Repository;
pub use runner::{AMBIENT_VARIABLES, Call, FALLBACK_IDENTITY, Git};
pub use worktree::{Merge, Worktree, remove_tree};
