//! Counting what conversations cost, and knowing which cap is reached.

mod invocation;
mod meter;
mod wallet;

pub use invocation::{Invocation, has_unreconciled, reconcile_journals};
pub use meter::{Meter, transcript_statement};
pub use wallet::{Account, Wallet};
