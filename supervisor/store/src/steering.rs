//! What a user asks of tasks, whether a run is going or not.

use std::collections::BTreeMap;

use sentra_os::runtime::boxed;
use sentra_shared::id::TaskKey;
use sentra_shared::state::{BlockedReason, Status, Steer, Steered};
use sentra_shared::task::Priority;
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::Text;

use super::{Action, Store, Wakeup};
use crate::error::{Error, Result};

#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Told {
    pub text: String,
    pub created_at: chrono::DateTime<chrono::Utc>,
}

impl Store {
    /// Steers all of these tasks, with their subtasks, or none. Returns those that changed.
    #[boxed]
    pub async fn steer(
        &self,
        steer: Steer,
        keys: &[TaskKey],
        reason: Option<&str>,
    ) -> Result<Vec<TaskKey>> {
        let mut tx = self.lock().await?.tx;
        let tasks = sqlx::query!(
            r#"WITH RECURSIVE family (id) AS (
                   SELECT unnest($1::text[])
                   UNION
                   SELECT unnest((SELECT subtasks FROM tasks WHERE id = family.id)) FROM family)
               SELECT key AS "key: Text<TaskKey>", status AS "status: Text<Status>",
                      blocked_reason AS "blocked: Text<BlockedReason>", subtasks <> '{}' AS "is_parent!"
               FROM tasks WHERE id = ANY (ARRAY(SELECT id FROM family)) ORDER BY position"#,
            &self.ids_of(keys),
        );
        let (mut changed, mut refused_parent) = (Vec::new(), None);
        let mut targets = BTreeMap::<_, Vec<_>>::new();
        for task in tasks.fetch_all(&mut *tx).await? {
            let (key, status) = (task.key.0, task.status.0);
            let is_named = keys.contains(&key);
            match steer.apply(status, task.blocked.map(|reason| reason.0)) {
                // What a subtask was spared or is waiting for stays so.
                _ if !is_named
                    && (status.is_done()
                        || (steer, status) == (Steer::Retry, Status::Scheduled)) => {}
                Steered::Refused if is_named && task.is_parent => {
                    refused_parent = Some(refusal(steer, &key, status))
                }
                Steered::Refused if is_named => return Err(refusal(steer, &key, status)),
                Steered::Refused | Steered::AlreadyThere => {}
                Steered::To(status) => {
                    targets.entry(status).or_default().push(self.id_of(&key));
                    changed.push(key);
                }
            }
        }
        if let Some(refusal) = refused_parent.filter(|_| changed.is_empty()) {
            return Err(refusal);
        }
        let cause = reason.map_or(format!("`sentra {steer}`"), str::to_owned);
        for (status, ids) in targets {
            match steer {
                Steer::Hold | Steer::Release => {
                    set_held(&mut tx, &ids, steer == Steer::Hold, &cause).await?
                }
                _ => set_status(&mut tx, &ids, status, &cause, reason).await?,
            }
        }
        super::propagate_states(&mut tx, &self.ids_of(&changed)).await?;
        self.announce(&mut tx, Wakeup::Steering).await?;
        tx.commit().await?;
        Ok(changed)
    }

    pub async fn set_priorities(&self, priorities: &[(TaskKey, Priority)]) -> Result<()> {
        let mut tx = self.lock().await?.tx;
        for (key, priority) in priorities {
            sqlx::query!(
                "UPDATE tasks SET priority = $2::text::task_priority WHERE id = $1",
                self.id_of(key),
                priority.to_string()
            )
            .execute(&mut *tx)
            .await?;
            self.audit_in(
                &mut tx,
                Action::PriorityChanged,
                Some(key),
                &json!({ "priority": priority }),
            )
            .await?;
        }
        self.rank(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    /// False if the task is completed, so that nobody would hear.
    pub async fn tell(&self, key: &TaskKey, text: &str) -> Result<bool> {
        let mut tx = self.lock().await?.tx;
        let stored = sqlx::query!(
            "INSERT INTO task_messages (task_id, text, created_by)
             SELECT id, $2, $3 FROM tasks WHERE id = $1 AND status <> 'completed'",
            self.id_of(key),
            text,
            self.actor,
        );
        let stored = stored.execute(&mut *tx).await?.rows_affected() == 1;
        self.announce(&mut tx, Wakeup::Steering).await?;
        tx.commit().await?;
        Ok(stored)
    }

    /// The latest hundred messages for the task's agent, oldest first.
    pub async fn told(&self, key: &TaskKey) -> Result<Vec<Told>> {
        let latest = sqlx::query_as!(
            Told,
            "SELECT text, created_at FROM task_messages WHERE task_id = $1 ORDER BY id DESC LIMIT 100",
            self.id_of(key),
        );
        Ok(latest.fetch_all(self.pool()).await?.into_iter().rev().collect())
    }

    /// Returns false if the project was in that state already.
    #[boxed]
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

/// Warns of the messages that these tasks were completed without. The project's lock keeps more from coming.
pub(super) async fn flag_unheard(tx: &mut PgConnection, ids: &[String]) -> Result<()> {
    sqlx::query!(
        r"WITH unheard AS (
              SELECT task_id, max(m.id) AS last,
                     jsonb_agg('its agent never heard the message that `sentra tell` gave it at '
                               || to_char(m.created_at AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS')
                               || ' UTC, which came too late' ORDER BY m.id) AS warnings
              FROM task_messages m JOIN tasks t ON t.id = task_id
              WHERE task_id = ANY ($1) AND t.status || '' = 'completed' AND m.id > (outcome->>'told')::bigint
              GROUP BY task_id)
          UPDATE tasks
          SET outcome = outcome || jsonb_build_object('told', last, 'warnings', warnings || (outcome->'warnings'))
          FROM unheard WHERE id = ANY ($1) AND id = task_id",
        ids,
    )
    .execute(tx)
    .await?;
    Ok(())
}

/// A task that is made pending starts over, so an import may update it again.
async fn set_status(
    tx: &mut PgConnection,
    ids: &[String],
    status: Status,
    cause: &str,
    reason: Option<&str>,
) -> Result<()> {
    sqlx::query!(
        "UPDATE tasks
         SET status = $2, status_cause = $3,
             retry_count = CASE WHEN $2 = 'pending' THEN 0 ELSE retry_count END,
             error = CASE $2 WHEN 'pending' THEN NULL WHEN 'cancelled' THEN $4 ELSE error END,
             started_at = CASE WHEN $2 <> 'pending' THEN started_at END,
             completed_at = CASE WHEN $2 <> 'pending' THEN clock_timestamp() END
         WHERE id = ANY ($1)",
        ids,
        status.as_str(),
        cause,
        reason,
    )
    .execute(tx)
    .await?;
    Ok(())
}

async fn set_held(tx: &mut PgConnection, ids: &[String], held: bool, cause: &str) -> Result<()> {
    sqlx::query!(
        "UPDATE tasks
         SET status_cause = $3, not_before = (options->>'scheduled_for')::timestamptz,
             status = CASE WHEN $2 THEN 'on_hold'
                           WHEN started_at IS NULL AND (options->>'scheduled_for')::timestamptz > scheduling_time()
                           THEN 'scheduled' ELSE 'pending' END
         WHERE id = ANY ($1)",
        ids,
        held,
        cause,
    )
    .execute(tx)
    .await?;
    Ok(())
}

fn refusal(steer: Steer, key: &TaskKey, status: Status) -> Error {
    let hint = match status {
        Status::Completed => "Its branch is final. Add a new task for more work.".to_owned(),
        Status::Running => format!("Stop it first with `sentra cancel {key}`."),
        Status::OnHold => format!("`sentra release {key}` lets it go on."),
        _ if matches!(steer, Steer::Hold | Steer::Release) => {
            format!("It does not start until `sentra retry {key}`.")
        }
        _ => format!("It waits for other tasks: `sentra show {key}` names them."),
    };
    Error::input(format!("cannot {steer} {key}: it is {status}")).hint(hint)
}
