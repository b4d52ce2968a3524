//! The decisions about one client process, in terms that every client shares.

mod deadlines;
mod judging;
mod report;

pub use deadlines::{Activity, CapWatch, Deadlines, Expiry};
pub use judging::{Exited, Judgement, Waits, judge};
pub use report::{ApiError, ClientEvent, Denial, Report, Stand, StartFailure, TurnResult};
use serde::{Deserialize, Serialize};

use crate::id::SessionId;
use crate::usage::Totals;

/// A conversation, and whether the client knows it yet.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Conversation {
    pub session: SessionId,
    pub begun: bool,
    /// The totals in its last result, if its last client gave one.
    #[serde(default)]
    pub reported: Option<Totals>,
}

impl Conversation {
    pub fn new(session: SessionId) -> Self {
        Self { session, begun: false, reported: Some(Totals::default()) }
    }
}
