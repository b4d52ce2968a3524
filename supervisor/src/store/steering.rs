//! What a user asks of tasks, whether a run is going or not.

use sentra_shared::id::TaskKey;
use sentra_shared::state::{BlockedReason, Status, Steer, Steered};
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::Text;

use super::{Action, Store, Wakeup};
use crate::error::{Error, Result};

impl Store {
    /// Steers all of these tasks or none. Returns those that changed.
    pub async fn steer(
        &self,
        steer: Steer,
        keys: &[TaskKey],
        reason: Option<&str>,
    ) -> Result<Vec<TaskKey>> {
        let mut tx = self.lock().await?.tx;
        let tasks = sqlx::query!(
            r#"SELECT key AS "key: Text<TaskKey>", status AS "status: Text<Status>",
                      blocked_reason AS "blocked: Text<BlockedReason>"
               FROM tasks WHERE id = ANY ($1) ORDER BY position"#,
            &self.ids_of(keys),
        );
        let mut changed = Vec::new();
        for task in tasks.fetch_all(&mut *tx).await? {
            let (key, status) = (task.key.0, task.status.0);
            match steer.apply(status, task.blocked.map(|reason| reason.0)) {
                Steered::Refused => return Err(refusal(steer, &key, status)),
                Steered::AlreadyThere => {}
                Steered::To(status) => {
                    let cause = reason.map_or(format!("`sentra {steer}`"), str::to_owned);
                    self.set_status(&mut tx, &key, status, &cause).await?;
                    changed.push(key);
                }
            }
        }
        let ids = self.ids_of(&changed);
        sqlx::query!("SELECT settle_tasks(dependents_of($1) || $1)", &ids)
            .execute(&mut *tx)
            .await?;
        self.announce(&mut tx, Wakeup::Steering).await?;
        tx.commit().await?;
        Ok(changed)
    }

    /// A task that is made pending starts over, so an import may update it again.
    async fn set_status(
        &self,
        tx: &mut PgConnection,
        key: &TaskKey,
        status: Status,
        cause: &str,
    ) -> Result<()> {
        sqlx::query!(
            "UPDATE tasks
             SET status = $2, status_cause = $3,
                 retry_count = CASE WHEN $2 = 'pending' THEN 0 ELSE retry_count END,
                 error = CASE $2 WHEN 'pending' THEN NULL WHEN 'cancelled' THEN nullif($3, '`sentra cancel`') ELSE error END,
                 started_at = CASE WHEN $2 <> 'pending' THEN started_at END,
                 completed_at = CASE WHEN $2 <> 'pending' THEN clock_timestamp() END
             WHERE id = $1",
            self.id_of(key),
            status.as_str(),
            cause,
        )
        .execute(tx)
        .await?;
        Ok(())
    }

    pub async fn tell(&self, key: &TaskKey, text: &str) -> Result<()> {
        let mut tx = self.lock().await?.tx;
        sqlx::query!(
            "INSERT INTO task_messages (task_id, text, created_by) VALUES ($1, $2, $3)",
            self.id_of(key),
            text,
            self.actor,
        )
        .execute(&mut *tx)
        .await?;
        self.announce(&mut tx, Wakeup::Steering).await?;
        Ok(tx.commit().await?)
    }

    /// Returns false if the project was in that state already.
    pub async fn set_paused(&self, paused: bool) -> Result<bool> {
        let mut locked = self.lock().await?;
        let lifted = !paused && self.lift_waits(&mut locked.tx).await?;
        if locked.paused == paused && !lifted {
            return Ok(false);
        }
        sqlx::query!(
            "UPDATE projects SET paused = $2 WHERE id = $1",
            self.project.as_str(),
            paused
        )
        .execute(&mut *locked.tx)
        .await?;
        let action = if paused { Action::Paused } else { Action::Resumed };
        self.audit_in(&mut locked.tx, action, None, &json!({})).await?;
        self.announce(&mut locked.tx, Wakeup::Work).await?;
        locked.tx.commit().await?;
        Ok(true)
    }
}

fn refusal(steer: Steer, key: &TaskKey, status: Status) -> Error {
    let hint = match status {
        Status::Completed => "Its branch is final. Add a new task for more work.".to_owned(),
        Status::Running => format!("Stop it first with `sentra cancel {key}`."),
        _ => format!("It waits for other tasks: `sentra show {key}` names them."),
    };
    Error::input(format!("cannot {steer} {key}: it is {status}")).hint(hint)
}
