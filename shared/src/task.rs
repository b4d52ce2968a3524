//! What a user asks for.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantNames};

use crate::id::{TaskKey, TaskType};
use crate::money::Usd;
use crate::pipeline::{Skippable, Step};
use crate::state::Status;

/// The name of the agent that needs no `[agents.NAME]` table.
pub const CLAUDE: &str = "claude";

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    IntoStaticStr,
    VariantNames,
    utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Priority {
    Low,
    #[default]
    Medium,
    High,
    Critical,
}

impl Priority {
    #[must_use]
    pub fn raised(self) -> Self {
        match self {
            Self::Low => Self::Medium,
            Self::Medium => Self::High,
            Self::High | Self::Critical => Self::Critical,
        }
    }
}

/// One task, as a task file or `add` gives it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TaskSpec {
    pub key: TaskKey,
    pub title: String,
    pub description: String,
    pub kind: TaskType,
    pub priority: Priority,
    pub dependencies: Vec<TaskKey>,
    pub tags: Vec<String>,
    pub options: TaskOptions,
    /// For one that is not simply to be done: completed, skipped, cancelled or on hold.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status: Option<Status>,
}

/// What follows when a task completes, or fails for good.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reaction {
    /// This and `Escalate` may name who it is for.
    Notify(Vec<String>),
    Escalate(Vec<String>),
    Add(Box<TaskSpec>),
}

/// How a task is carried out. Stored as JSON, so a field that is added needs a default.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct TaskOptions {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verify: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub escalation_model: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget_usd: Option<Usd>,
    #[serde(skip_serializing_if = "Option::is_none", with = "seconds")]
    #[schema(value_type = Option<f64>)]
    pub timeout: Option<Duration>,
    #[serde(skip_serializing_if = "Option::is_none", with = "seconds")]
    #[schema(value_type = Option<f64>)]
    pub estimated_duration: Option<Duration>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_retries: Option<u32>,
    /// A name, or `all`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub machine: Option<String>,
    /// The number of the GitHub issue that it came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issue: Option<u32>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub e2e: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queue: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheduled_for: Option<DateTime<Utc>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadline: Option<DateTime<Utc>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub locks: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent: Option<TaskKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idempotency_key: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>)]
    pub on_success: Vec<Reaction>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>)]
    pub on_failure: Vec<Reaction>,
    /// A URL that is told when the task ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>)]
    pub steps: Vec<Step>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub skip_phases: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skill: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worktree: Option<bool>,
}

impl TaskOptions {
    /// The SQL function `needs_agent` says the same.
    pub fn needs_agent(&self) -> bool {
        self.run.is_none() && (self.steps.is_empty() || self.steps_to_take().any(Step::is_prompt))
    }

    /// Its agent, if it has one that is not Claude Code. The SQL function `other_agent` says the same.
    pub fn other_agent(&self) -> Option<&str> {
        self.agent.as_deref().filter(|&name| name != CLAUDE && self.needs_agent())
    }

    pub fn steps_to_take(&self) -> impl Iterator<Item = &Step> {
        self.steps.iter().filter(|step| !self.skips_step(step))
    }

    pub fn skips_step(&self, step: &Step) -> bool {
        self.skip_phases.contains(&step.name)
    }

    /// A name that one of its steps has means that step alone.
    pub fn skips(&self, phase: Skippable) -> bool {
        let name: &str = phase.into();
        self.skip_phases.iter().any(|skipped| skipped == name)
            && self.steps.iter().all(|step| step.name != name)
    }

    /// Every skill that one of its conversations may start with.
    pub fn skills(&self) -> impl Iterator<Item = &String> {
        self.skill.iter().chain(self.steps_to_take().flat_map(|step| &step.skill))
    }

    pub fn is_for_all_machines(&self) -> bool {
        self.machine.as_ref().is_some_and(|name| name.eq_ignore_ascii_case("all"))
    }

    /// The one machine that may run it.
    pub fn pinned_to(&self) -> Option<&str> {
        self.machine.as_deref().filter(|_| !self.is_for_all_machines())
    }

    pub fn in_checkout(&self) -> bool {
        self.worktree == Some(false)
    }

    /// Whether it names work or a check of its own, which a parent would never get to.
    pub fn has_own_work(&self) -> bool {
        self.run.is_some() || self.verify.is_some() || !self.steps.is_empty()
    }
}

/// How long a task takes when neither it nor the project's history says.
pub fn expected_duration(kind: &TaskType) -> Duration {
    Duration::from_mins(match kind.as_str() {
        "maintenance" => 15,
        "bug" => 20,
        "investigation" => 25,
        "consolidation" => 30,
        _ => 45,
    })
}

/// The time limit of an attempt when neither the task nor the config names one.
pub fn default_time_limit(kind: &TaskType) -> Duration {
    expected_duration(kind) * 2
}

/// Durations as a number of seconds, which SQL and scripts can compute with.
mod seconds {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    pub fn serialize<S: Serializer>(value: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
        value.map(|duration| duration.as_secs_f64()).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Duration>, D::Error> {
        let seconds = Option::<f64>::deserialize(from)?;
        seconds.map(Duration::try_from_secs_f64).transpose().map_err(D::Error::custom)
    }
}
