//! Recurring tasks. A firing and the move of `next_at` are one transaction, so each happens once.

use chrono::{DateTime, Utc};
use sentra_input::cron::Cron;
use sentra_input::tasks::TaskFile;
use sentra_os::log::OrLog;
use sentra_os::runtime::boxed;
use sentra_shared::id::TaskKey;
use sentra_shared::task::TaskSpec;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};
use sqlx::PgConnection;
use sqlx::types::Json;

use super::import::Origin;
use super::salvage::{Damage, Salvageable, Salvaged};
use super::{Action, Store, Wakeup};
use crate::error::Result;

/// Users' scripts read these fields.
#[derive(Debug, Serialize, Deserialize)]
pub struct Schedule {
    pub name: TaskKey,
    pub cron: String,
    pub timezone: String,
    pub task: TaskSpec,
    pub base: String,
    pub next_at: Option<DateTime<Utc>>,
    pub last_task: Option<TaskKey>,
    pub created_by: String,
    #[serde(skip)]
    pub damage: Vec<Damage>,
}

impl Salvageable for Schedule {
    fn blank() -> Value {
        json!({ "name": "unreadable", "cron": "", "timezone": "", "task": TaskSpec::blank(), "base": "", "created_by": "" })
    }

    fn strictly<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::deserialize(from)
    }
}

impl Store {
    /// `file` has the one task that each firing copies. False if the name is taken.
    pub async fn add_schedule(&self, schedule: &Schedule, file: &TaskFile) -> Result<bool> {
        let mut tx = self.lock().await?.tx;
        let mut stored = self.stored_graph(&mut tx).await?;
        // The name is no task's key, so a task that has it says nothing about cycles.
        stored.iter_mut().for_each(|task| task.dependencies.clear());
        file.check_graph(&stored)?;
        let added = sqlx::query!(
            "INSERT INTO schedules (project_id, name, cron, timezone, task, base, next_at, created_by)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING",
            self.project.as_str(),
            schedule.name.as_str(),
            schedule.cron,
            schedule.timezone,
            json!(schedule.task),
            schedule.base,
            schedule.next_at,
            schedule.created_by,
        );
        let added = added.execute(&mut *tx).await?.rows_affected() == 1;
        self.announce(&mut tx, Wakeup::Work).await?;
        tx.commit().await?;
        Ok(added)
    }

    #[boxed]
    pub async fn schedules(&self) -> Result<Vec<Schedule>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(s) AS "schedule!: Json<Salvaged<Schedule>>" FROM schedules s WHERE project_id = $1 ORDER BY name"#,
            self.project.as_str(),
        );
        let schedule = |Json(Salvaged(schedule, damage))| Schedule { damage, ..schedule };
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(schedule).collect())
    }

    pub async fn remove_schedule(&self, name: &str) -> Result<bool> {
        let removed = sqlx::query!(
            "DELETE FROM schedules WHERE project_id = $1 AND name = $2",
            self.project.as_str(),
            name
        );
        Ok(removed.execute(self.pool()).await?.rows_affected() == 1)
    }

    /// Missed firings make one task, and none is made while the last is still to be done.
    pub(super) async fn fire_schedules(&self, tx: &mut PgConnection) -> Result<bool> {
        let due = sqlx::query!(
            r#"SELECT to_json(s) AS "schedule!: Json<Salvaged<Schedule>>", name, next_at AS "due!", scheduling_time() AS "now!",
                      EXISTS (SELECT FROM tasks WHERE id = s.project_id || '/' || last_task
                                AND status NOT IN ('completed', 'failed', 'skipped', 'cancelled')) AS "overlaps!"
               FROM schedules s WHERE project_id = $1 AND next_at <= scheduling_time() FOR UPDATE"#,
            self.project.as_str(),
        );
        let due = due.fetch_all(&mut *tx).await?;
        for row in &due {
            let Salvaged(schedule, damage) = &row.schedule.0;
            let Schedule { name, cron, timezone, task, base, last_task, created_by, .. } = schedule;
            let cron = Cron::parse(cron, timezone).or_log("read a stored schedule");
            let firing =
                cron.as_ref().and_then(|cron| cron.latest(row.now)).unwrap_or(row.due).max(row.due);
            let mut made = None;
            if let Some(damage) = damage.first() {
                tracing::warn!("the schedule {} does not fire: {damage}", row.name);
                let detail =
                    json!({ "schedule": row.name, "firing": firing, "cause": damage.to_string() });
                self.audit_in(tx, Action::FiringSkipped, None, &detail).await?;
            } else if row.overlaps {
                let detail = json!({ "schedule": name, "firing": firing });
                self.audit_in(tx, Action::FiringSkipped, last_task.as_ref(), &detail).await?;
            } else {
                let zone = cron.as_ref().map_or(chrono_tz::UTC, |cron| cron.zone);
                let stamp = firing.with_timezone(&zone).format("%Y%m%d-%H%M").to_string();
                let origin =
                    Origin { base, created_by, cause: &format!("the schedule {name} fired") };
                made = Some(
                    self.add_made(
                        tx,
                        task.clone(),
                        |number| name.followed_by(&stamp, number),
                        origin,
                    )
                    .await?,
                );
            }
            sqlx::query!(
                "UPDATE schedules SET next_at = $3, last_task = coalesce($4, last_task) WHERE project_id = $1 AND name = $2",
                self.project.as_str(),
                row.name,
                cron.and_then(|cron| cron.next_after(row.now)),
                made.as_ref().map(TaskKey::as_str),
            )
            .execute(&mut *tx)
            .await?;
        }
        Ok(!due.is_empty())
    }
}
