//! What all crates need of the diagnostic log: a way to drop an error, and a place to name a secret.

use std::fmt::Display;
use std::io;
use std::panic::Location;
use std::sync::{Arc, LazyLock, Mutex};

use sentra_shared::secret::Redactor;

use crate::sync::lock;

static REDACTOR: LazyLock<Mutex<Arc<Redactor>>> = LazyLock::new(|| {
    let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
    let variables = std::env::vars_os().map(|(name, value)| (text(name), text(value)));
    Mutex::new(Arc::new(Redactor::new(variables)))
});

pub trait OrLog<T> {
    /// Warns "cannot {doing}: {error}" with the caller's place, so `doing` reads "renew the leases".
    #[track_caller]
    fn or_log(self, doing: &str) -> Option<T>;
}

impl<T, E: Display> OrLog<T> for Result<T, E> {
    #[track_caller]
    fn or_log(self, doing: &str) -> Option<T> {
        match self {
            Ok(value) => Some(value),
            Err(error) => {
                warn(doing, &error, Location::caller());
                None
            }
        }
    }
}

#[cold]
fn warn(doing: &str, error: &dyn Display, at: &Location) {
    tracing::warn!(at = %at, "cannot {doing}: {error}");
}

/// For work on a file that may well be gone, which is then no error.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// Keeps these values out of the log from now on.
pub fn hide(secrets: impl IntoIterator<Item = String>) {
    let mut secrets = secrets.into_iter().peekable();
    if secrets.peek().is_some() {
        let mut redactor = lock(&REDACTOR);
        *redactor = Arc::new(Redactor::clone(&redactor).and(secrets));
    }
}

/// Knows the variables whose names say that they are secret, and all that was given to `hide`.
pub fn redactor() -> Arc<Redactor> {
    Arc::clone(&lock(&REDACTOR))
}
