//! A panic is a bug, and must not go unseen or take more with it than it has to.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use sentra_shared::text::one_line;

/// Gives what to say of the panic, if `work` ends in one.
pub async fn catch<T>(work: impl Future<Output = T>) -> Result<T, String> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        format!("Sentra met a bug of its own: {}", one_line(text, 300))
    })
}

/// Lets tests see what a panic leads to. In a debug build, `SENTRA_PANIC_AT=name:count` makes the
/// first `count` calls with that name panic.
pub fn fail_point(name: &str) {
    use std::sync::atomic::{AtomicU32, Ordering};
    static PANICS: AtomicU32 = AtomicU32::new(0);
    let wanted = cfg!(debug_assertions).then(|| std::env::var("SENTRA_PANIC_AT").ok()).flatten();
    let count =
        wanted.and_then(|wanted| wanted.strip_prefix(name)?.strip_prefix(':')?.parse().ok());
    if count.is_some_and(|count: u32| PANICS.fetch_add(1, Ordering::Relaxed) < count) {
        panic!("asked to panic in {name}");
    }
}
