//! What a query fails with. It becomes the common error on its way out of the store.

use std::fmt::{self, Display};
use std::ops::Deref;

use sentra_shared::error::{self as common, Kind};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone)]
pub struct Error {
    common: common::Error,
    /// A connection pooler is in the way, so new connections must prepare no statements.
    pub(crate) is_pooler_fault: bool,
}

impl Error {
    pub(crate) fn input(message: impl Display) -> Self {
        common::Error::input(message).into()
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        common::Error::failed(message).into()
    }

    #[must_use]
    pub(crate) fn hint(self, hint: impl Display) -> Self {
        Self { common: self.common.hint(hint), ..self }
    }
}

pub(crate) fn unreachable(cause: impl Display) -> Error {
    let message = format!("cannot reach Postgres: {cause}");
    common::Error { kind: Kind::Unreachable, message, hint: None }.into()
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        // Connection faults, lack of resources, shutdown, a standby, an idle transaction, deadlock.
        const TRANSIENT: [&str; 6] = ["08", "53", "57", "25006", "25P03", "40"];
        // A prepared statement is there twice, or missing.
        const MIXED_UP: [&str; 2] = ["42P05", "26000"];
        match &error {
            sqlx::Error::Io(_)
            | sqlx::Error::Tls(_)
            | sqlx::Error::Protocol(_)
            | sqlx::Error::PoolTimedOut => unreachable(error),
            sqlx::Error::Database(cause) => match cause.code() {
                Some(code) if TRANSIENT.iter().any(|class| code.starts_with(class)) => {
                    unreachable(cause.message())
                }
                Some(code) if MIXED_UP.contains(&&*code) => Self {
                    is_pooler_fault: true,
                    ..unreachable("a connection pooler has mixed up prepared statements")
                },
                _ => Self::failed(format!("Postgres says: {}", cause.message())),
            },
            _ => Self::failed(format!("Postgres: {error}")),
        }
    }
}

impl From<common::Error> for Error {
    fn from(common: common::Error) -> Self {
        Self { common, is_pooler_fault: false }
    }
}

impl From<Error> for common::Error {
    fn from(error: Error) -> Self {
        error.common
    }
}

impl Deref for Error {
    type Target = common::Error;

    fn deref(&self) -> &common::Error {
        &self.common
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.common.fmt(f)
    }
}

impl From<Error> for sentra_shared::fault::Fault {
    fn from(error: Error) -> Self {
        error.common.into()
    }
}
