//! Figures that only the machine with the worktree can take. They go into the attempt's metadata,
//! so that a report needs nothing but Postgres.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use sentra_git::Git;
use sentra_shared::id::ObjectId;
use serde_json::{Value, json};

/// `diskMb` and `diff`, less what cannot be measured within `limit`. `work` names a commit or a tree.
pub async fn figures(
    git: &Git,
    worktree: Option<&Path>,
    start: &ObjectId,
    work: &str,
    limit: Duration,
) -> Value {
    let (root, deadline) = (worktree.map(Path::to_owned), Instant::now() + limit);
    let (disk, numstat) = tokio::join!(
        tokio::task::spawn_blocking(move || disk_bytes(root?, deadline)),
        git.diff_stat(start, work, limit)
    );
    let mut figures = json!({});
    if let Ok(Some(bytes)) = disk {
        figures["diskMb"] = bytes.div_ceil(1 << 20).into();
    }
    if let Ok(numstat) = numstat {
        figures["diff"] = json!(numstat);
    }
    figures
}

/// As `du -x` counts: blocks in use, a file with several names once, and no link followed.
pub(super) fn disk_bytes(root: PathBuf, deadline: Instant) -> Option<u64> {
    const BLOCK: u64 = 512;
    let top = fs::symlink_metadata(&root).ok()?;
    let (mut blocks, mut folders, mut linked) =
        (top.blocks(), Vec::from_iter(top.is_dir().then_some(root)), HashSet::new());
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            if Instant::now() > deadline {
                return None;
            }
            let Ok(found) = entry.metadata() else { continue };
            if found.is_dir() && found.dev() == top.dev() {
                folders.push(entry.path());
            }
            if found.is_dir() || found.nlink() == 1 || linked.insert(found.ino()) {
                blocks = blocks.saturating_add(found.blocks());
            }
        }
    }
    Some(blocks.saturating_mul(BLOCK))
}
