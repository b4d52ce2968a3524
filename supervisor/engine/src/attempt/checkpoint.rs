//! How far the work in a worktree has come, so that the next attempt can go on from there.

use std::fs;
use std::io::Write;
use std::path::Path;

use sentra_git::{Private, Worktree};
use sentra_input::config::Deliver;
use sentra_shared::attempt::State;
use sentra_shared::error::{Context, Result};
use sentra_shared::id::ObjectId;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::released::Format1;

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
    /// The mode that it was begun in.
    #[serde(default)]
    pub deliver: Option<Deliver>,
    #[serde(default)]
    pub private: Private,
    /// The files as they were committed, from then until a check's changes are undone.
    #[serde(default)]
    pub checking: Option<ObjectId>,
    /// The worktree has left the branch for a merge that is being checked.
    #[serde(default)]
    pub is_off_branch: bool,
    #[serde(default)]
    pub before_step: Option<BeforeStep>,
    /// Git has deleted an object that this named, so the work can be saved but cannot go on.
    #[serde(default)]
    pub is_pruned: bool,
    /// The state machine's. The fields above are what the steps note of the worktree.
    pub state: State,
}

/// What undoing the latest step goes back to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BeforeStep {
    pub files: ObjectId,
    pub commit: ObjectId,
}

impl Checkpoint {
    pub fn new(attempt: u32, branch: String, start: ObjectId, state: State) -> Self {
        Self {
            attempt,
            branch,
            start,
            origin: None,
            deliver: None,
            private: Private::default(),
            checking: None,
            is_off_branch: false,
            before_step: None,
            is_pruned: false,
            state,
        }
    }

    /// Those that git may be asked for.
    pub fn objects(&self) -> Vec<ObjectId> {
        let noted =
            [&self.origin, &self.private.before_setup, &self.private.after_setup, &self.checking];
        let before_step =
            self.before_step.iter().flat_map(|before| [&before.files, &before.commit]);
        let unmerged = self.state.unmerged.iter().map(|each| &each.commit);
        let others = noted.into_iter().flatten().chain(before_step).chain(unmerged);
        others.chain([&self.start]).cloned().collect()
    }

    pub fn read(worktree: &Worktree) -> Option<Self> {
        Self::last_in(&worktree.own_file(FILE))
    }

    /// How long ago it was last written.
    pub fn age(worktree: &Worktree) -> Option<std::time::Duration> {
        worktree.own_file(FILE).metadata().ok()?.modified().ok()?.elapsed().ok()
    }

    /// Does nothing if it is still as `written`, the line that this last wrote.
    pub fn write(&self, worktree: &Worktree, written: &mut Vec<u8>) -> Result<()> {
        let file = worktree.own_file(FILE);
        let line = self.line().cannot("write", &file)?;
        if line != *written {
            worktree.git.check_lease()?;
            append(&file, &line).cannot("write", &file)?;
            *written = line;
        }
        Ok(())
    }

    fn line(&self) -> serde_json::Result<Vec<u8>> {
        // The break comes first, to end a line that a crash or a full disk cut short.
        let mut line = vec![b'\n'];
        serde_json::to_writer(&mut line, self).map(|()| line)
    }

    fn last_in(file: &Path) -> Option<Self> {
        let lines = fs::read(file).ok()?;
        lines.rsplit(|&byte| byte == b'\n').find_map(Self::parse)
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let mut fields: Map<String, Value> = serde_json::from_slice(line).ok()?;
        if !fields.contains_key("state") {
            let state = State::from(Format1::deserialize(&fields).ok()?);
            fields.insert("state".into(), serde_json::to_value(state).ok()?);
        }
        Self::deserialize(&fields).ok()
    }
}

fn append(file: &Path, line: &[u8]) -> std::io::Result<()> {
    let mut lines = fs::File::options().create(true).append(true).open(file)?;
    if lines.metadata()?.len() <= LONGEST_FILE {
        return lines.write_all(line);
    }
    let draft = file.with_added_extension("new");
    fs::write(&draft, line).and_then(|()| fs::rename(&draft, file))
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
            let checkpoint =
                Checkpoint::new(attempt, branch, ObjectId("1".into()), State::default());
            append(&file, &checkpoint.line().unwrap()).unwrap();
            let mut lines = fs::File::options().append(true).open(&file).unwrap();
            lines.write_all(b"\n{\"attempt\":0,\"bra\0\0").unwrap();
            assert_eq!(Checkpoint::last_in(&file).unwrap().attempt, attempt);
            assert!(lines.metadata().unwrap().len() < LONGEST_FILE + 5000);
        }
    }
}
