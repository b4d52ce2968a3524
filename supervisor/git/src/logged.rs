//! The diagnostic log: one event for each git call, and one for each error that is not passed on.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Logs a call when it is dropped, so that one which is cancelled shows too.
pub(crate) struct Trace {
    by: &'static str,
    args: String,
    folder: PathBuf,
    started: Instant,
    outcome: String,
}

impl Trace {
    pub fn start(by: &'static str, folder: &Path, args: String) -> Self {
        let (folder, started) = (folder.to_owned(), Instant::now());
        Self { by, args, folder, started, outcome: "cancelled".to_owned() }
    }

    pub fn end(mut self, outcome: impl Display) {
        self.outcome = outcome.to_string();
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        tracing::debug!(
            by = self.by,
            args = self.args,
            folder = %self.folder.display(),
            outcome = self.outcome,
            duration = ?self.started.elapsed(),
            "git"
        );
    }
}

pub(crate) trait OrWarn<T> {
    /// For a failure that the work can go on after.
    fn or_warn(self, verb: &str, thing: impl Display) -> Option<T>;
}

impl<T, E: Display> OrWarn<T> for Result<T, E> {
    fn or_warn(self, verb: &str, thing: impl Display) -> Option<T> {
        self.inspect_err(|error| tracing::warn!(%error, "cannot {verb} {thing}")).ok()
    }
}

pub(crate) trait IfPresent<T> {
    /// As `or_warn`, but it is no fault that the file is not there.
    fn if_present(self, verb: &str, path: &Path) -> Option<T>;
}

impl<T> IfPresent<T> for io::Result<T> {
    fn if_present(self, verb: &str, path: &Path) -> Option<T> {
        match self.as_ref().map_err(io::Error::kind) {
            Err(ErrorKind::NotFound | ErrorKind::NotADirectory) => None,
            _ => self.or_warn(verb, path.display()),
        }
    }
}

pub(crate) fn read_if_present(file: &Path) -> Option<Vec<u8>> {
    std::fs::read(file).if_present("read", file)
}

pub(crate) fn remove_if_present(file: &Path) {
    std::fs::remove_file(file).if_present("remove", file);
}

/// What can be listed of a folder that may not exist.
pub(crate) fn entries(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    let listed = folder.read_dir().if_present("list", &folder).into_iter().flatten();
    listed.filter_map(move |entry| Some(entry.if_present("list", &folder)?.path()))
}
