//! Why a notification did not arrive, and when to try it again.

use sentra_input::config::notify::{COMMAND, Notify};
use sentra_shared::error::Error;
use sentra_store::NextTry;

pub(super) struct Failure {
    /// Follows the channel's name.
    pub cause: String,
    pub next: NextTry,
}

impl Failure {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), next: NextTry::AfterBackoff }
    }

    pub fn then(self, next: NextTry) -> Self {
        Self { next, ..self }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(format!("cannot be used: {}", error.message))
    }
}

/// What a failure's cause follows.
pub(super) fn subject(config: &Notify, channel: &str) -> String {
    match channel {
        COMMAND => "notify.command".to_owned(),
        _ if config.channels.contains_key(channel) => format!("the channel {channel}"),
        _ => format!("the {channel}"),
    }
}
