//! Where a path leads, and whose place that is.

use std::path::{Component, Path, PathBuf};

/// The kernel's own limits.
pub(super) const LONGEST_PATH: usize = 4096;
const MOST_LINKS: usize = 40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Zone {
    /// The task's worktree.
    Own,
    /// Temporary folders, caches and the like.
    Free,
    Checkout,
    OtherWorktrees,
    SentraHome,
    /// Also every place that is not listed.
    UserFiles,
}

/// Resolved paths, in which `*` stands for any one name. The deepest that holds a path gives its
/// zone, and of equals the last.
#[derive(Debug, Clone, Default)]
pub struct Places(pub Vec<(PathBuf, Zone)>);

impl Places {
    pub(super) fn zone(&self, path: &Path) -> Zone {
        if is_special(path) {
            return Zone::Free;
        }
        let holds = |place: &Path| {
            let mut names = path.iter();
            place.iter().all(|part| names.next().is_some_and(|name| part == name || part == "*"))
        };
        let holders = self.0.iter().filter(|(place, _)| holds(place));
        let deepest = holders.max_by_key(|(place, _)| place.iter().count());
        deepest.map_or(Zone::UserFiles, |(_, zone)| *zone)
    }

    /// The places that go if `path` is removed.
    pub(super) fn below<'a>(&'a self, path: &'a Path) -> impl Iterator<Item = (&'a Path, Zone)> {
        let folder = path.parent().filter(|_| path.ends_with("*")).unwrap_or(path);
        let inside = self.0.iter().filter(move |(place, _)| place.starts_with(folder));
        inside.map(|(place, _)| (place.as_path(), self.zone(place)))
    }
}

/// How a command changes a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Touch {
    /// What it leads to, even through a link.
    Content,
    /// The name itself, so a link there is replaced and not followed.
    Entry,
    /// The name and all below it.
    Tree,
}

/// Links in these lead somewhere else for each process.
fn is_special(path: &Path) -> bool {
    path.starts_with("/dev") || path.starts_with("/proc")
}

/// An absolute path with no `..` and no links, whether or not it exists.
pub(super) fn resolve(
    path: &Path,
    touch: Touch,
    link: &dyn Fn(&Path) -> Option<PathBuf>,
) -> Option<PathBuf> {
    let text = path.as_os_str().as_encoded_bytes();
    let follows_last = touch == Touch::Content || text.ends_with(b"/") || text.ends_with(b"/.");
    let mut path = path.to_owned();
    'path: for _ in 0..MOST_LINKS {
        if !path.is_absolute() || path.as_os_str().len() > LONGEST_PATH {
            return None;
        }
        let (mut resolved, mut rest) = (PathBuf::new(), path.components());
        while let Some(part) = rest.next() {
            if part == Component::ParentDir {
                resolved.pop();
                continue;
            }
            resolved.push(part);
            let follows = follows_last || rest.clone().next().is_some();
            if follows
                && !is_special(&resolved)
                && let Some(target) = link(&resolved)
            {
                resolved.pop();
                path = resolved.join(target).join(rest.as_path());
                continue 'path;
            }
        }
        return Some(resolved);
    }
    None
}
