//! What files last said of their tasks, and the holds that follow from a change in that.

use std::collections::{HashMap, HashSet};

use sentra_input::tasks::{Known, KnownTasks, TaskFile};
use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_shared::task::TaskSpec;
use serde_json::{Value, json};
use sqlx::PgConnection;
use sqlx::types::{Json, Text};

use super::salvage::Salvaged;
use super::{Imported, Store};
use crate::error::Result;

/// The cause of each hold that a file asks for.
pub(super) type Holds = HashMap<TaskKey, String>;

impl Store {
    /// The stored tasks that a file has, or may once have had.
    pub async fn known_to(&self, file: &TaskFile) -> Result<KnownTasks> {
        self.known_in(&mut *self.pool().begin().await?, file).await
    }

    pub(super) async fn known_in(
        &self,
        tx: &mut PgConnection,
        file: &TaskFile,
    ) -> Result<KnownTasks> {
        if file.is_from_flags() {
            return Ok(KnownTasks::new());
        }
        let ids: Vec<_> = file.tasks.iter().map(|task| self.id_of(&task.key)).collect();
        let rows = sqlx::query!(
            r#"SELECT jsonb_build_object('key', key, 'title', title, 'description', description, 'kind', type,
                          'priority', priority, 'tags', tags, 'options', options, 'dependencies',
                          ARRAY(SELECT split_part(unnest(dependencies), '/', 2))) AS "spec!: Json<Salvaged<TaskSpec>>",
                      status AS "status: Text<Status>", started_at IS NOT NULL AS "started!",
                      i.file AS "file?", i.hold AS "hold?", i.spec AS "said?: Json<Salvaged<TaskSpec>>"
               FROM tasks t LEFT JOIN LATERAL (SELECT * FROM task_imports WHERE task_id = t.id LIMIT 1) i ON true
               WHERE t.id = ANY (ARRAY(SELECT unnest($2::text[]) UNION
                                       SELECT task_id FROM task_imports
                                       WHERE $3 AND spec IS NOT NULL AND starts_with(task_id, $1 || '/')))"#,
            self.project.as_str(),
            &ids,
            file.is_foreign(),
        );
        let rows = rows.map(|row| Known {
            spec: row.spec.0.0,
            status: row.status.0,
            started: row.started,
            file: row.file,
            hold: row.hold,
            said: row.said.map(|said| said.0.0),
        });
        Ok(rows
            .fetch_all(tx)
            .await?
            .into_iter()
            .map(|task| (task.spec.key.clone(), task))
            .collect())
    }

    /// Holds and releases the stored tasks of which the file says something new.
    pub(super) async fn follow_holds(
        &self,
        tx: &mut PgConnection,
        tasks: &[TaskSpec],
        holds: &Holds,
        known: &KnownTasks,
        imported: &mut Imported,
    ) -> Result<()> {
        let listed: HashSet<_> = imported.updated.iter().chain(&imported.kept).cloned().collect();
        let (mut ids, mut causes) = (Vec::new(), Vec::new());
        for task in tasks.iter().filter(|task| matches!(task.status, None | Some(Status::OnHold))) {
            let Some(old) = known.get(&task.key).filter(|old| !old.is_finished()) else { continue };
            let (hold, is_held) = (holds.get(&task.key), old.status == Status::OnHold);
            let (key, is_listed) = (task.key.clone(), listed.contains(&task.key));
            match (old.hold_differs(hold.map(String::as_str)), hold) {
                (false, Some(_)) if !is_held && !old.started => imported.left_released.push(key),
                (false, _) => {}
                (true, None) if !is_held => {}
                (true, _) if old.started => imported.kept.extend((!is_listed).then_some(key)),
                (true, _) => {
                    ids.push(self.id_of(&key));
                    causes.push(hold.cloned());
                    imported.updated.extend((!is_listed).then(|| key.clone()));
                    if hold.is_some() { &mut imported.held } else { &mut imported.released }
                        .push(key);
                }
            }
        }
        sqlx::query!(
            "UPDATE tasks t
             SET status_cause = coalesce(cause, 'its file no longer holds it'),
                 not_before = CASE WHEN cause IS NULL THEN (options->>'scheduled_for')::timestamptz END,
                 status = CASE WHEN cause IS NOT NULL THEN 'on_hold'
                               WHEN (options->>'scheduled_for')::timestamptz > scheduling_time() THEN 'scheduled'
                               ELSE 'pending' END
             FROM unnest($1::text[], $2::text[]) AS f (id, cause) WHERE t.id = f.id",
            &ids,
            &causes as &[Option<String>],
        )
        .execute(tx)
        .await?;
        Ok(())
    }

    /// Leaves out the tasks that took no change, so that they can take it after a retry.
    pub(super) async fn remember(
        &self,
        tx: &mut PgConnection,
        file: &TaskFile,
        tasks: &[TaskSpec],
        holds: &Holds,
        known: &KnownTasks,
    ) -> Result<()> {
        let is_news = |task: &&TaskSpec| {
            let (old, matters) =
                (known.get(&task.key), file.is_foreign() || holds.contains_key(&task.key));
            old.map_or(matters, |old| !old.is_frozen() && (matters || old.hold.is_some()))
        };
        let row = |task: &TaskSpec| {
            let spec = file.is_foreign().then_some(task);
            json!({ "task_id": self.id_of(&task.key), "file": file.identity(), "hold": holds.get(&task.key), "spec": spec })
        };
        sqlx::query!(
            "INSERT INTO task_imports AS old SELECT * FROM jsonb_populate_recordset(NULL::task_imports, $1)
             ON CONFLICT (task_id) DO UPDATE
             SET file = coalesce(excluded.file, old.file), hold = excluded.hold, spec = coalesce(excluded.spec, old.spec)",
            tasks.iter().filter(is_news).map(row).collect::<Value>(),
        )
        .execute(tx)
        .await?;
        Ok(())
    }
}
