//! The machines that work on a project.

use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_os::runtime::boxed;
use sentra_shared::fault::HoldFor;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::Json;

use super::{Action, Store, Wakeup};
use crate::error::Result;

/// Users' scripts read these fields.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Machine {
    pub name: String,
    pub alive: bool,
    pub draining: bool,
    pub running: u32,
    pub load_average: Option<f32>,
    pub heartbeat_at: DateTime<Utc>,
    pub shortage: Option<String>,
    pub agent_limit: Option<u32>,
    pub hold_cause: Option<String>,
    pub hold_until: Option<DateTime<Utc>>,
    pub hold_needs_person: bool,
}

#[derive(Debug, Default)]
pub struct Heartbeat {
    /// Zero when the supervisor is leaving.
    pub lease: Duration,
    pub load_average: f32,
    pub shortage: Option<String>,
    pub agent_limit: Option<u32>,
}

impl Store {
    pub async fn beat(&self, heartbeat: &Heartbeat) -> Result<()> {
        sqlx::query!(
            "INSERT INTO machines (project_id, name, heartbeat_at, alive_until, load_average, shortage, agent_limit)
             VALUES ($1, $2, now(), now() + make_interval(secs => $3), $4, $5, $6)
             ON CONFLICT (project_id, name) DO UPDATE
             SET (heartbeat_at, alive_until, load_average, shortage, agent_limit)
               = (now(), EXCLUDED.alive_until, $4, $5, $6)",
            self.project.as_str(),
            self.machine,
            heartbeat.lease.as_secs_f64(),
            heartbeat.load_average,
            heartbeat.shortage,
            heartbeat.agent_limit.map(u32::cast_signed),
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    #[boxed]
    pub async fn machines(&self) -> Result<Vec<Machine>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(m) AS "machine!: Json<Machine>" FROM (
                   SELECT name, alive_until > now() AS alive, draining, load_average, heartbeat_at, hold_needs_person,
                          CASE WHEN alive_until > now() THEN shortage END AS shortage,
                          CASE WHEN alive_until > now() THEN agent_limit END AS agent_limit,
                          CASE WHEN hold_until > now() OR hold_needs_person THEN hold_cause END AS hold_cause,
                          CASE WHEN hold_until > now() THEN hold_until END AS hold_until,
                          (SELECT count(*) FROM task_execution
                           WHERE project_id = $1 AND machine = name AND status = 'running') AS running
                   FROM machines WHERE project_id = $1) m ORDER BY name"#,
            self.project.as_str(),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// Every machine on which a command has opened this project, also if it has had no run.
    pub async fn machines_seen(&self) -> Result<Vec<String>> {
        let names = sqlx::query_scalar!(
            "SELECT DISTINCT machine FROM project_clones WHERE project_id = $1 ORDER BY 1",
            self.project.as_str(),
        );
        Ok(names.fetch_all(self.pool()).await?)
    }

    /// False if there is no such machine.
    pub async fn set_draining(&self, name: &str, draining: bool) -> Result<bool> {
        let mut tx = self.lock().await?.tx;
        let set = sqlx::query!(
            "UPDATE machines SET draining = $3 WHERE project_id = $1 AND name = $2",
            self.project.as_str(),
            name,
            draining
        );
        let found = set.execute(&mut *tx).await?.rows_affected() == 1;
        self.announce(&mut tx, Wakeup::Work).await?;
        tx.commit().await?;
        Ok(found)
    }

    /// Makes this machine's agents wait, unless they already wait longer.
    pub async fn hold_agents(&self, cause: &str, hold: HoldFor) -> Result<()> {
        let (reset, wait, needs_person) = match hold {
            HoldFor::Reset(at, wait) => (Some(at), wait, false),
            HoldFor::Backoff(wait) => (None, wait, false),
            HoldFor::Person(wait) => (None, wait, true),
        };
        let mut tx = self.lock().await?.tx;
        let is_news = self
            .dispatch_in(&mut *tx)
            .await?
            .hold
            .is_none_or(|held| needs_person && !held.needs_person);
        sqlx::query!(
            "UPDATE machines SET hold_until = ends, hold_cause = $3, hold_needs_person = $6
             FROM greatest($4::timestamptz, now() + make_interval(secs => $5)) AS ends
             WHERE project_id = $1 AND name = $2 AND (hold_until > ends) IS NOT TRUE",
            self.project.as_str(),
            self.machine,
            cause,
            reset,
            wait.as_secs_f64(),
            needs_person,
        )
        .execute(&mut *tx)
        .await?;
        if is_news {
            let metadata =
                json!({ "machine": self.machine, "cause": cause, "needsPerson": needs_person });
            self.audit_in(&mut tx, Action::AgentsHeld, None, &metadata).await?;
        }
        Ok(tx.commit().await?)
    }

    /// A person who starts a run has had the chance to mend the login. Old write ids go too.
    pub async fn start_afresh(&self) -> Result<()> {
        sqlx::query!(
            "WITH forgotten AS (DELETE FROM writes_done WHERE at < now() - interval '30 days')
             UPDATE machines SET hold_until = NULL, hold_needs_person = false
             WHERE project_id = $1 AND name = $2 AND hold_needs_person",
            self.project.as_str(),
            self.machine,
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// Ends every machine's wait, and closes the breaker. True if there was any of that.
    pub(super) async fn lift_waits(&self, tx: &mut PgConnection) -> Result<bool> {
        let was_open = self.dispatch_in(&mut *tx).await?.breaker_until.is_some();
        self.inform_breaker(tx, None).await?;
        let lifted = sqlx::query!(
            "UPDATE machines SET hold_until = NULL, hold_needs_person = false
             WHERE project_id = $1 AND (hold_until > now() OR hold_needs_person)",
            self.project.as_str(),
        );
        Ok(lifted.execute(tx).await?.rows_affected() > 0 || was_open)
    }
}
