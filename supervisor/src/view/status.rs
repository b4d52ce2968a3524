//! What is running, what holds it up, and what needs a person.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use sentra_engine::forecast::Prospect;
use sentra_engine::waits::{self, Wait, WaitKind};
use sentra_input::config::Config;
use sentra_os::home::Home;
use sentra_os::presence::has_died;
use sentra_shared::budget::CapKind;
use sentra_shared::error::Result;
use sentra_shared::id::{ProjectId, TaskKey};
use sentra_shared::money::Usd;
use sentra_shared::state::{BlockedReason, Phase, Status};
use sentra_shared::text::one_line;
use sentra_store::{Filter, Machine, OpenAlert, Running, Store, Task, TaskChange};
use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;

use super::task_detail::DevServer;

const RECENT: u32 = 20;

#[derive(Serialize, ToSchema)]
#[schema(as = ProjectStatus)]
pub struct StatusView {
    pub project: ProjectId,
    pub now: DateTime<Utc>,
    paused: bool,
    max_parallel: u32,
    /// What keeps ready tasks from starting.
    pub awaited: Vec<Wait>,
    /// This month's.
    pub spent_usd: Usd,
    pub agents_of_unknown_cost: Vec<String>,
    pub budget_usd: Option<Usd>,
    alert_percent: Option<f64>,
    /// The count of each status.
    pub stats: BTreeMap<Status, usize>,
    #[serde(rename = "runningTasks")]
    pub running: Vec<RunningTask>,
    /// How many are open.
    pub escalations: usize,
    #[serde(rename = "mergeQueue")]
    pub merge_queue: Vec<TaskKey>,
    /// Scheduled tasks. Over HTTP, this and `needsAttention` hold the first hundred.
    pub waiting: Vec<Listing>,
    #[serde(rename = "needsAttention")]
    pub stuck: Vec<Listing>,
    needs_attention_count: usize,
    pub expected_finish_time: Option<DateTime<Utc>>,
    /// Too many tasks are open to play the schedule through.
    forecast_is_rough: bool,
    machines: Vec<Machine>,
    this_machine: String,
    /// The open ones.
    alerts: Vec<OpenAlert>,
    /// The latest changes, newest first.
    recent: Vec<TaskChange>,
}

#[derive(Serialize, ToSchema)]
pub struct RunningTask {
    id: String,
    pub key: TaskKey,
    /// The task was cancelled, and its attempt has not ended yet.
    #[serde(skip)]
    pub is_called_off: bool,
    title: String,
    attempt: u32,
    pub phase: Phase,
    machine: String,
    pub started_at: DateTime<Utc>,
    pub last_action: Option<String>,
    /// False once its supervisor is gone.
    pub supervised: bool,
    /// Over all the task's attempts.
    cost_usd: Usd,
    cost_is_unknown: bool,
    model: Option<String>,
    files_changed: u64,
    expected_seconds: f64,
    servers: Vec<DevServer>,
}

#[derive(Serialize, ToSchema)]
pub struct Listing {
    pub key: TaskKey,
    title: String,
    pub status: Status,
    pub blocked_reason: Option<BlockedReason>,
    /// The budget that blocks it, if one does.
    #[serde(skip_serializing_if = "Option::is_none")]
    reached_cap: Option<CapKind>,
    pub cause: String,
    pub until: Option<DateTime<Utc>>,
}

impl Listing {
    pub async fn of(store: &Store, filter: Filter) -> Result<Vec<Self>> {
        let listing = |task: Task| Self {
            reached_cap: task.reached_cap(),
            key: task.key,
            title: task.title,
            status: task.status,
            blocked_reason: task.blocked_reason,
            cause: task.status_cause,
            until: task.not_before,
        };
        Ok(store.tasks(&filter).await?.into_iter().map(listing).collect())
    }
}

impl StatusView {
    /// `limit` is on each list of tasks that do not run.
    pub async fn of(
        store: &Store,
        config: &Config,
        home: &Home,
        limit: Option<u32>,
    ) -> Result<Self> {
        let (counts, running) = (store.counts(&[]).await?, store.running().await?);
        let (dispatch, money) = (store.dispatch().await?, store.commitments().await?);
        let (standing, machines) = (&money.standing, store.machines().await?);
        let is_promised = standing.budget.is_some()
            && money.reserved > Usd::ZERO
            && counts.contains_key(&Status::Pending)
            && running.len() < config.max_parallel as usize;
        let mut awaited = waits::of_project(&dispatch);
        awaited.extend(is_promised.then(|| promised(money.reserved)));
        awaited.extend(machines.iter().flat_map(on_machine));
        awaited.extend(store.tied_elsewhere().await?.iter().map(waits::of_tied_task));

        let prospect = Prospect::of(store, config, &counts).await?;
        let costs =
            store.tasks_named(running.iter().map(|each| each.task.key.clone()).collect()).await?;
        let card = |Running { attempt, task, expired }: Running| RunningTask {
            supervised: !expired && !has_died(home, attempt.supervisor),
            last_action: attempt.metadata["lastAction"].as_str().map(str::to_owned),
            model: attempt.metadata["model"].as_str().map(str::to_owned),
            files_changed: attempt.metadata["filesChanged"].as_u64().unwrap_or(0),
            servers: DevServer::of(&attempt),
            cost_usd: costs.iter().filter(|each| each.key == task.key).map(|each| each.cost).sum(),
            cost_is_unknown: task.cost_is_unknown(),
            expected_seconds: prospect.estimates.duration(&task.spec()).as_secs_f64(),
            is_called_off: task.status != Status::Running,
            id: attempt.task_id,
            key: task.key,
            title: task.title,
            attempt: attempt.attempt,
            phase: attempt.phase,
            machine: attempt.machine,
            started_at: attempt.started_at,
        };
        let mut alerts = store.alerts().await?;
        alerts.truncate(limit.map_or(usize::MAX, |limit| limit as usize));
        let count = |&status: &Status| (status, counts.get(&status).copied().unwrap_or(0));
        let scheduled = Filter { statuses: vec![Status::Scheduled], limit, ..Filter::default() };
        Ok(Self {
            project: store.project().clone(),
            now: dispatch.now,
            paused: dispatch.paused,
            max_parallel: config.max_parallel,
            awaited,
            spent_usd: standing.spent,
            agents_of_unknown_cost: store.other_agents_used(standing.month_began()).await?,
            budget_usd: standing.budget.map(|budget| budget.limit),
            alert_percent: standing.budget.and_then(|budget| budget.alert_percent.try_into().ok()),
            stats: Status::VARIANTS.iter().map(count).collect(),
            running: running.into_iter().map(card).collect(),
            escalations: store.count_open_escalations().await?,
            merge_queue: store.merge_queue().await?,
            waiting: Listing::of(store, scheduled).await?,
            stuck: Listing::of(store, Filter { needs_a_person: true, limit, ..Filter::default() })
                .await?,
            needs_attention_count: store.count_needing_a_person().await?,
            expected_finish_time: prospect.finish(),
            forecast_is_rough: prospect.is_rough(),
            machines,
            this_machine: store.machine().to_owned(),
            alerts,
            recent: store.changes(None, RECENT).await?,
        })
    }
}

fn promised(reserved: Usd) -> Wait {
    let what = format!(
        "running tasks have reserved {reserved}, and a task whose own reservation does not fit waits for them"
    );
    Wait::open(WaitKind::Reserved, what)
}

fn on_machine(machine: &Machine) -> impl Iterator<Item = Wait> {
    waits::of_machine(machine).into_iter().map(|wait| Wait {
        what: format!("on {}: {}", one_line(&machine.name, 100), wait.what),
        machine: Some(machine.name.clone()),
        ..wait
    })
}
