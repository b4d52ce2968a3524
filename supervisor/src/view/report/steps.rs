//! Each step of a pipeline, with its status and duration.

use chrono::{DateTime, Utc};
use sentra_shared::format;
use sentra_shared::pipeline::{Step, StepStatus};
use sentra_shared::state::AttemptStatus;
use sentra_store::{Attempt, Task, last_progress};
use serde::Serialize;

/// Users' scripts read these fields, so none may go or change its meaning.
#[derive(Debug, Serialize)]
pub struct StepReport {
    pub name: String,
    pub kind: &'static str,
    pub optional: bool,
    pub status: StepStatus,
    pub duration_seconds: Option<f64>,
    pub attempt: Option<u32>,
    pub error: Option<String>,
}

pub fn of(task: &Task, attempts: &[Attempt], now: DateTime<Utc>) -> Vec<StepReport> {
    let last = last_progress(attempts);
    let is_going =
        last.as_ref().is_some_and(|(attempt, _)| attempt.status == AttemptStatus::Running);
    let records = last.map(|(_, progress)| progress.steps).unwrap_or_default();
    let report = |step: &Step| {
        let record = records.iter().find(|record| record.name == step.name);
        let status = match record.map(|record| record.status) {
            Some(StepStatus::Running) if !is_going => StepStatus::Stopped,
            Some(status) => status,
            None if task.options.skips_step(step) => StepStatus::Skipped,
            None => StepStatus::Pending,
        };
        let taken = record.filter(|_| status != StepStatus::Skipped);
        let running = taken.filter(|_| status == StepStatus::Running);
        let so_far =
            running.map_or(0.0, |record| (now - record.started_at).as_seconds_f64().max(0.0));
        StepReport {
            name: step.name.clone(),
            kind: (&step.action).into(),
            optional: step.optional,
            status,
            duration_seconds: taken.map(|record| record.seconds + so_far),
            attempt: taken.map(|record| record.attempt),
            error: taken.filter(|_| status == StepStatus::Failed).map(|record| record.said.clone()),
        }
    };
    task.options.steps.iter().map(report).collect()
}

impl StepReport {
    /// Its name, kind, status, duration, attempt, and the first line of its error.
    pub fn cells(&self) -> [String; 6] {
        let took = self
            .duration_seconds
            .and_then(|took| std::time::Duration::try_from_secs_f64(took).ok());
        let cause = self.error.iter().flat_map(|error| error.lines()).next().unwrap_or_default();
        [
            self.name.clone(),
            format!("{}{}", self.kind, if self.optional { ", optional" } else { "" }),
            self.status.to_string(),
            took.map(format::duration).unwrap_or_default(),
            self.attempt.map(|number| format!("attempt {number}")).unwrap_or_default(),
            sentra_shared::text::one_line(cause, 200),
        ]
    }
}
