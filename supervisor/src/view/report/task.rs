//! The report on one task, over all its attempts.

use chrono::{DateTime, Utc};
use sentra_git::DiffStat;
use sentra_input::config::Config;
use sentra_os::log::OrLog;
use sentra_shared::error::Result;
use sentra_shared::id::{TaskKey, TaskType};
use sentra_shared::money::Usd;
use sentra_shared::state::{BlockedReason, Level, Status};
use sentra_store::{Activity, AttemptFigures, Listed, ModelUse, Remark, Store, Task, ToolUse};
use serde::Serialize;

use super::steps::{self, StepReport};
use super::{Cleaner, Delivery};

const LISTED: u16 = 50;
const ACTIONS_AT_EACH_END: u16 = 500;
/// More than an agent's last words are kept at, so findings are whole.
const LONGEST_SUMMARY: usize = 64_000;
const LONGEST_REMARK: usize = 4000;

/// Users' scripts read these fields, so none may go or change its meaning.
#[derive(Debug, Serialize)]
pub struct TaskReport {
    pub id: String,
    pub key: TaskKey,
    pub title: String,
    #[serde(rename = "type")]
    pub kind: TaskType,
    pub status: Status,
    pub blocked_reason: Option<BlockedReason>,
    pub cause: String,
    /// That of the last attempt.
    pub machine: Option<String>,
    pub created_at: DateTime<Utc>,
    pub started_at: Option<DateTime<Utc>>,
    pub completed_at: Option<DateTime<Utc>>,
    /// The time in attempts, without the waits between them.
    pub duration_seconds: f64,
    /// The one that the last attempt asked for.
    pub model: Option<String>,
    /// Those that answered.
    pub models: Vec<ModelUse>,
    pub escalated: bool,
    pub iterations: u64,
    #[serde(flatten)]
    pub delivery: Delivery,
    pub summary: Option<String>,
    /// The result of a completed investigation.
    pub findings: Option<String>,
    pub errors: Listed<Remark>,
    pub warnings: Listed<Remark>,
    pub diff: Option<DiffStat>,
    pub cost_usd: Usd,
    pub cost_is_lower_bound: bool,
    pub cost_is_unknown: bool,
    pub steps: Vec<StepReport>,
    pub cpu_seconds: Option<f64>,
    pub peak_memory_mb: Option<u64>,
    pub disk_mb: Option<u64>,
    pub attempts: Listed<AttemptFigures>,
    pub tools: Vec<ToolUse>,
    pub actions: Listed<Activity>,
}

impl TaskReport {
    pub async fn of(store: &Store, config: &Config, task: &Task) -> Result<Self> {
        let (key, clean) = (&task.key, Cleaner::new(config));
        let mut effort = store.effort(key, LISTED).await?;
        for error in effort.attempts.items.iter_mut().filter_map(|each| each.error.as_mut()) {
            *error = clean.line(error.lines().next().unwrap_or_default());
        }
        let mut actions = store.activities(key, ACTIONS_AT_EACH_END).await?;
        for action in &mut actions.items {
            action.detail = clean.line(&action.detail);
        }
        let mut errors = store.remarks(key, Level::Error, LISTED).await?;
        let mut warnings = store.remarks(key, Level::Warn, LISTED).await?;
        for remark in errors.items.iter_mut().chain(&mut warnings.items) {
            remark.message = clean.failure(&remark.message, LONGEST_REMARK);
        }
        // What the result is flagged for must not be crowded out by later lines.
        for flag in task.outcome.iter().flat_map(|outcome| &outcome.warnings) {
            let message = clean.failure(flag, LONGEST_REMARK);
            if warnings.items.iter().all(|warning| warning.message != message) {
                warnings.items.push(Remark { attempt: Some(task.attempts), message, times: 1 });
                warnings.total = warnings.total.max(warnings.items.len());
            }
        }
        let summary = (task.outcome.as_ref().map(|outcome| &outcome.summary))
            .or(effort.last_words.as_ref())
            .map(|words| clean.prose(words, LONGEST_SUMMARY))
            .filter(|words| !words.is_empty());
        let has_findings = task.kind.is_investigation() && task.outcome.is_some();
        let mut steps = Vec::new();
        if !task.options.steps.is_empty() {
            steps = steps::of(task, &store.attempts(key).await?, store.now().await?);
        }
        let last = effort.attempts.items.last();
        Ok(Self {
            id: task.id().to_string(),
            key: key.clone(),
            title: clean.line(&task.title),
            kind: task.kind.clone(),
            status: task.status,
            blocked_reason: task.blocked_reason,
            cause: clean.line(&task.status_cause),
            machine: last.map(|last| last.machine.clone()),
            created_at: task.created_at,
            started_at: task.started_at,
            completed_at: task.completed_at,
            duration_seconds: effort.seconds,
            model: last.and_then(|last| last.model.clone()),
            models: effort.models,
            escalated: effort.escalated,
            iterations: effort.iterations,
            delivery: Delivery::of(task, &clean),
            findings: summary.clone().filter(|_| has_findings),
            summary,
            errors,
            warnings,
            diff: effort
                .diff
                .and_then(|diff| serde_json::from_value(diff).or_log("read a stored diff")),
            cost_usd: task.cost,
            cost_is_lower_bound: task.cost_is_lower_bound,
            cost_is_unknown: task.cost_is_unknown(),
            steps,
            cpu_seconds: effort.cpu_seconds,
            peak_memory_mb: effort.peak_memory_mb,
            disk_mb: effort.disk_mb,
            attempts: effort.attempts,
            tools: effort.tools,
            actions,
        })
    }
}
