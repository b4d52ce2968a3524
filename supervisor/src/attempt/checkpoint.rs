//! How far the work in a worktree has come, so that the next attempt can go on from there.

use std::fs;
use std::io::Write;
use std::path::Path;

use sentra_shared::id::ObjectId;
use sentra_shared::pipeline::Progress;
use serde::{Deserialize, Serialize};

use crate::agent::Conversation;
use crate::config::Deliver;
use crate::error::{Context, Result};
use crate::git::{Private, Worktree};

/// Each write adds a line, and the last whole one counts. Replacing a file would wait for the disk.
const FILE: &str = "sentra.json";
/// Past this many bytes, the file begins again.
const LONGEST_FILE: u64 = 256 << 10;

#[derive(Debug, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The last attempt that worked here.
    pub attempt: u32,
    pub branch: String,
    /// Where the task's own work begins. Each merge of a dependency moves it.
    pub start: ObjectId,
    /// Where the diff of its pull request begins, if that is elsewhere.
    #[serde(default)]
    pub origin: Option<ObjectId>,
    pub stage: Stage,
    /// The mode that it was begun in.
    #[serde(default)]
    pub deliver: Option<Deliver>,
    #[serde(default)]
    pub unmerged: Vec<Unmerged>,
    #[serde(default)]
    pub private: Private,
    /// The files as they were committed, from then until a check's changes are undone.
    #[serde(default)]
    pub checking: Option<ObjectId>,
    /// The worktree has left the branch for a merge that is being checked.
    #[serde(default)]
    pub is_off_branch: bool,
    #[serde(default)]
    pub talk: Talk,
    /// `None` until it is decided at which step to begin, and for work that has no steps to take.
    #[serde(default)]
    pub pipeline: Option<Progress>,
    #[serde(default)]
    pub before_step: Option<BeforeStep>,
}

/// What undoing the latest step goes back to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BeforeStep {
    pub files: ObjectId,
    pub commit: ObjectId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    CheckingOut,
    SettingUp,
    Working,
    RolledBack,
}

/// A dependency or a branch whose work is not in the worktree yet.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Unmerged {
    pub key: String,
    pub commit: ObjectId,
    pub conflict: Option<Conflict>,
    /// It is a newer base for work that was already finished.
    #[serde(default)]
    pub returning: bool,
}

impl Unmerged {
    pub fn new(name: impl ToString, commit: &ObjectId) -> Self {
        Self { key: name.to_string(), commit: commit.clone(), conflict: None, returning: false }
    }

    pub fn returning(name: impl ToString, commit: &ObjectId) -> Self {
        Self { returning: true, ..Self::new(name, commit) }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Conflict {
    pub files: Vec<String>,
    /// Those with no markers in them, such as binary files.
    pub unmarked: Vec<String>,
}

/// The state of the conversation.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Talk {
    pub conversation: Option<Conversation>,
    pub resolved_conflict: bool,
    /// The agent has been asked to do the task itself.
    pub asked: bool,
    /// It has answered, or the `run` command has passed, so an attempt that goes on from here checks the work first.
    pub answered: bool,
    pub asked_about_no_changes: bool,
    pub failed_checks: u32,
    /// How often in a row its client was killed, or stopped by a hook that got no answer.
    pub crashes: u32,
    /// The id of the last message from `sentra tell` that it has seen.
    pub told: i64,
    pub last_words: String,
    /// What it is to be told next, until it has answered.
    pub owed: Option<String>,
    /// The work was finished once, so it is no fault if nothing more changes.
    pub is_revising: bool,
    /// How often the merge queue has sent the work back.
    pub returns: u32,
    /// The commit that a reviewer last approved.
    pub approved: Option<ObjectId>,
    /// While this is the reviewer's conversation, the one under review.
    pub author: Option<Box<Talk>>,
}

impl Checkpoint {
    pub fn new(attempt: u32, branch: String, start: ObjectId, stage: Stage) -> Self {
        Self {
            attempt,
            branch,
            start,
            origin: None,
            stage,
            deliver: None,
            unmerged: Vec::new(),
            private: Private::default(),
            checking: None,
            is_off_branch: false,
            talk: Talk::default(),
            pipeline: None,
            before_step: None,
        }
    }

    pub fn read(worktree: &Worktree) -> Option<Self> {
        Self::last_in(&worktree.own_file(FILE))
    }

    pub fn write(&self, worktree: &Worktree) -> Result<()> {
        worktree.git.check_lease()?;
        let file = worktree.own_file(FILE);
        self.add_to(&file).cannot("write", &file)
    }

    fn last_in(file: &Path) -> Option<Self> {
        let lines = fs::read(file).ok()?;
        lines.rsplit(|&byte| byte == b'\n').find_map(|line| serde_json::from_slice(line).ok())
    }

    fn add_to(&self, file: &Path) -> std::io::Result<()> {
        // The break comes first, to end a line that a crash or a full disk cut short.
        let mut line = vec![b'\n'];
        serde_json::to_writer(&mut line, self)?;
        let mut lines = fs::File::options().create(true).append(true).open(file)?;
        if lines.metadata()?.len() <= LONGEST_FILE {
            return lines.write_all(&line);
        }
        let draft = file.with_added_extension("new");
        fs::write(&draft, line).and_then(|()| fs::rename(&draft, file))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_whole_checkpoint_counts_and_the_file_stays_small() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join(FILE);
        for attempt in 1..=200 {
            let branch = "b".repeat(4000);
            let checkpoint = Checkpoint::new(attempt, branch, ObjectId("1".into()), Stage::Working);
            checkpoint.add_to(&file).unwrap();
            let mut lines = fs::File::options().append(true).open(&file).unwrap();
            lines.write_all(b"\n{\"attempt\":0,\"bra\0\0").unwrap();
            assert_eq!(Checkpoint::last_in(&file).unwrap().attempt, attempt);
            assert!(lines.metadata().unwrap().len() < LONGEST_FILE + 5000);
        }
    }
}
