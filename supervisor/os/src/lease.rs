//! How long an attempt may still act, on a clock that also runs while the machine sleeps.

use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use sentra_shared::error::{Error, Result};

use crate::sys::clock::BootTime;

#[derive(Debug)]
pub struct Lease(Mutex<State>);

#[derive(Debug)]
struct State {
    safe_until: BootTime,
    has_lapsed: bool,
}

/// Processes must be gone before the lease runs out, and ending them takes the rest of it.
fn safe_until(asked: BootTime, length: Duration) -> BootTime {
    asked.plus(length.mul_f64(0.75))
}

impl Lease {
    /// One that Postgres granted in answer to a request that left at `asked`.
    pub fn new(asked: BootTime, length: Duration) -> Self {
        Self(Mutex::new(State { safe_until: safe_until(asked, length), has_lapsed: false }))
    }

    /// The time between TERM and KILL that fits into a lease of this length.
    pub fn grace(length: Duration) -> Duration {
        (length / 5).min(Duration::from_secs(5))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = crate::sync::lock(&self.0);
        state.has_lapsed |= state.safe_until.remaining().is_zero();
        state
    }

    pub fn renew(&self, asked: BootTime, length: Duration) {
        let mut state = self.state();
        state.safe_until = state.safe_until.max(safe_until(asked, length));
    }

    pub fn remaining(&self) -> Duration {
        self.state().safe_until.remaining()
    }

    /// Whether it ever ran out, even if it was renewed after that. The keeper ended everything then.
    pub fn has_lapsed(&self) -> bool {
        self.state().has_lapsed
    }

    /// Fails when the task may be another supervisor's by now.
    pub fn check(&self) -> Result<()> {
        if self.remaining().is_zero() { Err(Self::lapse()) } else { Ok(()) }
    }

    pub fn lapse() -> Error {
        Error::transient("its lease could not be renewed in time")
    }
}
