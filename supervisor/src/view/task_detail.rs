//! One task, with its attempts and its history.

use chrono::{DateTime, Utc};
use sentra_input::config::Config;
use sentra_os::log::OrLog;
use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_shared::state::{AttemptStatus, Status};
use sentra_store::{Attempt, Change, Store, Task, Told};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{TaskView, why};
use crate::view::report::steps::{self, StepReport};

const DEPENDENTS_NAMED: u32 = 1000;

#[derive(Serialize, ToSchema)]
pub struct TaskDetail<'a> {
    #[serde(flatten)]
    task: TaskView<'a>,
    #[serde(flatten)]
    facts: &'a TaskFacts,
}

#[derive(Serialize, ToSchema)]
pub struct TaskFacts {
    pub attempts: Vec<CostedAttempt>,
    pub timeline: Vec<Change>,
    pub why_not_running: Vec<String>,
    /// The latest hundred things that its agent was told.
    pub messages: Vec<Told>,
    /// The first thousand.
    dependents: Vec<TaskKey>,
    servers: Vec<DevServer>,
    #[serde(skip)]
    pub steps: Vec<StepReport>,
    #[serde(skip)]
    pub now: DateTime<Utc>,
}

#[derive(Serialize, ToSchema)]
pub struct CostedAttempt {
    #[serde(flatten)]
    pub attempt: Attempt,
    cost_usd: Usd,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct DevServer {
    name: String,
    port: u16,
}

impl DevServer {
    /// Those that answer now, on the attempt's machine.
    pub(super) fn of(attempt: &Attempt) -> Vec<Self> {
        let listed =
            (attempt.status == AttemptStatus::Running).then(|| &attempt.metadata["servers"]);
        listed
            .and_then(|listed| Vec::deserialize(listed).or_log("read the stored servers"))
            .unwrap_or_default()
    }
}

impl TaskFacts {
    /// Also brings the task's score up to date, if no run does.
    pub async fn of(store: &Store, config: &Config, task: &mut Task) -> Result<Self> {
        if matches!(task.status, Status::Pending | Status::Scheduled) {
            store.renew_scores().await?;
            *task = store.task(task.key.as_str()).await?;
        }
        let (attempts, now) = (store.attempts(&task.key).await?, store.now().await?);
        let costs = store.attempt_costs(&task.key).await?;
        let costed = |attempt: Attempt| CostedAttempt {
            cost_usd: costs.get(&attempt.attempt).copied().unwrap_or_default(),
            attempt,
        };
        Ok(Self {
            timeline: store.history(&task.key).await?,
            why_not_running: why::not_running(store, config, task).await?,
            messages: store.told(&task.key).await?,
            dependents: store.dependents(&task.key, DEPENDENTS_NAMED).await?,
            servers: attempts.last().map(DevServer::of).unwrap_or_default(),
            steps: steps::of(task, &attempts, now),
            attempts: attempts.into_iter().map(costed).collect(),
            now,
        })
    }

    /// A `TaskDetail`, in which each step as it was written gains what became of it.
    pub fn json(&self, task: &Task) -> Value {
        let mut detail = json!(TaskDetail { task: TaskView::of(task), facts: self });
        for (at, step) in self.steps.iter().enumerate() {
            for (name, value) in json!(step).as_object().into_iter().flatten() {
                detail["steps"][at][name] = value.clone();
            }
        }
        detail
    }
}
