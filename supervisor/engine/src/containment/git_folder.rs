//! The repository's git folder as a sandboxed job sees it: enough to commit on its own branch.

use std::fs;
use std::path::{Path, PathBuf};

use sentra_shared::error::{Context, Result};

use super::Scene;
use super::sandbox::Mount;

/// The real git folder, read-only.
const MIRROR: &str = "/dev/.sentra-git";
/// Git follows this many links from a file to the place where it puts the file's lock.
const LINKS_TO_LOCK: usize = 5;

pub fn mounts(scene: &Scene<'_>) -> Result<Vec<(PathBuf, Mount)>> {
    let (common, own) = (&scene.project.repository.common_dir, scene.worktree.git_dir());
    if scene.worktree.is_checkout() {
        // It has no branch to commit on, so the whole folder stays read-only.
        return Ok(Vec::new());
    }
    let mut mounts = vec![(common.clone(), Mount::Empty)];
    for entry in fs::read_dir(common).cannot("read", common)?.flatten() {
        if !entry.file_name().as_encoded_bytes().starts_with(b"packed-refs") {
            mounts.push((entry.path(), Mount::ReadOnly));
        }
    }
    mounts.extend(packed_refs(common));

    let mut writable = ["objects", "lfs", "rr-cache", "reftable"].map(PathBuf::from).to_vec();
    if !common.join("reftable").exists() {
        // Git replaces a branch's file with a new one, so it needs the whole folder.
        let branches = Path::new("refs/heads").join(scene.branch).with_file_name("");
        for folder in [Path::new("logs").join(&branches), branches] {
            fs::create_dir_all(common.join(&folder)).cannot("create", &common.join(&folder))?;
            writable.push(folder);
        }
    }
    mounts.extend(writable.iter().map(|folder| (common.join(folder), Mount::Writable)));

    // Sentra's own git runs outside the sandbox, and these would let a job choose its settings.
    let settings = own.join("config.worktree");
    fs::File::options().append(true).create(true).open(&settings).cannot("create", &settings)?;
    let fixed = [settings, own.join("commondir"), own.join("gitdir")];
    mounts.extend(fixed.map(|file| (file, Mount::ReadOnly)));
    Ok(mounts)
}

/// Git locks `packed-refs` to delete any ref, even `CHERRY_PICK_HEAD`, so a rebase cannot end well
/// without that lock. A chain of links too long for git to follow gives the job a lock of its own,
/// while it still reads the real file. The folders named `.new` make any rewrite fail: else
/// `git gc` would pack branches into a private copy, and delete the real ones.
fn packed_refs(common: &Path) -> Vec<(PathBuf, Mount)> {
    let link = |index: usize| match index {
        0 => common.join("packed-refs"),
        1..=LINKS_TO_LOCK => common.join(format!("packed-refs-{index}")),
        _ => Path::new(MIRROR).join("packed-refs"),
    };
    let chain = (0..=LINKS_TO_LOCK).flat_map(|index| {
        [
            (link(index), Mount::Link(link(index + 1))),
            (link(index).with_added_extension("new"), Mount::Folder),
        ]
    });
    chain.chain([(MIRROR.into(), Mount::View(common.to_owned()))]).collect()
}
