//! Whose each branch and tag is. Git records no maker, so there are two kinds of evidence: a mark
//! for each ref that the guard saw the agent make, and reflogs for branches that a script made.

use std::cell::Cell;
use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use sentra_git::{Git, RefChange, RefList, ReflogEntry};
use sentra_shared::guard::{Owner, Refs};
use sha2::{Digest, Sha256};

use super::Scene;

/// How many of the branches that the worktree was last on have their reflogs read.
const MOST_VISITED: usize = 16;

/// Knows nothing, and notes whether that mattered.
#[derive(Default)]
pub struct Unasked(Cell<bool>);

impl Unasked {
    pub fn was_needed(self) -> bool {
        self.0.get()
    }
}

impl Refs for Unasked {
    fn head(&self) -> Option<String> {
        self.0.set(true);
        None
    }

    fn owner(&self, _: &str) -> Owner {
        self.0.set(true);
        Owner::Nobody
    }

    fn making(&self, _: &str) {}
}

pub struct Known<'a> {
    git_dir: &'a Path,
    head: Option<String>,
    existing: HashSet<String>,
    made_here: HashSet<String>,
}

impl<'a> Known<'a> {
    /// What git cannot tell counts as missing, since the guard refuses only what it is sure of.
    pub async fn read(scene: &Scene<'a>) -> Self {
        let (git, git_dir) = (&scene.worktree.git, scene.worktree.git_dir());
        let listed = git.refs().await;
        let listed = listed.inspect_err(|error| tracing::warn!(%error, "the guard knows no refs"));
        let RefList { head, names: existing } = listed.unwrap_or_default();

        // In the checkout, those are the user's own moves.
        let moves =
            if scene.worktree.is_checkout() { Vec::new() } else { reflog(git, "HEAD").await };
        let mut seen = HashSet::from([scene.branch]);
        let visited: Vec<_> = moves
            .iter()
            .filter_map(|entry| match &entry.change {
                RefChange::SwitchedTo(branch) => Some(branch.as_str()),
                _ => None,
            })
            .filter(|branch| seen.insert(branch))
            .map(|branch| format!("refs/heads/{branch}"))
            .filter(|name| existing.contains(name))
            .take(MOST_VISITED)
            .collect();
        let began = moves.last().map_or(u64::MAX, |entry| entry.time);
        let mut made_here = HashSet::new();
        for name in visited {
            let birth = reflog(git, &name).await.pop();
            if birth.is_some_and(|birth| birth.time >= began && birth.change == RefChange::Created)
            {
                made_here.insert(name);
            }
        }
        Self { git_dir, head, existing, made_here }
    }

    /// Marks last as long as the worktree, so a later attempt in it has them too.
    fn mark(&self, name: &str) -> PathBuf {
        self.git_dir.join(format!("sentra-made-{:x}", Sha256::digest(name)))
    }
}

impl Refs for Known<'_> {
    fn head(&self) -> Option<String> {
        self.head.clone()
    }

    fn owner(&self, name: &str) -> Owner {
        if self.made_here.contains(name) || self.mark(name).exists() {
            Owner::Agent
        } else if self.existing.contains(name) {
            Owner::Others
        } else {
            Owner::Nobody
        }
    }

    fn making(&self, name: &str) {
        // With no refs at all, git has failed, and every name would look new.
        if !self.existing.is_empty() {
            // A sandboxed agent can write in this folder, and `create_new` follows no link.
            let _ = File::create_new(self.mark(name));
        }
    }
}

async fn reflog(git: &Git, name: &str) -> Vec<ReflogEntry> {
    let log = git.reflog(name).await;
    log.inspect_err(|error| tracing::debug!(%error, "the guard has no log of {name}"))
        .unwrap_or_default()
}
