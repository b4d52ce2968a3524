//! An attempt that has filled the disk. No other could start, so its largest files must go, though
//! there is no room to save them.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use sentra_git::{Repository, Worktree, remove_tree};
use sentra_os::log::OrLog;
use sentra_os::sys::resources::free_disk_bytes;
use sentra_shared::attempt::Stage;
use sentra_shared::text::list;

use super::measure::disk_bytes;
use crate::attempt::Workspace;
use crate::attempt::checkpoint::Checkpoint;

const MEGABYTE: u64 = 1_000_000;
/// Smaller files and ignored folders are never removed unsaved.
const LARGE: u64 = 50 * MEGABYTE;
const MEASURING: Duration = Duration::from_secs(30);

/// If the worktree's large, untracked files took most of the space that has gone since the attempt
/// began, removes them and says so.
pub(super) async fn undo_filling(workspace: &Workspace, free_before: u64) -> Option<String> {
    // No attempt starts while the disk is full, so the worktree is nobody else's, lease or not.
    let worktree =
        Some(workspace.worktree.clone().without_lease()).filter(|it| !it.is_checkout())?;
    let gone = free_before.saturating_sub(free_disk_bytes(worktree.path())?);
    let (root, files) =
        (worktree.path().to_owned(), worktree.untracked().await.or_log("list the files")?);
    let undo = move || {
        let deadline = Instant::now() + MEASURING;
        let sized = |file: PathBuf| Some((disk_bytes(root.join(&file), deadline)?, file));
        let large: Vec<_> =
            files.into_iter().filter_map(sized).filter(|(bytes, _)| *bytes >= LARGE).collect();
        if gone < LARGE || large.iter().map(|(bytes, _)| bytes).sum::<u64>() < gone / 2 {
            return None;
        }
        large.iter().for_each(|(_, file)| remove(&root.join(file)));
        let name = |(bytes, file): &(u64, PathBuf)| {
            format!("{} ({} MB)", file.display(), bytes / MEGABYTE)
        };
        let names: Vec<_> = large.iter().map(name).collect();
        Some(format!("it filled the disk, so these were removed unsaved: {}", list(&names)))
    };
    tokio::task::spawn_blocking(undo).await.or_log("free the disk")?
}

/// Removes what needs neither Postgres nor free space to be judged: the ignored files of worktrees
/// that were rolled back at least `age` ago. Gives those worktrees.
pub async fn make_room(repository: &Repository, age: Duration) -> Vec<PathBuf> {
    let is_done_with = |worktree: &Worktree| {
        // A pipeline's next attempt takes its ignored files along.
        Checkpoint::read(worktree)
            .is_some_and(|it| it.state.stage == Stage::RolledBack && it.state.pipeline.is_none())
            && Checkpoint::age(worktree).is_some_and(|since| since >= age)
    };
    let places = repository.worktree_keys().into_iter().map(|key| repository.worktree_path(&key));
    let mut emptied = Vec::new();
    for worktree in places.filter_map(|place| repository.worktree(&place)).filter(is_done_with) {
        let ignored =
            worktree.ignored_files().await.or_log("list the ignored files").unwrap_or_default();
        ignored.iter().for_each(|file| remove(&worktree.path().join(file)));
        emptied.push(worktree.path().to_owned());
    }
    emptied
}

fn remove(path: &Path) {
    let is_folder = path.symlink_metadata().is_ok_and(|found| found.is_dir());
    if is_folder { remove_tree(path) } else { std::fs::remove_file(path) }.or_log("free the disk");
}
