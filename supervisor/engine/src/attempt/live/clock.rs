//! Ending an attempt at its time limit.

use std::time::Duration;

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
        self.time_out(limit).await
    }

    /// The same for one step, while the attempt's own clock is paused.
    pub(crate) async fn end_after(&self, limit: Duration) -> ! {
        tokio::time::sleep(limit).await;
        self.time_out(limit).await
    }

    async fn time_out(&self, limit: Duration) -> ! {
        self.stop(Fault::of_task(format!("timed out after {}", humantime::format_duration(limit))));
        std::future::pending().await
    }
}
