//! A chart as JSON. Users' scripts read these fields.

use sentra_shared::id::{TaskKey, TaskType};
use sentra_shared::state::{BlockedReason, Status};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Chart, Node};

#[derive(Serialize, ToSchema)]
#[schema(as = Graph)]
pub struct GraphView {
    tasks: Vec<GraphTask>,
    critical_path: Vec<TaskKey>,
    critical_path_seconds: f64,
    /// How many tasks there are, shown or not.
    pub total: usize,
}

#[derive(Serialize, ToSchema)]
struct GraphTask {
    key: TaskKey,
    title: String,
    #[serde(rename = "type")]
    kind: TaskType,
    status: Option<Status>,
    blocked_reason: Option<BlockedReason>,
    dependencies: Vec<TaskKey>,
    parent: Option<TaskKey>,
    subtasks: Vec<TaskKey>,
    locks: Vec<String>,
    stage: usize,
    seconds: f64,
    critical: bool,
}

impl Chart {
    pub fn json(&self) -> GraphView {
        let row = |node: &Node| GraphTask {
            key: node.spec.key.clone(),
            title: node.spec.title.clone(),
            kind: node.spec.kind.clone(),
            status: node.status,
            blocked_reason: node.blocked,
            dependencies: node.spec.dependencies.clone(),
            parent: node.spec.options.parent.clone(),
            subtasks: self.keys(&node.subtasks),
            locks: node.spec.options.locks.clone(),
            stage: node.stage,
            seconds: node.duration.as_secs_f64(),
            critical: node.is_critical,
        };
        GraphView {
            tasks: self.nodes.iter().map(row).collect(),
            critical_path: self.keys(&self.critical_path),
            critical_path_seconds: self.critical_time().as_secs_f64(),
            total: self.nodes.len(),
        }
    }
}
