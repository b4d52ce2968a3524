//! The one error type: what went wrong, what to do next, and whose fault it is.

use std::fmt::{self, Display};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Bad usage, config, input or surroundings, found before anything changed.
    Input,
    /// The database did not answer. The same call may work later.
    Unreachable,
    /// Something else outside the task is wrong for now, so a later try may work.
    Transient,
    /// Anything else.
    Failed,
}

impl Kind {
    #[deprecated = "renamed to `Transient`"]
    #[allow(non_upper_case_globals)]
    pub const Passing: Self = Self::Transient;
}

#[derive(Debug, Clone)]
pub struct Error {
    pub kind: Kind,
    pub message: String,
    pub hint: Option<String>,
}

impl Error {
    pub fn input(message: impl Display) -> Self {
        Self { kind: Kind::Input, message: message.to_string(), hint: None }
    }

    pub fn failed(message: impl Display) -> Self {
        Self { kind: Kind::Failed, ..Self::input(message) }
    }

    pub fn transient(message: impl Display) -> Self {
        Self { kind: Kind::Transient, ..Self::input(message) }
    }

    #[deprecated = "renamed to `transient`"]
    pub fn passing(message: impl Display) -> Self {
        Self::transient(message)
    }

    /// Adds the next step for the user.
    #[must_use]
    pub fn hint(self, hint: impl Display) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    pub fn exit_code(&self) -> u8 {
        match self.kind {
            Kind::Input | Kind::Unreachable => 2,
            Kind::Transient | Kind::Failed => 1,
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.hint.iter().try_for_each(|hint| write!(f, "\n{hint}"))
    }
}

impl std::error::Error for Error {}

/// Says what was being done when a lower layer failed.
pub trait Context<T> {
    fn context(self, doing: impl Display) -> Result<T>;

    /// For work on a file or folder: `cannot("read", path)`.
    fn cannot(self, verb: &str, path: &std::path::Path) -> Result<T>
    where
        Self: Sized,
    {
        self.context(format_args!("cannot {verb} {}", path.display()))
    }
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn context(self, doing: impl Display) -> Result<T> {
        self.map_err(|cause| Error::failed(format!("{doing}: {cause}")))
    }
}
