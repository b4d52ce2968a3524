//! One stored task, and what it produced.

use chrono::{DateTime, Utc};
use sentra_input::config::scheduling::Scheduling;
use sentra_shared::budget::CapKind;
use sentra_shared::id::{ObjectId, ProjectId, TaskId, TaskKey, TaskType};
use sentra_shared::money::Usd;
use sentra_shared::outcome::Outcome;
use sentra_shared::state::{BlockedReason, Status};
use sentra_shared::task::{Priority, TaskOptions, TaskSpec};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::salvage::{Damage, Salvageable, Salvaged};
use super::{Delivered, PullRecord};

pub(super) const MEND_IT: &str = "Mend that with `sentra edit` or `sentra sql`.";

/// A row of `tasks`. Any row can be read, and `damage` says what of it could not.
#[derive(Debug, Clone, Deserialize)]
#[serde(remote = "Self")]
pub struct Task {
    pub key: TaskKey,
    pub project_id: ProjectId,
    pub title: String,
    pub description: String,
    #[serde(rename = "type")]
    pub kind: TaskType,
    pub priority: Priority,
    pub status: Status,
    pub blocked_reason: Option<BlockedReason>,
    reached_cap: Option<CapKind>,
    pub status_cause: String,
    dependencies: Vec<String>,
    subtasks: Vec<String>,
    pub tags: Vec<String>,
    pub options: TaskOptions,
    pub base: String,
    pub branch: Option<String>,
    /// The base with every dependency's work: where the task's own commits begin.
    pub start_commit: Option<ObjectId>,
    pub outcome: Option<Outcome>,
    /// The outcome with which an attempt was about to move the merge queue's branch.
    pub landing: Option<Outcome>,
    pub pr_url: Option<String>,
    pub pull: Option<PullRecord>,
    pub error: Option<String>,
    pub retry_count: u32,
    pub attempts: u32,
    pub not_before: Option<DateTime<Utc>>,
    /// The highest priority among it and those that wait for it.
    pub inherited_priority: Option<Priority>,
    /// This and `ready_at` hold while it is pending.
    pub score: Option<i64>,
    pub ready_at: DateTime<Utc>,
    /// The longest chain of work that starts with it.
    pub chain_seconds: Option<f64>,
    /// The order of adding.
    pub position: i64,
    pub created_by: String,
    pub created_at: DateTime<Utc>,
    pub started_at: Option<DateTime<Utc>>,
    pub completed_at: Option<DateTime<Utc>>,
    #[serde(skip)]
    pub cost: Usd,
    /// Some of its calls are not confirmed by the client's own totals.
    #[serde(skip)]
    pub cost_is_lower_bound: bool,
    /// For a parent, in percent.
    #[serde(skip)]
    pub progress: Option<i32>,
    #[serde(skip)]
    pub damage: Vec<Damage>,
}

impl Salvageable for Task {
    fn blank() -> Value {
        let long_ago = DateTime::<Utc>::UNIX_EPOCH;
        json!({
            "key": "unreadable", "project_id": "unreadable", "title": "", "description": "",
            "type": "feature", "priority": "medium", "status": "failed", "status_cause": "",
            "dependencies": [], "subtasks": [], "tags": [], "options": {}, "base": "HEAD",
            "retry_count": 0, "attempts": 0, "position": 0, "created_by": "",
            "ready_at": long_ago, "created_at": long_ago,
        })
    }

    fn strictly<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        // The derived one, which `remote` makes an inherent function.
        Self::deserialize(from)
    }
}

impl<'de> Deserialize<'de> for Task {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Salvaged::<Self>(task, damage) = Salvaged::deserialize(from)?;
        for damage in &damage {
            tracing::warn!("{}: {damage}", task.key);
        }
        Ok(Self { damage, ..task })
    }
}

impl Task {
    /// For what must not act on part of a row.
    pub fn require_sound(&self) -> sentra_shared::error::Result<()> {
        let Some(damage) = self.damage.first() else { return Ok(()) };
        Err(sentra_shared::error::Error::input(format!("{}: {damage}", self.key)).hint(MEND_IT))
    }

    pub fn id(&self) -> TaskId {
        self.project_id.task(&self.key)
    }

    pub fn dependency_keys(&self) -> Vec<TaskKey> {
        keys_of(&self.dependencies)
    }

    pub fn subtask_keys(&self) -> Vec<TaskKey> {
        keys_of(&self.subtasks)
    }

    /// When its queue wants it done.
    pub fn sla_deadline(&self, config: &Scheduling) -> Option<DateTime<Utc>> {
        let sla = config.queue(self.options.queue.as_ref()?)?.sla?;
        Some(self.created_at.max(self.options.scheduled_for.unwrap_or(self.created_at)) + sla)
    }

    pub(super) fn costing(self, cost: Usd) -> Self {
        Self { cost, ..self }
    }

    pub fn spec(&self) -> TaskSpec {
        TaskSpec {
            key: self.key.clone(),
            title: self.title.clone(),
            description: self.description.clone(),
            kind: self.kind.clone(),
            priority: self.priority,
            dependencies: self.dependency_keys(),
            tags: self.tags.clone(),
            options: self.options.clone(),
            status: None,
        }
    }

    /// Nothing more happens to it unless a person asks.
    pub fn has_ended(&self) -> bool {
        self.status.is_final()
            || matches!(
                self.blocked_reason,
                Some(
                    BlockedReason::Conflict
                        | BlockedReason::Permission
                        | BlockedReason::Interrupted
                )
            )
    }

    /// It has not completed, and will not until a person acts.
    pub fn needs_a_person(&self) -> bool {
        self.status == Status::Failed
            || self.blocked_reason.is_some_and(|reason| !reason.is_other_tasks())
    }

    /// The cap that it is blocked by, if any.
    pub fn reached_cap(&self) -> Option<CapKind> {
        self.reached_cap.filter(|_| self.blocked_reason == Some(BlockedReason::Budget))
    }

    /// Its pull request, if that holds its verified work.
    pub fn delivered(&self) -> Option<(&PullRecord, &Delivered)> {
        let record = self.pull.as_ref()?;
        Some((record, record.delivered.as_ref()?))
    }

    pub fn needs_agent(&self) -> bool {
        self.options.needs_agent() && self.subtasks.is_empty()
    }

    /// Its agent is not Claude Code, so `cost` is only that of its reviews.
    pub fn cost_is_unknown(&self) -> bool {
        self.needs_agent() && self.options.other_agent().is_some()
    }
}

pub(super) fn keys_of(ids: &[String]) -> Vec<TaskKey> {
    ids.iter().filter_map(|id| id.rsplit('/').next()?.parse().ok()).collect()
}
