//! Ignored files that a task made. No branch holds them, though its check may have needed them.

use std::path::{Path, PathBuf};

use sentra_git::Repository;
use sentra_shared::error::Result;
use sentra_shared::text::list;

use crate::attempt::Workspace;

/// What tools make, and make again when it is missing.
const REBUILT_NAMES: [&str; 32] = [
    "node_modules",
    "target",
    "dist",
    "build",
    "out",
    "obj",
    "bin",
    "vendor",
    "coverage",
    "tmp",
    "log",
    "logs",
    "venv",
    ".venv",
    "__pycache__",
    ".tox",
    ".next",
    ".nuxt",
    ".turbo",
    ".svelte-kit",
    ".gradle",
    ".yarn",
    ".pnpm-store",
    ".vite",
    ".coverage",
    ".nyc_output",
    ".hypothesis",
    ".DS_Store",
    "htmlcov",
    "test-results",
    "playwright-report",
    "_build",
];
const REBUILT_ENDINGS: [&str; 10] =
    ["cache", ".pyc", ".log", ".tmp", ".o", ".class", ".egg-info", ".tsbuildinfo", ".pid", ".swp"];

fn is_rebuilt(path: &Path) -> bool {
    path.iter().map(|name| name.to_string_lossy()).any(|name| {
        REBUILT_NAMES.contains(&name.as_ref())
            || REBUILT_ENDINGS.iter().any(|ending| name.ends_with(ending))
    })
}

/// The ignored files and folders that are new since setup, and that no tool is known to make.
pub(super) async fn find(workspace: &Workspace) -> Result<Vec<PathBuf>> {
    let private = &workspace.checkpoint.private;
    let mut files = workspace.worktree.ignored_files().await?;
    let known = |file: &PathBuf| {
        private.files.iter().chain(&private.ignored).any(|known| Path::new(known).starts_with(file))
    };
    files.retain(|file| !known(file) && !is_rebuilt(file));
    Ok(files)
}

/// Moves them out of the worktree, which is about to go. Returns the warning to give.
pub(super) fn keep(
    repository: &Repository,
    worktree: &Path,
    files: &[PathBuf],
) -> Result<Option<String>> {
    let files: Vec<_> =
        files.iter().filter(|file| worktree.join(file).symlink_metadata().is_ok()).collect();
    if files.is_empty() {
        return Ok(None);
    }
    let place = repository.set_aside_all(worktree, &files)?;
    let names: Vec<_> = files.iter().map(|file| file.display().to_string()).collect();
    Ok(Some(format!(
        "made files that git ignores, so its branch lacks them: {} (kept in {})",
        list(&names),
        place.display()
    )))
}
