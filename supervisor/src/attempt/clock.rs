//! An attempt's time limit, which stands still while it waits to be delivered.

use std::time::{Duration, Instant};

use super::{Ending, Live};

/// Starts the attempt's clock again when it is dropped.
pub(super) struct Pause<'a>(&'a Live);

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        let paused = state.queued_since.take().map(|since| since.elapsed());
        state.queued_for += paused.unwrap_or_default();
    }
}

impl Live {
    pub(super) fn pause_clock(&self) -> Pause<'_> {
        self.state().queued_since = Some(Instant::now());
        Pause(self)
    }

    /// Asks the attempt to end once it has worked this long. Dropping the work itself could cut
    /// a git command short.
    pub(super) async fn end_at_limit(&self, limit: Duration) -> ! {
        let left = || {
            let state = self.state();
            let now = state.queued_since.unwrap_or_else(Instant::now);
            (limit + state.queued_for).checked_sub(now - self.started)
        };
        while let Some(left) = left() {
            tokio::time::sleep(left).await;
        }
        self.time_out(limit).await
    }

    /// The same for one step, while the attempt's own clock is paused.
    pub(super) async fn end_after(&self, limit: Duration) -> ! {
        tokio::time::sleep(limit).await;
        self.time_out(limit).await
    }

    async fn time_out(&self, limit: Duration) -> ! {
        self.stop(Ending::Failed(format!("timed out after {}", humantime::format_duration(limit))));
        std::future::pending().await
    }
}
