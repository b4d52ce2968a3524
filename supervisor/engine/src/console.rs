//! Where the engine tells the user what happens. Whoever starts it decides how that is shown.

use std::sync::Arc;

#[derive(Clone)]
pub struct Console(Arc<dyn Fn(&str) + Send + Sync>);

impl Console {
    /// `show` is called on the threads that do the work, so in a run it must not wait for a terminal.
    pub fn new(show: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self(Arc::new(show))
    }

    /// For a process that nobody watches.
    pub fn silent() -> Self {
        Self::new(|_| {})
    }

    pub fn say(&self, news: &str) {
        tracing::info!("{news}");
        (self.0)(news);
    }
}
