//! What running attempts hold: named locks, and places in queues.

use chrono::{DateTime, Utc};
use sentra_shared::admission::Admission;
use sentra_shared::id::TaskKey;
use serde::Serialize;
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::Text;

use super::{Action, Store, Wakeup};
use crate::error::Result;

#[derive(Debug, Serialize)]
pub struct HeldLock {
    pub name: String,
    pub key: TaskKey,
    pub machine: String,
    pub expires_at: DateTime<Utc>,
}

impl Store {
    pub(super) async fn add_holdings(
        &self,
        tx: &mut PgConnection,
        admission: &mut Admission,
    ) -> Result<()> {
        let running = sqlx::query!(
            r#"SELECT (SELECT options->>'queue' FROM tasks WHERE id = e.task_id) AS queue,
                      CASE WHEN lease_expires_at > clock_timestamp() THEN locks ELSE '{}' END AS "locks!"
               FROM task_execution e WHERE project_id = $1 AND status = 'running'"#,
            self.project.as_str(),
        );
        for attempt in running.fetch_all(tx).await? {
            admission.hold(attempt.queue.as_deref(), &attempt.locks);
        }
        Ok(())
    }

    pub async fn held_locks(&self) -> Result<Vec<HeldLock>> {
        let rows = sqlx::query!(
            r#"SELECT unnest(locks) AS "name!", split_part(task_id, '/', 2) AS "key!: Text<TaskKey>", machine, lease_expires_at
               FROM task_execution
               WHERE project_id = $1 AND status = 'running' AND lease_expires_at > clock_timestamp() ORDER BY 1"#,
            self.project.as_str(),
        );
        let rows = rows.map(|row| HeldLock {
            name: row.name,
            key: row.key.0,
            machine: row.machine,
            expires_at: row.lease_expires_at,
        });
        Ok(rows.fetch_all(self.pool()).await?)
    }

    pub async fn locks_wanted_by(&self, key: &TaskKey) -> Result<Vec<String>> {
        let locks = sqlx::query_scalar!(
            r#"SELECT locks_of(options, coalesce(options->>'machine', $2)) AS "locks!" FROM tasks WHERE id = $1"#,
            self.id_of(key),
            self.machine,
        );
        Ok(locks.fetch_one(self.pool()).await?)
    }

    /// Takes the lock from its holder, which goes on without it.
    pub async fn unlock(&self, held: &HeldLock) -> Result<()> {
        let mut tx = self.lock().await?.tx;
        sqlx::query!(
            "UPDATE task_execution SET locks = array_remove(locks, $2) WHERE task_id = $1 AND status = 'running'",
            self.id_of(&held.key),
            held.name,
        )
        .execute(&mut *tx)
        .await?;
        self.audit_in(&mut tx, Action::LockForced, Some(&held.key), &json!({ "lock": held.name }))
            .await?;
        self.announce(&mut tx, Wakeup::Work).await?;
        Ok(tx.commit().await?)
    }
}
