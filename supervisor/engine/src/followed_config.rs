//! The config of a process that keeps running. It follows edits, and nothing else that happens to the file.

use std::sync::Arc;
use std::time::Duration;

use sentra_git::Repository;
use sentra_input::config::{Config, PATH};
use sentra_os::log::OrLog;
use sentra_shared::error::{Error, Result};
use tokio::sync::Mutex;

use crate::project::find_config;

/// An editor may empty the file before it writes it, and git moves `HEAD` after it writes the files.
const SETTLING: Duration = Duration::from_millis(100);

/// Its clones share what they know, so all parts of a process agree.
#[derive(Clone)]
pub struct FollowedConfig {
    repository: Repository,
    state: Arc<Mutex<State>>,
}

struct State {
    in_force: InForce,
    /// What the file last held, when it had no mistake.
    seen: Option<Config>,
    /// The one that was checked out at the start.
    branch: Option<String>,
}

#[derive(Clone)]
pub struct InForce {
    pub config: Arc<Config>,
    /// Why that is not what the file says now.
    pub kept: Option<Kept>,
}

#[derive(Debug, Clone)]
pub enum Kept {
    Mistake(Error),
    Gone,
    OtherBranch,
}

/// Where a changed file was found.
#[derive(Debug, Clone, Copy)]
enum Found {
    OnOwnBranch,
    CommittedElsewhere,
    EditedElsewhere,
}

impl Kept {
    pub fn cause(&self) -> String {
        match self {
            Self::Mistake(error) => error.message.clone(),
            Self::Gone => format!("{PATH} is gone"),
            Self::OtherBranch => format!("{PATH} is now that of another branch"),
        }
    }
}

impl FollowedConfig {
    /// `config` is what the file has just held.
    pub fn new(repository: Repository, config: Option<Config>) -> Self {
        let in_force = InForce { config: config.clone().unwrap_or_default().into(), kept: None };
        let state = State { in_force, seen: config, branch: None };
        Self { repository, state: Arc::new(state.into()) }
    }

    /// Reads the file again.
    pub async fn current(&self) -> InForce {
        let mut state = self.state.lock().await;
        let read = find_config(self.repository.checkout());
        if read.as_ref().is_ok_and(|config| *config != state.seen) {
            let changed = read.unwrap_or_default();
            if let Some(found) =
                self.locate(&state, &changed).await.or_log("follow the config").flatten()
            {
                state.take(changed, found);
            }
            return state.in_force.clone();
        }
        if state.branch.is_none() && state.in_force.kept.is_none() {
            // A repository with no commit has none yet.
            state.branch = self.repository.checked_out().await.ok();
        }
        let InForce { config, kept } = state.in_force.clone();
        InForce { config, kept: read.err().map(Kept::Mistake).or(kept) }
    }

    /// `None` while the file is still changing.
    async fn locate(&self, state: &State, changed: &Option<Config>) -> Result<Option<Found>> {
        let repository = &self.repository;
        if repository.is_being_written().await? {
            return Ok(None);
        }
        tokio::time::sleep(SETTLING).await;
        let found = match &state.branch {
            Some(own) if repository.checked_out().await.is_ok_and(|now| now == *own) => {
                Found::OnOwnBranch
            }
            _ if repository.is_as_committed(PATH).await? => Found::CommittedElsewhere,
            _ => Found::EditedElsewhere,
        };
        Ok(find_config(repository.checkout()).is_ok_and(|again| again == *changed).then_some(found))
    }
}

impl State {
    fn take(&mut self, changed: Option<Config>, found: Found) {
        let InForce { config, kept } = &mut self.in_force;
        *kept = match (&changed, found) {
            (None, _) => Some(Kept::Gone),
            (Some(same), _) if *same == **config => None,
            (Some(_), Found::CommittedElsewhere) => Some(Kept::OtherBranch),
            // An edit of another branch's file would bring in all the rest of it.
            (Some(_), Found::EditedElsewhere) if kept.is_some() => Some(Kept::OtherBranch),
            (Some(edited), _) => {
                *config = edited.clone().into();
                None
            }
        };
        self.seen = changed;
    }
}

#[cfg(test)]
mod tests {
    use super::Found::*;
    use super::*;

    #[test]
    fn only_an_edit_changes_the_config() {
        let config = |max_parallel| Config { max_parallel, ..Config::default() };
        let after = |changes: &[(Option<u32>, Found)]| {
            let in_force = InForce { config: config(1).into(), kept: None };
            let mut state = State { in_force, seen: Some(config(1)), branch: None };
            changes.iter().for_each(|&(file, found)| state.take(file.map(config), found));
            (state.in_force.config.max_parallel, state.in_force.kept.is_some())
        };
        let (gone, switched) = ((None, OnOwnBranch), (Some(2), CommittedElsewhere));
        for (changes, expected) in [
            (&[(Some(2), OnOwnBranch)][..], (2, false)),
            (&[(Some(2), EditedElsewhere)], (2, false)),
            (&[gone], (1, true)),
            (&[gone, (Some(3), OnOwnBranch)], (3, false)),
            (&[(None, CommittedElsewhere), (Some(3), EditedElsewhere)], (1, true)),
            (&[switched], (1, true)),
            (&[switched, (Some(3), EditedElsewhere)], (1, true)),
            (&[switched, (Some(3), OnOwnBranch)], (3, false)),
            (&[switched, (Some(1), CommittedElsewhere), (Some(3), EditedElsewhere)], (3, false)),
        ] {
            assert_eq!(after(changes), expected, "{changes:?}");
        }
    }
}
