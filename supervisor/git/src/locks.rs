//! The lock files that a git leaves when it is killed, or the power goes.
//!
//! A lock does not say whose it is. So each git of Sentra's that may take one holds a marker file
//! for as long as it lives, and only its normal end removes that.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::Repository;
use crate::logged::{IfPresent, OrWarn, entries, read_if_present, remove_if_present};

pub(super) const MARKERS: &str = "sentra/writers";
/// The commands that may lock a ref.
pub(super) const WRITERS: [&str; 9] = [
    "update-ref",
    "symbolic-ref",
    "merge",
    "reset",
    "checkout",
    "fetch",
    "push",
    "branch",
    "worktree",
];
/// Git holds a lock for an instant, and gives up on another's after a second.
const OLD: Duration = Duration::from_secs(2);
/// Another program's lock is named only once it is this old.
const FORGOTTEN: Duration = Duration::from_mins(1);
/// A git takes its locks within this time of its start. A fetch may take longer, but locks only Sentra's refs.
const TAKEN_WITHIN: Duration = Duration::from_secs(30);
/// A file's time is from a clock that ticks more coarsely than the system's.
const TICK: Duration = Duration::from_millis(50);
/// Those that stand for all refs.
const COMMON: [&str; 3] = ["packed-refs.lock", "packed-refs.new", "reftable/tables.list.lock"];

/// It stays if it is dropped.
pub(super) struct Marker {
    path: PathBuf,
    file: File,
}

impl Marker {
    /// `refs` are the full names of those that the command is given.
    pub fn new(folder: &Path, refs: &str) -> Option<Self> {
        let path = folder.join(uuid::Uuid::new_v4().simple().to_string());
        let create = || File::create_new(&path);
        let made = create().or_else(|_| fs::create_dir_all(folder).and_then(|()| create()));
        let mut file = made.or_warn("create", path.display())?;
        file.try_lock().or_warn("lock", path.display());
        file.write_all(refs.as_bytes()).or_warn("write", path.display());
        Some(Self { path, file })
    }

    /// As git's stdin, which it reads nothing from, this keeps the marker held if Sentra dies first.
    pub fn handle(&self) -> Option<File> {
        self.file.try_clone().or_warn("share", self.path.display())
    }

    pub fn remove(self) {
        remove_if_present(&self.path);
    }
}

/// What a marker tells of a git.
struct Writer {
    began: SystemTime,
    is_alive: bool,
    refs: Vec<String>,
}

#[derive(Debug, PartialEq)]
enum Holder {
    /// Some git may be at work.
    Unknown,
    /// One of Sentra's, which is gone.
    Dead,
    Other,
}

/// `name` is the lock's path in the git folder. `is_own` says that only Sentra writes that ref.
fn holder(
    name: &str,
    made: SystemTime,
    is_own: bool,
    writers: &[Writer],
    now: SystemTime,
) -> Holder {
    let age = now.duration_since(made).unwrap_or_default();
    let may_have_made = |writer: &&Writer| {
        let is_its = COMMON.contains(&name)
            || writer.refs.iter().any(|own| name.strip_suffix(".lock") == Some(own));
        is_its && writer.began <= made + TICK && made <= writer.began + TAKEN_WITHIN
    };
    if age < OLD || writers.iter().any(|writer| writer.is_alive && writer.began <= made + TICK) {
        Holder::Unknown
    } else if is_own || writers.iter().any(|writer| may_have_made(&writer)) {
        Holder::Dead
    } else if age < FORGOTTEN {
        Holder::Unknown
    } else {
        Holder::Other
    }
}

impl Repository {
    /// Removes the locks that a git of Sentra's has left, and those of `own_branches` that no git
    /// can still hold. Gives the old ones that are another program's.
    pub fn clear_stale_locks(&self, own_branches: &[&str]) -> Vec<PathBuf> {
        // The locks are listed first, so that the marker of each one's git is seen.
        let (locks, now) = (self.lock_files(), SystemTime::now());
        let markers = entries(self.common_dir.join(MARKERS));
        let (markers, writers): (Vec<_>, Vec<_>) = markers
            .filter_map(|marker| read_marker(&marker).map(|writer| (marker, writer)))
            .unzip();
        let (mut others, mut is_sure) = (Vec::new(), true);
        for (lock, made) in locks {
            let name =
                lock.strip_prefix(&self.common_dir).unwrap_or(&lock).to_string_lossy().into_owned();
            let branch =
                name.strip_prefix("refs/heads/").and_then(|rest| rest.strip_suffix(".lock"));
            let is_own = name.starts_with("refs/sentra/")
                || branch.is_some_and(|it| own_branches.contains(&it));
            match holder(&name, made, is_own, &writers, now) {
                Holder::Dead if modified(&lock) == Some(made) => {
                    tracing::warn!(
                        "removing {}, which a git that was killed has left",
                        lock.display()
                    );
                    remove_if_present(&lock);
                }
                Holder::Dead | Holder::Unknown => is_sure = false,
                Holder::Other => others.push(lock),
            }
        }
        for (marker, writer) in markers.iter().zip(writers) {
            // A dead git's marker is the proof for a lock that is still too young.
            if is_sure && !writer.is_alive && writer.began + OLD < now {
                remove_if_present(marker);
            }
        }
        others
    }

    fn lock_files(&self) -> Vec<(PathBuf, SystemTime)> {
        let mut found = Vec::from(COMMON.map(|name| self.common_dir.join(name)));
        let mut folders = vec![self.common_dir.join("refs")];
        while let Some(folder) = folders.pop() {
            for entry in
                folder.read_dir().if_present("list", &folder).into_iter().flatten().flatten()
            {
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    folders.push(entry.path());
                } else if entry.file_name().as_encoded_bytes().ends_with(b".lock") {
                    found.push(entry.path());
                }
            }
        }
        found.into_iter().filter_map(|lock| modified(&lock).map(|made| (lock, made))).collect()
    }
}

fn read_marker(marker: &Path) -> Option<Writer> {
    let is_alive = File::open(marker).if_present("read", marker)?.try_lock_shared().is_err();
    let refs =
        String::from_utf8_lossy(&read_if_present(marker)?).lines().map(str::to_owned).collect();
    Some(Writer { began: modified(marker)?, is_alive, refs })
}

fn modified(file: &Path) -> Option<SystemTime> {
    file.symlink_metadata().and_then(|found| found.modified()).if_present("look at", file)
}

#[cfg(test)]
mod tests {
    use super::Holder::*;
    use super::*;

    #[test]
    fn a_lock_goes_only_if_it_is_sentras_and_its_git_is_dead() {
        let at = |second| SystemTime::UNIX_EPOCH + Duration::from_secs(second);
        let (task, packed) = ("refs/heads/task.lock", "packed-refs.lock");
        // The lock, when it was made, whether its ref is Sentra's, and a git's start and life. It is now 1000.
        let cases = [
            (task, 100, true, None, Dead),
            (task, 999, true, None, Unknown),
            (task, 100, true, Some((99, true)), Unknown),
            (task, 100, true, Some((990, true)), Dead),
            (task, 100, false, Some((99, false)), Dead),
            (task, 100, false, None, Other),
            (task, 990, false, None, Unknown),
            ("refs/heads/main.lock", 100, false, Some((99, false)), Other),
            (packed, 100, false, Some((99, false)), Dead),
            (packed, 100, false, Some((101, false)), Other),
            (packed, 100, false, Some((20, false)), Other),
        ];
        for case @ (name, made, is_own, git, _) in &cases {
            let writer = |(began, is_alive)| Writer {
                began: at(began),
                is_alive,
                refs: vec!["refs/heads/task".into()],
            };
            let writers = Vec::from_iter(git.map(writer));
            assert_eq!(holder(name, at(*made), *is_own, &writers, at(1000)), case.4, "{case:?}");
        }
    }
}
