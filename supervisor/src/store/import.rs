//! Adding tasks: all of a file, or none of it.

use std::collections::HashMap;

use sentra_shared::id::TaskKey;
use sentra_shared::task::TaskSpec;
use serde::Serialize;
use serde_json::{Value, json};
use sqlx::PgConnection;
use sqlx::types::Text;

use super::tasks::key_of;
use super::{Store, Wakeup};
use crate::error::Result;
use crate::input::{StoredTask, TaskFile};

/// Keeps each statement small, however large the file is.
const CHUNK: usize = 2000;

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    pub added: Vec<TaskKey>,
    pub updated: Vec<TaskKey>,
    /// Tasks that differ from the file, but have started and so stay as they are.
    pub kept: Vec<TaskKey>,
    pub unchanged: usize,
}

impl Store {
    /// `base` is what the user has checked out. `accept` sees what would change, and may refuse.
    pub async fn import(
        &self,
        file: &TaskFile,
        base: &str,
        accept: impl FnOnce(&Imported) -> Result<()>,
    ) -> Result<Imported> {
        let mut tx = self.lock().await?.tx;
        let stored = self.stored_graph(&mut tx).await?;
        file.check_graph(&stored)?;
        let started: HashMap<_, _> = stored.iter().map(|task| (&task.key, task.started)).collect();
        let (old, new): (Vec<_>, Vec<_>) =
            file.tasks.iter().partition(|task| started.contains_key(&task.key));

        let mut imported = Imported::default();
        for chunk in new.chunks(CHUNK) {
            self.insert(&mut tx, chunk, base).await?;
            imported.added.extend(chunk.iter().map(|task| task.key.clone()));
        }
        for chunk in old.chunks(CHUNK) {
            for (key, funded) in self.update(&mut tx, chunk).await? {
                let list = if started[&key] && !funded {
                    &mut imported.kept
                } else {
                    &mut imported.updated
                };
                list.push(key);
            }
        }
        imported.unchanged = old.len() - imported.kept.len() - imported.updated.len();
        accept(&imported)?;

        let linked = new.iter().filter(|task| !task.dependencies.is_empty()).map(|task| &task.key);
        let changed: Vec<_> = linked.chain(&imported.updated).map(|key| self.id_of(key)).collect();
        for ids in changed.chunks(CHUNK) {
            link(&mut tx, ids).await?;
        }
        sqlx::query!("SELECT settle_tasks($1)", &changed).execute(&mut *tx).await?;
        if new.len() >= CHUNK {
            // Without statistics, the first claims would sort the whole backlog.
            sqlx::raw_sql("ANALYZE tasks").execute(&mut *tx).await?;
        }
        self.announce(&mut tx, Wakeup::Work).await?;
        tx.commit().await?;
        Ok(imported)
    }

    async fn stored_graph(&self, tx: &mut PgConnection) -> Result<Vec<StoredTask>> {
        let rows = sqlx::query!(
            r#"SELECT key AS "key: Text<TaskKey>", dependencies, started_at IS NOT NULL AS "started!"
               FROM tasks WHERE project_id = $1"#,
            self.project.as_str(),
        );
        let rows = rows.map(|row| StoredTask {
            key: row.key.0,
            dependencies: row
                .dependencies
                .iter()
                .filter_map(|id| key_of(id).parse().ok())
                .collect(),
            started: row.started,
        });
        Ok(rows.fetch_all(tx).await?)
    }

    fn rows(&self, tasks: &[&TaskSpec]) -> Value {
        let row = |task: &&TaskSpec| {
            json!({
                "id": self.id_of(&task.key),
                "key": task.key,
                "title": task.title,
                "description": task.description,
                "type": task.kind,
                "priority": task.priority,
                "dependencies": self.ids_of(&task.dependencies),
                "tags": task.tags,
                "options": task.options,
            })
        };
        tasks.iter().map(row).collect()
    }

    async fn insert(&self, tx: &mut PgConnection, tasks: &[&TaskSpec], base: &str) -> Result<()> {
        sqlx::query!(
            "INSERT INTO tasks (id, key, project_id, title, description, type, priority, dependencies,
                                tags, options, base, created_by, status, blocked_reason)
             SELECT id, key, $2, title, description, type, priority, dependencies, tags, options, $3, $4,
                    CASE WHEN dependencies = '{}' THEN 'pending' ELSE 'blocked' END,
                    CASE WHEN dependencies <> '{}' THEN 'dependency' END
             FROM jsonb_populate_recordset(NULL::tasks, $1)",
            self.rows(tasks),
            self.project.as_str(),
            base,
            self.actor,
        )
        .execute(tx)
        .await?;
        Ok(())
    }

    /// Returns the tasks that differ from what is stored, and updates those that have not started.
    /// The flag marks one that has, and got a higher budget.
    async fn update(
        &self,
        tx: &mut PgConnection,
        tasks: &[&TaskSpec],
    ) -> Result<Vec<(TaskKey, bool)>> {
        let keys = sqlx::query!(
            r#"WITH differing AS (
                   SELECT f.* FROM jsonb_populate_recordset(NULL::tasks, $1) f
                   WHERE (f.title, f.description, f.type, f.priority, f.dependencies, f.tags, f.options)
                      <> (SELECT title, description, type, priority, dependencies, tags, options
                          FROM tasks WHERE id = f.id)
               ), updated AS (
                   UPDATE tasks t
                   SET (title, description, type, priority, dependencies, tags, options)
                     = (f.title, f.description, f.type, f.priority, f.dependencies, f.tags, f.options)
                   FROM differing f WHERE t.id = f.id AND t.started_at IS NULL
               ), funded AS (
                   -- A task that its own budget stopped must be able to get more from the file.
                   UPDATE tasks t SET options = t.options || jsonb_build_object('budget_usd', f.options->'budget_usd')
                   FROM differing f
                   WHERE t.id = f.id AND t.started_at IS NOT NULL AND t.blocked_reason = 'budget'
                     AND f.options->'budget_usd' > t.options->'budget_usd'
                   RETURNING t.id
               )
               SELECT key AS "key!: Text<TaskKey>", id IN (SELECT id FROM funded) AS "funded!" FROM differing"#,
            self.rows(tasks),
        );
        Ok(keys.fetch_all(tx).await?.into_iter().map(|row| (row.key.0, row.funded)).collect())
    }
}

async fn link(tx: &mut PgConnection, ids: &[String]) -> Result<()> {
    sqlx::query!("DELETE FROM task_dependencies WHERE task_id = ANY ($1)", ids)
        .execute(&mut *tx)
        .await?;
    sqlx::query!(
        "INSERT INTO task_dependencies (depends_on, task_id)
         SELECT DISTINCT unnest((SELECT dependencies || subtasks FROM tasks WHERE id = linked)), linked
         FROM unnest($1::text[]) AS linked",
        ids,
    )
    .execute(tx)
    .await?;
    Ok(())
}
