//! What a process that works asynchronously starts with: its runtime, and its signals.

mod signals;

pub use self::signals::Signals;
use crate::error::{Context, Result};

/// Work on the main thread waits for a worker to wake it after each answer from Postgres.
pub async fn on_a_worker<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    tokio::spawn(Box::pin(work)).await.context("the work broke off")?
}

pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
    let runtime = runtime.context("cannot start")?;
    let result = runtime.block_on(work);
    // A thread that waits for a lock must not keep the program from ending.
    runtime.shutdown_background();
    result
}
