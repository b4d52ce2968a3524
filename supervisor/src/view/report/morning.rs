//! The morning page: the last run, together with those that overlapped it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use sentra_engine::waits;
use sentra_input::config::Config;
use sentra_os::home::Home;
use sentra_os::presence::has_died;
use sentra_shared::error::Result;
use sentra_shared::id::{ProjectId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::state::{BlockedReason, Status};
use sentra_store::{Listed, Outcome, Run, RunStatus, Selection, Store, Task};
use serde::Serialize;

use super::{Cleaner, Delivery};

const LISTED: u16 = 200;
const MOST_RUNS: u16 = 1000;
const LONGEST_REASON: usize = 1000;
const LONGEST_FINDINGS: usize = 4000;

/// Users' scripts read these fields, so none may go or change its meaning.
#[derive(Debug, Serialize)]
pub struct Morning {
    pub project: ProjectId,
    /// Empty until a run has started a task.
    pub runs: Vec<Run>,
    pub started_at: Option<DateTime<Utc>>,
    pub until: Option<DateTime<Utc>>,
    pub wall_seconds: f64,
    pub one_by_one_seconds: f64,
    pub speedup: Option<f64>,
    pub cost_usd: Usd,
    pub cost_is_lower_bound: bool,
    /// The other agents that worked, whose cost is not in `cost_usd`.
    pub agents_of_unknown_cost: Vec<String>,
    pub attempts: usize,
    /// Where the tasks that these runs worked on stand now.
    pub tasks: BTreeMap<Status, usize>,
    /// All of the project's tasks that may still run.
    pub left: BTreeMap<Status, usize>,
    pub landed: Listed<Landed>,
    /// How many of those went through the merge queue.
    pub merged: usize,
    pub findings: Listed<Findings>,
    pub flagged: Listed<Flagged>,
    pub needs_a_person: Listed<Stuck>,
    /// How many tasks wait behind those.
    pub held_up: usize,
    /// What keeps ready tasks from starting.
    pub waits: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Landed {
    pub key: TaskKey,
    pub title: String,
    #[serde(flatten)]
    pub delivery: Delivery,
    pub files_changed: usize,
    /// Over all its attempts, those of earlier runs too.
    pub cost_usd: Usd,
    pub cost_is_lower_bound: bool,
    pub cost_is_unknown: bool,
}

#[derive(Debug, Serialize)]
pub struct Findings {
    pub key: TaskKey,
    pub title: String,
    pub findings: String,
    #[serde(skip)]
    pub is_cut: bool,
}

#[derive(Debug, Serialize)]
pub struct Flagged {
    pub key: TaskKey,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Stuck {
    pub key: TaskKey,
    pub title: String,
    pub status: Status,
    pub blocked_reason: Option<BlockedReason>,
    pub why: String,
    /// Commands, each a way forward.
    pub next: Vec<String>,
}

impl Morning {
    pub async fn of(store: &Store, config: &Config, home: &Home) -> Result<Self> {
        let (mut runs, now) = (store.working_runs(MOST_RUNS).await?, store.now().await?);
        for run in runs.iter_mut().filter(|run| run.status == RunStatus::Running) {
            match has_died(home, run.id) {
                true => run.status = RunStatus::Killed,
                false => run.until = now,
            }
        }
        let (runs, clean) = (last_night(runs), Cleaner::new(config));
        let started_at = runs.first().map(|run| run.started_at);
        let until = runs.iter().map(|run| run.until).max();
        let wall = until.zip(started_at).map(|(until, start)| (until - start).num_milliseconds());
        let wall_seconds = wall.unwrap_or(0) as f64 / 1000.0;
        let harvest = store.harvest(&runs, LISTED).await?;
        let mut left = store.counts(&[]).await?;
        left.retain(|status, _| {
            !matches!(
                status,
                Status::Completed | Status::Failed | Status::Skipped | Status::Cancelled
            )
        });
        let landed = |task: &Task, outcome: &Outcome| Landed {
            key: task.key.clone(),
            title: clean.line(&task.title),
            delivery: Delivery::of(task, &clean),
            files_changed: outcome.files_changed,
            cost_usd: task.cost,
            cost_is_lower_bound: task.cost_is_lower_bound,
            cost_is_unknown: task.cost_is_unknown(),
        };
        let findings = |task: &Task, outcome: &Outcome| Findings {
            key: task.key.clone(),
            title: clean.line(&task.title),
            findings: clean.prose(&outcome.summary, LONGEST_FINDINGS),
            is_cut: clean.would_cut(&outcome.summary, LONGEST_FINDINGS),
        };
        let flagged = |task: &Task, outcome: &Outcome| Flagged {
            key: task.key.clone(),
            warnings: outcome.warnings.iter().map(|warning| clean.line(warning)).collect(),
        };
        Ok(Self {
            project: store.project().clone(),
            runs,
            started_at,
            until,
            wall_seconds,
            one_by_one_seconds: harvest.attempt_seconds,
            speedup: (wall_seconds > 0.0)
                .then(|| (100.0 * harvest.attempt_seconds / wall_seconds).round() / 100.0),
            cost_usd: harvest.cost,
            cost_is_lower_bound: harvest.cost_is_lower_bound,
            agents_of_unknown_cost: store.other_agents_used(started_at).await?,
            attempts: harvest.attempts,
            tasks: harvest.counts,
            left,
            landed: list(store, harvest.completed, with_outcome(landed)).await?,
            merged: harvest.merged,
            findings: list(store, harvest.investigations, with_outcome(findings)).await?,
            flagged: list(store, harvest.flagged, with_outcome(flagged)).await?,
            needs_a_person: list(store, harvest.stuck, |task| Some(Stuck::of(task, &clean)))
                .await?,
            held_up: harvest.held_up,
            waits: lasting_waits(store).await?.iter().map(|wait| clean.prose(wait, 600)).collect(),
        })
    }
}

impl Stuck {
    fn of(task: &Task, clean: &Cleaner) -> Self {
        let key = &task.key;
        let own_error = task.error.as_ref().filter(|_| task.status != Status::Cancelled);
        Self {
            key: key.clone(),
            title: clean.line(&task.title),
            status: task.status,
            blocked_reason: task.blocked_reason,
            why: clean.failure(own_error.unwrap_or(&task.status_cause), LONGEST_REASON),
            next: match task.blocked_reason {
                Some(BlockedReason::Budget) => vec!["sentra budget show".to_owned()],
                _ => ["report", "retry", "skip"].map(|verb| format!("sentra {verb} {key}")).into(),
            },
        }
    }
}

/// The run that lasted until latest, and all that are joined to it by overlaps, oldest first.
fn last_night(mut runs: Vec<Run>) -> Vec<Run> {
    runs.sort_by_key(|run| Reverse(run.until));
    let mut dusk = DateTime::<Utc>::MAX_UTC;
    let mut night = Vec::new();
    for run in runs {
        if run.until < dusk && !night.is_empty() {
            break;
        }
        dusk = dusk.min(run.started_at);
        night.push(run);
    }
    night.sort_by_key(|run| run.started_at);
    night
}

fn with_outcome<T>(view: impl Fn(&Task, &Outcome) -> T) -> impl Fn(&Task) -> Option<T> {
    move |task| Some(view(task, task.outcome.as_ref()?))
}

async fn list<T>(
    store: &Store,
    Selection { keys, total }: Selection,
    view: impl Fn(&Task) -> Option<T>,
) -> Result<Listed<T>> {
    let mut tasks = store.tasks_named(keys.clone()).await?;
    tasks.sort_by_cached_key(|task| keys.iter().position(|key| *key == task.key));
    Ok(Listed { total, items: tasks.iter().filter_map(view).collect() })
}

async fn lasting_waits(store: &Store) -> Result<Vec<String>> {
    let mut all: Vec<_> =
        waits::of_project(&store.dispatch().await?).iter().map(waits::Wait::words).collect();
    for machine in store.machines().await? {
        let on_machine = |wait: waits::Wait| format!("{}: {}", machine.name, wait.words());
        all.extend(waits::of_machine(&machine).into_iter().map(on_machine));
    }
    all.extend(store.tied_elsewhere().await?.iter().map(|task| waits::of_tied_task(task).words()));
    Ok(all)
}
