//! Where input came from, as errors name it.

use std::fmt::{self, Display};
use std::path::Path;

use sentra_shared::error::Error;
use sentra_shared::text::one_line;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Source {
    /// A file or standard input, by the name to show.
    File(String),
    /// A repository on GitHub, where an issue's number is the line.
    Issues(String),
    /// The flags of `sentra add`.
    Flags,
}

impl Source {
    pub fn of(path: &Path) -> Self {
        Self::File(if is_stdin(path) {
            "stdin".to_owned()
        } else {
            one_line(&path.to_string_lossy(), 1000)
        })
    }

    /// `FILE:LINE`, or `OWNER/NAME#NUMBER`.
    pub fn place(&self, line: usize) -> String {
        format!("{self}{}{line}", if matches!(self, Self::Issues(_)) { '#' } else { ':' })
    }

    /// `FILE:LINE: cause`.
    pub fn error(&self, line: usize, cause: impl Display) -> Error {
        match self {
            Self::Flags => Error::input(cause),
            _ => Error::input(format!("{}: {cause}", self.place(line))),
        }
    }

    /// `FILE:LINE: field: cause`, or `--flag: cause`.
    pub fn field_error(&self, line: usize, field: &str, cause: impl Display) -> Error {
        let label = match (self, field) {
            (Self::File(_) | Self::Issues(_), _) => one_line(field, 200),
            (Self::Flags, "title") => "TITLE".to_owned(),
            (Self::Flags, "dependencies") => "--after".to_owned(),
            (Self::Flags, "tags") => "--tag".to_owned(),
            (Self::Flags, _) => format!("--{}", field.replace('_', "-")),
        };
        self.error(line, format_args!("{label}: {cause}"))
    }
}

impl Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::File(name) | Self::Issues(name) => name,
            Self::Flags => "the command line",
        })
    }
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A user's text, fit to show in an error.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", one_line(text, 120))
}
