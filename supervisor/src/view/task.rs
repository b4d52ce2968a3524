//! A task as JSON.

use chrono::{DateTime, Utc};
use sentra_engine::github::PullState;
use sentra_shared::id::{ObjectId, TaskKey, TaskType};
use sentra_shared::money::Usd;
use sentra_shared::state::{BlockedReason, Status};
use sentra_shared::task::{Priority, TaskOptions};
use sentra_store::{Merged, Task};
use serde::Serialize;
use utoipa::ToSchema;

/// Users' scripts read these fields, so none may go or change its meaning.
#[derive(Serialize, ToSchema)]
#[schema(as = Task, description = "A task.")]
pub struct TaskView<'a> {
    id: String,
    key: &'a TaskKey,
    title: &'a str,
    description: &'a str,
    #[serde(rename = "type")]
    kind: &'a TaskType,
    priority: Priority,
    status: Status,
    blocked_reason: Option<BlockedReason>,
    cause: &'a str,
    dependencies: Vec<TaskKey>,
    subtasks: Vec<TaskKey>,
    progress_percent: Option<i32>,
    tags: &'a [String],
    #[serde(flatten)]
    options: &'a TaskOptions,
    branch: Option<&'a str>,
    commit: Option<&'a ObjectId>,
    merged: Option<&'a Merged>,
    verified: bool,
    no_changes: bool,
    degraded: bool,
    summary: Option<&'a str>,
    warnings: Vec<String>,
    pr_url: Option<&'a str>,
    pr_state: Option<PullState>,
    error: Option<&'a str>,
    retry_count: u32,
    attempt_count: u32,
    cost_usd: Usd,
    cost_is_lower_bound: bool,
    cost_is_unknown: bool,
    created_by: &'a str,
    created_at: DateTime<Utc>,
    started_at: Option<DateTime<Utc>>,
    completed_at: Option<DateTime<Utc>>,
}

impl<'a> TaskView<'a> {
    pub fn of(task: &'a Task) -> Self {
        let outcome = task.outcome.as_ref();
        let warnings = outcome.into_iter().flat_map(|outcome| &outcome.warnings);
        Self {
            id: task.id().to_string(),
            key: &task.key,
            title: &task.title,
            description: &task.description,
            kind: &task.kind,
            priority: task.priority,
            status: task.status,
            blocked_reason: task.blocked_reason,
            cause: &task.status_cause,
            dependencies: task.dependency_keys(),
            subtasks: task.subtask_keys(),
            progress_percent: task.progress,
            tags: &task.tags,
            options: &task.options,
            branch: task.branch.as_deref(),
            commit: outcome.filter(|outcome| !outcome.in_checkout).map(|outcome| &outcome.commit),
            merged: outcome.and_then(|outcome| outcome.merged.as_ref()),
            verified: outcome.is_some_and(|outcome| outcome.verified_by.is_some()),
            no_changes: outcome.is_some_and(|outcome| outcome.no_changes),
            degraded: outcome.is_some_and(|outcome| outcome.degraded),
            summary: outcome.map(|outcome| outcome.summary.as_str()),
            warnings: warnings
                .cloned()
                .chain(task.damage.iter().map(ToString::to_string))
                .collect(),
            pr_url: task.pr_url.as_deref(),
            pr_state: task.pull.as_ref().and_then(|pull| pull.state),
            error: task.error.as_deref(),
            retry_count: task.retry_count,
            attempt_count: task.attempts,
            cost_usd: task.cost,
            cost_is_lower_bound: task.cost_is_lower_bound,
            cost_is_unknown: task.cost_is_unknown(),
            created_by: &task.created_by,
            created_at: task.created_at,
            started_at: task.started_at,
            completed_at: task.completed_at,
        }
    }
}
