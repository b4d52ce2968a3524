//! Tasks that are tied to a machine: by a pin, or by work that only it has.

use sentra_shared::id::TaskKey;
use serde::Serialize;
use sqlx::PgConnection;
use sqlx::types::{Json, Text};

use super::{Store, Task, Wakeup};
use crate::error::Result;

/// A ready task that only certain machines can start.
#[derive(Debug, Serialize)]
pub struct Tied {
    pub key: TaskKey,
    pub pinned_to: Option<String>,
    pub work_is_on: Vec<String>,
}

impl Store {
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
        super::propagate_states(tx, &spread).await?;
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
