//! What can keep ready tasks from starting: a pause, the breaker, and this machine's own state.

use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_os::runtime::boxed;
use sentra_shared::breaker::{self, Breaker, Change};
use sentra_shared::id::AttemptId;
use serde::Deserialize;
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::Json;

use super::{Action, Store};
use crate::error::Result;

#[derive(Debug, Clone, Default, Deserialize)]
pub struct Dispatch {
    pub now: DateTime<Utc>,
    pub paused: bool,
    pub failures_in_a_row: u32,
    /// Set while the breaker is open.
    pub breaker_until: Option<DateTime<Utc>>,
    pub is_probing: bool,
    pub draining: bool,
    pub hold: Option<Hold>,
}

/// Why a machine starts no agent.
#[derive(Debug, Clone, Deserialize)]
pub struct Hold {
    pub cause: String,
    pub until: DateTime<Utc>,
    /// A lost login or empty credit, which waiting alone does not mend.
    pub needs_person: bool,
}

impl Dispatch {
    /// How many attempts may start, whatever the slots. `None` for any number.
    pub(super) fn room(&self) -> Option<u32> {
        let breaker =
            Breaker { failures: self.failures_in_a_row, is_open: self.breaker_until.is_some() };
        let has_cooled = self.breaker_until.is_some_and(|until| until <= self.now);
        if self.paused || self.draining {
            Some(0)
        } else {
            breaker.room(has_cooled, self.is_probing)
        }
    }

    /// The time until the next wait ends.
    pub fn next_change(&self) -> Option<Duration> {
        let ends = self.breaker_until.into_iter().chain(self.hold.as_ref().map(|hold| hold.until));
        ends.filter_map(|end| (end - self.now).to_std().ok()).min()
    }
}

impl Store {
    #[boxed]
    pub async fn dispatch(&self) -> Result<Dispatch> {
        self.dispatch_in(self.pool()).await
    }

    pub(super) async fn dispatch_in(
        &self,
        executor: impl sqlx::PgExecutor<'_>,
    ) -> Result<Dispatch> {
        let dispatch = sqlx::query_scalar!(
            r#"SELECT json_build_object(
                   'now', clock_timestamp(), 'paused', paused, 'failures_in_a_row', failures_in_a_row,
                   'breaker_until', breaker_until, 'draining', coalesce(draining, false),
                   'is_probing', EXISTS (SELECT FROM task_execution WHERE id = breaker_probe AND status = 'running'),
                   'hold', CASE WHEN hold_until > clock_timestamp() THEN json_build_object(
                       'cause', hold_cause, 'until', hold_until, 'needs_person', hold_needs_person) END
               ) AS "dispatch!: Json<Dispatch>"
               FROM projects p LEFT JOIN machines ON project_id = p.id AND name = $2 WHERE p.id = $1"#,
            self.project.as_str(),
            self.machine,
        );
        Ok(dispatch.fetch_one(executor).await?.0)
    }

    pub(super) async fn name_probe(&self, tx: &mut PgConnection, probe: AttemptId) -> Result<()> {
        sqlx::query!(
            "UPDATE projects SET breaker_probe = $2 WHERE id = $1",
            self.project.as_str(),
            probe.0
        )
        .execute(tx)
        .await?;
        Ok(())
    }

    /// Counts an attempt's success, or with `failure` its failure. The project must be locked.
    pub(super) async fn inform_breaker(
        &self,
        tx: &mut PgConnection,
        failure: Option<(AttemptId, breaker::Policy)>,
    ) -> Result<()> {
        let row = sqlx::query!(
            r#"SELECT failures_in_a_row, breaker_until IS NOT NULL AS "is_open!", breaker_probe FROM projects WHERE id = $1"#,
            self.project.as_str(),
        );
        let row = row.fetch_one(&mut *tx).await?;
        let mut breaker =
            Breaker { failures: row.failures_in_a_row.unsigned_abs(), is_open: row.is_open };
        let change = match failure {
            Some((attempt, policy)) => breaker.failed(row.breaker_probe == Some(attempt.0), policy),
            None if breaker == Breaker::default() => return Ok(()),
            None => breaker.succeeded(),
        };
        let cooldown = failure
            .filter(|_| change == Some(Change::Opened))
            .map(|(_, policy)| policy.cooldown.as_secs_f64());
        sqlx::query!(
            "UPDATE projects SET failures_in_a_row = $2, breaker_until = CASE WHEN $3 THEN
                 coalesce(clock_timestamp() + make_interval(secs => $4), breaker_until) END
             WHERE id = $1",
            self.project.as_str(),
            i32::try_from(breaker.failures).unwrap_or(i32::MAX),
            breaker.is_open,
            cooldown,
        )
        .execute(&mut *tx)
        .await?;
        let action = match change {
            Some(Change::Opened) => Action::CircuitBreakerOpen,
            Some(Change::Closed) => Action::CircuitBreakerClosed,
            None => return Ok(()),
        };
        self.audit_in(
            tx,
            action,
            None,
            &json!({ "failures": breaker.failures, "cooldownSeconds": cooldown }),
        )
        .await
    }
}
