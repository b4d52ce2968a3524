//! The result of a task that has completed.

use serde::{Deserialize, Serialize};

use crate::id::ObjectId;

/// What a completed task produced.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub commit: ObjectId,
    /// The command that passed on that commit.
    pub verified_by: Option<String>,
    /// The review gate approved it.
    #[serde(default)]
    pub reviewed: bool,
    pub no_changes: bool,
    pub files_changed: usize,
    /// The agent's last words.
    pub summary: String,
    /// What a reviewer should look at, each to follow the task's name.
    pub warnings: Vec<String>,
    /// Those of `warnings` that hold only until its pull request's state changes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pull_warnings: Vec<String>,
    #[serde(default)]
    pub merged: Option<Merged>,
    /// An optional step failed.
    #[serde(default)]
    pub degraded: bool,
    /// The work is uncommitted in the user's checkout, which was at `commit`.
    #[serde(default)]
    pub in_checkout: bool,
    /// The id of the user's last message that its agent heard, if it has an agent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub told: Option<i64>,
}

impl Outcome {
    pub fn warn_of_pull(&mut self, why: &str) {
        let warning = crate::pull::warning(why);
        self.pull_warnings.push(warning.clone());
        self.warnings.push(warning);
    }
}

/// What the merge queue made of a task's work.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Merged {
    pub branch: String,
    pub commit: ObjectId,
    /// The commands that passed on that commit's files.
    pub checks: Vec<String>,
}
