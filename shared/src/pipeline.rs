//! The steps of a pipeline, and how far they have come.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use strum::{Display, IntoStaticStr, VariantNames};

use crate::id::ObjectId;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    /// In lower case, and unique in its task.
    pub name: String,
    #[serde(flatten)]
    pub action: Action,
    #[serde(default)]
    pub optional: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skill: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
}

/// The SQL function `needs_agent` looks for the key `prompt`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Action {
    Prompt(String),
    Run(String),
}

impl Step {
    pub fn is_prompt(&self) -> bool {
        matches!(self.action, Action::Prompt(_))
    }
}

/// What `skip_phases` can name besides a step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Skippable {
    Setup,
    Plan,
    Test,
    Review,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum StepStatus {
    Pending,
    Running,
    /// It was interrupted or cancelled.
    Stopped,
    Completed,
    Failed,
    Skipped,
}

/// What became of one step.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StepRecord {
    pub name: String,
    /// Changes with whatever the step is told to do.
    pub digest: String,
    pub optional: bool,
    pub status: StepStatus,
    pub attempt: u32,
    /// When it last began or went on.
    pub started_at: DateTime<Utc>,
    /// Without the time since `started_at`, while it is running.
    pub seconds: f64,
    /// The agent's last words, the end of the command's output, or why it failed.
    pub said: String,
    /// The work of the steps up to this one.
    pub commit: Option<ObjectId>,
}

impl StepRecord {
    /// The pipeline does not come back to it.
    pub fn is_behind(&self) -> bool {
        matches!(self.status, StepStatus::Completed | StepStatus::Skipped) || self.degrades()
    }

    pub fn degrades(&self) -> bool {
        self.optional && self.status == StepStatus::Failed
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// Those that have begun, in order.
    pub steps: Vec<StepRecord>,
    /// Only the check and the delivery are left.
    pub is_done: bool,
}

impl Progress {
    /// Whether it was made by steps with these digests.
    pub fn fits(&self, digests: &[String]) -> bool {
        let made = self.steps.iter().map(|step| &step.digest);
        let compared = if self.is_done { digests.len() } else { self.steps.len() };
        made.eq(digests.iter().take(compared))
    }

    /// What a new attempt need not do again: all before the first step that stopped or has changed.
    #[must_use]
    pub fn kept_for(self, digests: &[String]) -> Self {
        let pairs = self.steps.into_iter().zip(digests);
        let kept = pairs.take_while(|(step, digest)| step.is_behind() && step.digest == **digest);
        Self { steps: kept.map(|(step, _)| step).collect(), is_done: false }
    }

    pub fn last_commit(&self) -> Option<&ObjectId> {
        self.steps.iter().rev().find_map(|step| step.commit.as_ref())
    }
}

#[cfg(test)]
mod tests {
    use super::StepStatus::*;
    use super::*;

    fn progress(steps: &[(&str, StepStatus, bool)]) -> Progress {
        let record = |&(name, status, optional): &(&str, _, _)| StepRecord {
            name: name.into(),
            digest: name.into(),
            optional,
            status,
            attempt: 1,
            started_at: DateTime::UNIX_EPOCH,
            seconds: 0.0,
            said: String::new(),
            commit: (status == Completed).then(|| ObjectId(name.into())),
        };
        Progress { steps: steps.iter().map(record).collect(), is_done: false }
    }

    fn digests(names: &str) -> Vec<String> {
        names.split(' ').map(String::from).collect()
    }

    #[test]
    fn a_new_attempt_begins_at_the_first_step_that_stopped_or_has_changed() {
        let made = progress(&[
            ("a", Completed, false),
            ("b", Failed, true),
            ("c", Skipped, false),
            ("d", Failed, false),
        ]);
        for (now, kept) in [("a b c d e", 3), ("a b c x", 3), ("a x c d", 1), ("x", 0), ("a", 1)] {
            assert_eq!(made.clone().kept_for(&digests(now)).steps.len(), kept, "{now}");
        }
        assert_eq!(made.last_commit().unwrap().as_str(), "a");
        assert!(progress(&[("a", Stopped, true)]).kept_for(&digests("a")).steps.is_empty());
    }

    #[test]
    fn progress_fits_while_only_steps_that_have_not_begun_change() {
        let made = progress(&[("a", Completed, false), ("b", Stopped, false)]);
        let fitting =
            |made: &Progress| ["a b", "a b c", "a", "a x"].map(|now| made.fits(&digests(now)));
        assert_eq!(fitting(&made), [true, true, false, false]);
        assert_eq!(fitting(&Progress { is_done: true, ..made }), [true, false, false, false]);
    }
}
