//! What a process that works asynchronously starts with: its runtime, and its signals.

mod signals;

use std::sync::OnceLock;

/// Makes an `async fn` return a boxed future. Otherwise its whole body is compiled again in each crate,
/// and each codegen unit, that awaits it, so this goes on those that are large or much used.
pub use async_recursion::async_recursion as boxed;
use sentra_shared::error::{Context, Result};
use tokio::runtime::{Handle, Runtime};

pub use self::signals::Signals;

/// Work on the main thread waits for a worker to wake it after each answer from Postgres.
pub async fn on_a_worker<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    tokio::spawn(Box::pin(work)).await.context("the work broke off")?
}

/// A thread for renewing leases and talking to keepers. Nothing that runs on it may wait for a file
/// or a terminal, so a disk that hangs costs no attempt its lease.
pub fn control() -> Result<&'static Handle> {
    static CONTROL: OnceLock<Runtime> = OnceLock::new();
    if let Some(runtime) = CONTROL.get() {
        return Ok(runtime.handle());
    }
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let built = builder.worker_threads(1).thread_name("control").enable_all().build();
    if let Err(second) = CONTROL.set(built.context("cannot start a thread")?) {
        second.shutdown_background();
    }
    control()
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
