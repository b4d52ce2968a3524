//! Postgres: every query, and the embedded server.

#![forbid(unsafe_code)]
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod activity;
mod admission;
mod alerts;
mod archive;
mod attempt_ends;
mod attempts;
mod budgets;
mod claims;
mod connect;
mod costs;
mod daily_spend;
mod dispatch;
mod error;
mod escalations;
mod grants;
mod graph;
mod history;
mod import;
mod ledger;
mod locks;
mod machines;
mod merges;
mod metrics;
mod notices;
mod other_agents;
mod outbox;
mod pins;
mod pool;
mod ports;
pub mod postgres;
mod prices;
mod projects;
mod pulls;
mod ranks;
mod raw;
mod reactions;
mod records;
mod reimport;
mod runs;
mod salvage;
mod schedules;
mod search;
mod slots;
mod steering;
mod submission;
mod task;
mod tasks;
mod unreadable;
mod wakeups;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub use activity::{Activity, AttemptFigures, Listed, ModelUse, Remark, ToolUse};
pub use alerts::OpenAlert;
pub use archive::{Part, Snapshot, Versions};
pub use attempt_ends::{End, Finished, Next};
pub use attempts::{Attempt, Held, Message, Running, last_progress};
pub use claims::{Claim, Dependency, Outlook, Wanted};
pub use connect::{Database, URL_VARIABLE};
pub use costs::{Costs, Group, Grouping, Spent};
pub use daily_spend::{DailySpend, TaskSpend};
pub use dispatch::{Dispatch, Hold};
pub use escalations::Escalation;
pub use grants::OPEN_ROLES;
pub use history::{Span, TaskChange};
pub use import::Imported;
pub use ledger::{Balance, Bill, Payer, Stamp, Statement};
pub use machines::{Heartbeat, Machine};
pub use merges::{Ahead, Queued};
pub use metrics::{Counts, Ended};
pub use notices::{Notice, NoticeClaim};
pub use outbox::{NextTry, Notification};
pub use pins::Tied;
pub use projects::RepositoryCopy;
pub use pulls::{Delivered, Feedback, PullRecord};
pub use records::{Action, Batch, EventRow, LogLine, LogPart, LogRow, Origin, Progress, Sealed};
pub use runs::{Run, RunStatus, Selection};
pub use salvage::Damage;
pub use schedules::Schedule;
pub use search::FoundLine;
use sentra_os::runtime::boxed;
pub use sentra_shared::admission::Allowance;
use sentra_shared::error::Kind;
use sentra_shared::estimate::Estimates;
pub use sentra_shared::fault::HoldFor;
use sentra_shared::id::ProjectId;
pub use sentra_shared::outcome::{Merged, Outcome};
use sqlx::types::Json;
use sqlx::{Postgres, Transaction};
pub use steering::Told;
pub use submission::Submitted;
pub use task::Task;
pub use tasks::{Change, Filter};
pub use unreadable::Unreadable;
pub use wakeups::Wakeup;

use crate::error::unreachable;
pub use crate::error::{Error, Result};

/// A database that takes longer over one call is taken to be gone. A call that is repeated gets twice
/// as long each time, in case it is only slow.
pub const QUERY_TIMEOUT: Duration = Duration::from_secs(5);
pub const LONGEST_QUERY_TIMEOUT: Duration = Duration::from_secs(80);

/// One project's view of the database.
#[derive(Clone)]
pub struct Store {
    database: Database,
    project: ProjectId,
    machine: String,
    actor: String,
    /// Tells its own announcements from those of other processes.
    sender: uuid::Uuid,
    gives_up: Arc<AtomicBool>,
    ends: Arc<attempt_ends::Queue>,
}

/// A transaction that holds the project's lock.
struct Locked {
    tx: Transaction<'static, Postgres>,
    paused: bool,
    /// The breaker has counted some, or is open.
    has_failures: bool,
    estimates: Estimates,
}

impl Store {
    pub fn new(database: Database, project: ProjectId, machine: String, actor: String) -> Self {
        Self {
            database,
            project,
            machine,
            actor,
            sender: uuid::Uuid::new_v4(),
            gives_up: Arc::default(),
            ends: Arc::default(),
        }
    }

    /// The same store, with another name in the history of what it changes.
    #[must_use]
    pub fn acting_as(&self, actor: String) -> Self {
        Self { actor, ends: Arc::default(), ..self.clone() }
    }

    /// The same database, as another project sees it.
    #[must_use]
    pub fn of_project(&self, project: ProjectId) -> Self {
        Self { project, ends: Arc::default(), ..self.clone() }
    }

    /// The same store on connections of its own, so that its calls never hold up this one's.
    #[must_use]
    pub fn apart(&self) -> Self {
        let mut database = self.database.clone();
        database.pool = database.pool.another();
        Self { database, ..self.clone() }
    }

    pub fn project(&self) -> &ProjectId {
        &self.project
    }

    pub fn machine(&self) -> &str {
        &self.machine
    }

    /// Repeats `call` for as long as the database is unreachable. It must be safe to repeat.
    pub async fn persist<T, E, F>(&self, call: impl Fn() -> F) -> sentra_shared::error::Result<T>
    where
        E: Into<Error>,
        F: Future<Output = Result<T, E>>,
    {
        let (mut last_try, mut time_limit) = (false, QUERY_TIMEOUT);
        loop {
            let began = tokio::time::Instant::now();
            match self.within(time_limit, call()).await {
                Err(error) if error.kind == Kind::Unreachable && !last_try => {
                    if began.elapsed() >= time_limit {
                        time_limit = (2 * time_limit).min(LONGEST_QUERY_TIMEOUT);
                    }
                    last_try = self.gives_up.load(Ordering::Relaxed);
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
                result => return result,
            }
        }
    }

    pub async fn once<T, E: Into<Error>>(
        &self,
        call: impl Future<Output = Result<T, E>>,
    ) -> sentra_shared::error::Result<T> {
        self.within(QUERY_TIMEOUT, call).await
    }

    /// Makes one call. If Postgres is unreachable, the next call gets new connections, and the
    /// embedded server is started again.
    pub async fn within<T, E: Into<Error>>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T, E>>,
    ) -> sentra_shared::error::Result<T> {
        let result = tokio::time::timeout(limit, call).await.map(|done| done.map_err(E::into));
        let result = result.unwrap_or_else(|_| Err(unreachable("it does not answer")));
        if let Some(error) = result.as_ref().err().filter(|error| error.kind == Kind::Unreachable) {
            tracing::warn!("a call failed, so the connections are replaced: {error}");
            self.pool().replace(error.is_pooler_fault);
            self.database.revive().await;
        }
        Ok(result?)
    }

    /// From now on `persist` soon gives up, so that a run can stop during an outage.
    pub fn stop_persisting(&self) {
        self.gives_up.store(true, Ordering::Relaxed);
    }

    fn pool(&self) -> &pool::Connections {
        &self.database.pool
    }

    async fn lock(&self) -> Result<Locked> {
        self.lock_in(self.pool().begin().await?, None).await
    }

    /// For a transaction that every task goes through. The wake-up is sent if it commits.
    async fn lock_briefly(&self, wakeup: Option<Wakeup>) -> Result<Locked> {
        self.lock_in(self.pool().begin_routine().await?, wakeup).await
    }

    /// The same for a claim or an end.
    async fn lock_to_schedule(&self, wakeup: Option<Wakeup>) -> Result<Locked> {
        self.lock_in(self.pool().begin_scheduling().await?, wakeup).await
    }

    #[boxed]
    async fn lock_in(
        &self,
        mut tx: Transaction<'static, Postgres>,
        wakeup: Option<Wakeup>,
    ) -> Result<Locked> {
        let row = sqlx::query!(
            r#"SELECT paused, set_config('sentra.actor', $2, true) AS actor, estimates AS "estimates: Json<Estimates>",
                    failures_in_a_row > 0 OR breaker_until IS NOT NULL AS "has_failures!",
                    (SELECT true FROM pg_notify($3, $4) WHERE $4 IS NOT NULL) AS announced,
                    (SELECT max(version) FROM sentra_migrations) AS schema
             FROM projects WHERE id = $1 FOR NO KEY UPDATE"#,
            self.project.as_str(),
            self.actor,
            wakeups::CHANNEL,
            wakeup.map(|wakeup| self.announcement(wakeup)),
        );
        let row = row.fetch_one(&mut *tx).await?;
        connect::require_known_schema(row.schema)?;
        Ok(Locked {
            tx,
            paused: row.paused,
            has_failures: row.has_failures,
            estimates: row.estimates.0,
        })
    }
}

/// Gives these tasks and their dependents the states that their dependencies imply.
async fn propagate_states(tx: &mut sqlx::PgConnection, ids: &[String]) -> Result<()> {
    sqlx::query!("SELECT settle_tasks(dependents_of($1) || $1)", ids).execute(tx).await?;
    Ok(())
}
