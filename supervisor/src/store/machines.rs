//! The machines that work on a project, and the tasks that are tied to one.

use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_shared::id::TaskKey;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::{Json, Text};

use super::{Action, Store, Task, Wakeup};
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

/// How long a machine's agents wait.
#[derive(Debug, Clone, Copy)]
pub enum HoldFor {
    /// Until a time that the API named, and at least this long, in case that time is wrong.
    Reset(DateTime<Utc>, Duration),
    Backoff(Duration),
    /// Until somebody starts a run or resumes, or else a watching run tries again after this long.
    Person(Duration),
}

/// A ready task that only certain machines can start.
#[derive(Debug, Serialize)]
pub struct Tied {
    pub key: TaskKey,
    pub pinned_to: Option<String>,
    pub work_is_on: Vec<String>,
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

    /// The first ready tasks that this machine cannot start.
    pub async fn tied_elsewhere(&self) -> Result<Vec<Tied>> {
        let rows = sqlx::query!(
            r#"SELECT key AS "key: Text<TaskKey>", options->>'machine' AS pinned_to,
                      awaited_machines(t, coalesce(options->>'machine', '')) AS "work_is_on!"
               FROM tasks t WHERE id = ANY (ARRAY(
                   SELECT id FROM tasks t
                   WHERE project_id = $1 AND status = 'pending' AND options ? 'machine' AND options->>'machine' <> $2
                   UNION ALL
                   SELECT id FROM tasks t
                   WHERE project_id = $1 AND status = 'pending' AND dependencies <> '{}' AND awaited_machines(t, $2) <> '{}'
                     AND EXISTS (SELECT FROM project_clones WHERE project_id = $1 AND machine <> $2)))
                 AND lower(options->>'machine') IS DISTINCT FROM 'all'
               ORDER BY priority DESC, position LIMIT 20"#,
            self.project.as_str(),
            self.machine,
        );
        let rows = rows.map(|row| Tied {
            key: row.key.0,
            pinned_to: row.pinned_to,
            work_is_on: row.work_is_on,
        });
        Ok(rows.fetch_all(self.pool()).await?)
    }

    /// Completed tasks whose work is on this machine alone, and that an unfinished task needs.
    pub async fn wanted_elsewhere(&self) -> Result<Vec<Task>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(t) AS "task!: Json<Task>" FROM sources_of(ARRAY(
                   SELECT unnest(dependencies) FROM tasks
                   WHERE project_id = $1 AND status IN ('pending', 'scheduled', 'blocked'))) t
               WHERE held_on = $2"#,
            self.project.as_str(),
            self.machine,
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    pub async fn note_shared(&self, key: &TaskKey) -> Result<()> {
        let mut tx = self.lock().await?.tx;
        sqlx::query!("UPDATE tasks SET held_on = NULL WHERE id = $1", self.id_of(key))
            .execute(&mut *tx)
            .await?;
        self.announce(&mut tx, Wakeup::Work).await?;
        Ok(tx.commit().await?)
    }

    /// Gives each ready `machine: all` task a subtask per live machine.
    pub(super) async fn spread_over_machines(&self, tx: &mut PgConnection) -> Result<bool> {
        let parents = sqlx::query_scalar!(
            r#"SELECT key AS "key: Text<TaskKey>" FROM tasks
               WHERE project_id = $1 AND status = 'pending' AND lower(options->>'machine') = 'all' AND subtasks = '{}'"#,
            self.project.as_str(),
        );
        let mut spread = Vec::new();
        for Text(parent) in parents.fetch_all(&mut *tx).await? {
            if self.add_subtasks(tx, &parent).await? {
                spread.push(self.id_of(&parent));
            }
        }
        super::settle(tx, &spread).await?;
        Ok(!spread.is_empty())
    }

    async fn add_subtasks(&self, tx: &mut PgConnection, parent: &TaskKey) -> Result<bool> {
        let machines = sqlx::query_scalar!(
            "SELECT name FROM machines WHERE project_id = $1 AND (alive_until > now() OR name = $2) AND NOT draining ORDER BY name",
            self.project.as_str(),
            self.machine,
        );
        let machines = machines.fetch_all(&mut *tx).await?;
        for machine in &machines {
            // The key may be another task's, or two machines' names may give the same one.
            for key in (1..).map(|number| parent.followed_by(machine, number)) {
                let added = sqlx::query!(
                    "WITH added AS (
                         INSERT INTO tasks (id, key, project_id, title, description, type, priority, dependencies, tags,
                                            options, base, created_by, status)
                         SELECT $2, $3, project_id, title, description, type, priority, dependencies, tags,
                                options - '{idempotency_key,on_success,on_failure,callback}'::text[]
                                    || jsonb_build_object('machine', $4::text, 'parent', key), base, created_by, 'pending'
                         FROM tasks WHERE id = $1 ON CONFLICT DO NOTHING RETURNING id, dependencies
                     ), linked AS (
                         INSERT INTO task_dependencies (depends_on, task_id)
                         SELECT id, $1 FROM added UNION SELECT unnest(dependencies), id FROM added
                     )
                     UPDATE tasks t SET subtasks = subtasks || added.id, started_at = clock_timestamp()
                     FROM added WHERE t.id = $1",
                    self.id_of(parent),
                    self.id_of(&key),
                    key.as_str(),
                    machine,
                );
                if added.execute(&mut *tx).await?.rows_affected() == 1 {
                    break;
                }
            }
        }
        Ok(!machines.is_empty())
    }
}
