//! Ending an attempt at its time limit.

use std::time::{Duration, Instant};

use sentra_os::sync::lock;
use sentra_shared::fault::Fault;

use super::Live;

/// Starts the attempt's clock again when it is dropped.
pub(crate) struct Pause<'a>(&'a Live);

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        lock(&self.0.clock).resume(self.0.started.elapsed());
    }
}

impl Live {
    pub(crate) fn pause_clock(&self) -> Pause<'_> {
        lock(&self.clock).pause(self.started.elapsed());
        Pause(self)
    }

    /// Asks the attempt to end once it has worked this long. Dropping the work itself could cut
    /// a git command short.
    pub(crate) async fn end_at_limit(&self, limit: Duration) -> ! {
        let left = || lock(&self.clock).left(limit, self.started.elapsed());
        while let Some(left) = left() {
            tokio::time::sleep(left).await;
        }
        self.stop(timed_out(limit));
        std::future::pending().await
    }
}

/// A time limit for some commands, while the attempt's own clock is paused.
#[derive(Clone, Copy)]
pub(crate) struct Deadline {
    began: Instant,
    limit: Duration,
}

impl Deadline {
    pub fn after(limit: Duration) -> Self {
        Self { began: Instant::now(), limit }
    }

    /// With no deadline, it never returns.
    pub async fn passed(deadline: Option<Self>) -> Fault {
        let Some(Self { began, limit }) = deadline else { return std::future::pending().await };
        tokio::time::sleep(limit.saturating_sub(began.elapsed())).await;
        timed_out(limit)
    }
}

fn timed_out(limit: Duration) -> Fault {
    Fault::of_task(format!("timed out after {}", humantime::format_duration(limit)))
}
