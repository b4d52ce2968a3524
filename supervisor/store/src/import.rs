//! Adding tasks: all of a file, or none of it.

use std::collections::{BTreeMap, HashMap};

use sentra_input::tasks::TaskFile;
use sentra_os::runtime::boxed;
use sentra_shared::id::TaskKey;
use sentra_shared::task::TaskSpec;
use serde::Serialize;
use serde_json::{Value, json};
use sqlx::PgConnection;
use sqlx::types::Text;

use super::reimport::Holds;
use super::{Store, Wakeup};
use crate::error::Result;

/// Keeps each statement small, however large the file is.
const CHUNK: usize = 2000;

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    pub added: Vec<TaskKey>,
    pub updated: Vec<TaskKey>,
    /// Tasks that differ from the file, but have started or finished and so stay as they are.
    pub kept: Vec<TaskKey>,
    pub unchanged: usize,
    /// For each task that was left out, the earlier one with its idempotency key.
    pub repeated: BTreeMap<TaskKey, TaskKey>,
    /// These two are among the updated.
    pub held: Vec<TaskKey>,
    pub released: Vec<TaskKey>,
    /// Tasks that the file holds as it did before, and that a person has released since.
    pub left_released: Vec<TaskKey>,
    /// Unfinished tasks that have left the file.
    pub gone: Vec<TaskKey>,
}

/// What is still to link once the tasks' rows are written.
struct Links {
    /// The new tasks that have dependencies.
    dependents: Vec<TaskKey>,
    families: BTreeMap<TaskKey, Vec<TaskKey>>,
}

/// How new tasks came to be.
#[derive(Clone, Copy)]
pub(super) struct Origin<'a> {
    pub base: &'a str,
    pub created_by: &'a str,
    pub cause: &'a str,
}

impl Store {
    /// `base` is what the user has checked out. `accept` sees what would change, and may refuse.
    pub async fn import(
        &self,
        file: &TaskFile,
        base: &str,
        accept: impl FnOnce(&Imported) -> sentra_shared::error::Result<()>,
    ) -> Result<Imported> {
        let mut tx = self.lock().await?.tx;
        let imported = self.import_in(&mut tx, file, base).await?;
        accept(&imported)?;
        tx.commit().await?;
        Ok(imported)
    }

    #[boxed]
    pub(super) async fn import_in(
        &self,
        tx: &mut PgConnection,
        file: &TaskFile,
        base: &str,
    ) -> Result<Imported> {
        if file.tasks.len() >= CHUNK {
            // With the default, the sorts and hashes of a large graph go to disk.
            sqlx::raw_sql("SET LOCAL work_mem = '128MB'").execute(&mut *tx).await?;
        }
        let (imported, links) = self.write_tasks(tx, file, base).await?;

        let mut changed: Vec<_> =
            links.dependents.iter().chain(&imported.updated).map(|key| self.id_of(key)).collect();
        changed.extend(self.set_subtasks(tx, &links.families).await?);
        // In one go: a table that has just grown has no statistics, and each part would scan it.
        link(tx, &changed).await?;
        sqlx::query!("SELECT settle_tasks($1)", &changed).execute(&mut *tx).await?;
        // One that the file marks as finished frees or blocks those that were stored before it.
        super::propagate_states(tx, &self.ids_of(&imported.updated)).await?;
        self.rank(tx).await?;
        if imported.added.len() >= CHUNK {
            // Without statistics, the first claims would sort the whole backlog.
            sqlx::raw_sql("ANALYZE tasks").execute(&mut *tx).await?;
        }
        self.announce(tx, Wakeup::Work).await?;
        Ok(imported)
    }

    /// What `import` would do.
    pub async fn try_import(&self, file: &TaskFile, base: &str) -> Result<Imported> {
        let mut tx = self.lock().await?.tx;
        let (imported, _) = self.write_tasks(&mut tx, file, base).await?;
        tx.rollback().await?;
        Ok(imported)
    }

    /// Writes the tasks' own rows, and nothing that follows from them.
    async fn write_tasks(
        &self,
        tx: &mut PgConnection,
        file: &TaskFile,
        base: &str,
    ) -> Result<(Imported, Links)> {
        let (mut stored, known) = (self.stored_graph(tx).await?, self.known_in(tx, file).await?);
        file.check_same_tasks(&known)?;
        let said = file.check_graph(&stored)?;
        let holds = file.holds(&said);
        // What a person has added, and what a finished task keeps, must fit the graph too.
        for task in &mut stored {
            task.started |= known.get(&task.key).is_some_and(|old| old.is_finished());
        }
        let merged = (!known.is_empty()).then(|| file.beside(&said, &known)).transpose()?;
        let rejoined = merged.as_ref().map(|merged| merged.check_graph(&stored)).transpose()?;
        let joined = rejoined.as_ref().unwrap_or(&said);
        let started: HashMap<_, _> = stored.iter().map(|task| (&task.key, task.started)).collect();
        let (old, new): (Vec<_>, Vec<_>) =
            joined.tasks.iter().partition(|task| started.contains_key(&task.key));

        let mut imported = Imported {
            repeated: said.repeated.clone(),
            gone: file.gone(&known),
            ..Imported::default()
        };
        let origin = Origin { base, created_by: &self.actor, cause: "added" };
        for chunk in new.chunks(CHUNK) {
            self.insert(tx, self.rows(chunk, &holds), origin).await?;
            imported.added.extend(chunk.iter().map(|task| task.key.clone()));
        }
        for chunk in old.chunks(CHUNK) {
            for (key, funded) in self.update(tx, chunk, file.is_from_flags()).await? {
                let list = if started[&key] && !funded {
                    &mut imported.kept
                } else {
                    &mut imported.updated
                };
                list.push(key);
            }
        }
        self.follow_holds(tx, &said.tasks, &holds, &known, &mut imported).await?;
        for chunk in said.tasks.chunks(CHUNK) {
            self.remember(tx, file, chunk, &holds, &known).await?;
        }
        imported.unchanged = old.len() - imported.kept.len() - imported.updated.len();
        let dependents = new.iter().filter(|task| !task.dependencies.is_empty());
        let dependents = dependents.map(|task| task.key.clone()).collect();
        Ok((imported, Links { dependents, families: joined.families.clone() }))
    }

    /// Returns the ids of the parents that changed.
    async fn set_subtasks(
        &self,
        tx: &mut PgConnection,
        families: &BTreeMap<TaskKey, Vec<TaskKey>>,
    ) -> Result<Vec<String>> {
        let row = |(parent, subtasks): (_, &Vec<_>)| json!({ "id": self.id_of(parent), "subtasks": self.ids_of(subtasks) });
        let changed = sqlx::query_scalar!(
            "UPDATE tasks t SET subtasks = f.subtasks FROM jsonb_populate_recordset(NULL::tasks, $1) f
             WHERE t.id = f.id AND t.subtasks <> f.subtasks RETURNING t.id",
            families.iter().map(row).collect::<Value>(),
        );
        Ok(changed.fetch_all(tx).await?)
    }

    pub(super) fn rows(&self, tasks: &[&TaskSpec], holds: &Holds) -> Value {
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
                "status": task.status,
                "status_cause": holds.get(&task.key),
                "not_before": task.options.scheduled_for,
            })
        };
        tasks.iter().map(row).collect()
    }

    pub(super) async fn insert(
        &self,
        tx: &mut PgConnection,
        rows: Value,
        origin: Origin<'_>,
    ) -> Result<()> {
        sqlx::query!(
            "INSERT INTO tasks (id, key, project_id, title, description, type, priority, dependencies,
                                tags, options, base, created_by, status_cause, status, blocked_reason,
                                not_before, completed_at, reacted, chain_seconds, inherited_priority)
             SELECT id, key, $2, title, description, type, priority, dependencies, tags, options, $3, $4,
                    CASE WHEN status IS NULL THEN $5 ELSE coalesce(status_cause, 'added as ' || status) END, first,
                    CASE WHEN first = 'blocked' THEN 'dependency' END,
                    CASE WHEN first = 'scheduled' THEN not_before END,
                    CASE WHEN first IN ('completed', 'skipped', 'cancelled') THEN now() END,
                    CASE WHEN first = 'completed' THEN '{on_success}'::text[] ELSE '{}' END,
                    chain_seconds, CASE WHEN chain_seconds IS NOT NULL THEN priority END
             FROM jsonb_populate_recordset(NULL::tasks, $1),
                  coalesce(status, CASE WHEN not_before > scheduling_time() THEN 'scheduled'
                                        WHEN dependencies = '{}' THEN 'pending' ELSE 'blocked' END) AS first",
            rows,
            self.project.as_str(),
            origin.base,
            origin.created_by,
            origin.cause,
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
        may_change_finished: bool,
    ) -> Result<Vec<(TaskKey, bool)>> {
        let keys = sqlx::query!(
            r#"WITH differing AS (
                   SELECT f.id, f.key, f.title, f.description, f.type, f.priority, f.dependencies, f.tags, f.not_before,
                          f.options, ends, CASE
                       WHEN ends THEN f.status
                       WHEN f.options->'scheduled_for' IS NOT DISTINCT FROM old.options->'scheduled_for' THEN old.status
                       WHEN old.status NOT IN ('pending', 'scheduled', 'blocked') THEN old.status
                       WHEN f.not_before > scheduling_time() THEN 'scheduled' ELSE 'pending' END AS next
                   FROM jsonb_populate_recordset(NULL::tasks, $1) f
                   CROSS JOIN LATERAL (SELECT * FROM tasks WHERE id = f.id LIMIT 1) old,
                   -- A file can finish a task, and never starts one again.
                   coalesce(f.status IN ('completed', 'skipped', 'cancelled')
                            AND old.status NOT IN ('completed', 'skipped', 'cancelled'), false) AS ends
                   WHERE ends OR (f.title, f.description, f.type, f.priority, f.dependencies, f.tags, f.options)
                      <> (old.title, old.description, old.type, old.priority, old.dependencies, old.tags, old.options)
               ), updated AS (
                   UPDATE tasks t
                   SET (title, description, type, priority, dependencies, tags, options, status)
                     = (f.title, f.description, f.type, f.priority, f.dependencies, f.tags, f.options, next),
                       status_cause = CASE WHEN next = t.status THEN t.status_cause ELSE 'it was edited' END,
                       not_before = CASE WHEN next = 'scheduled' THEN f.not_before END,
                       completed_at = CASE WHEN ends THEN now() ELSE t.completed_at END,
                       reacted = CASE WHEN ends THEN '{on_success}' ELSE t.reacted END
                   FROM differing f WHERE t.id = f.id AND t.started_at IS NULL
                     AND ($2 OR t.status NOT IN ('completed', 'skipped', 'cancelled'))
               ), funded AS (
                   -- A task that its own budget stopped must be able to get more from the file.
                   UPDATE tasks t SET options = t.options || jsonb_build_object('budget_usd', f.options->'budget_usd')
                   FROM differing f
                   WHERE t.id = f.id AND t.started_at IS NOT NULL AND t.blocked_reason = 'budget'
                     AND f.options->'budget_usd' > t.options->'budget_usd'
                   RETURNING t.id
               )
               SELECT key AS "key!: Text<TaskKey>", id IN (SELECT id FROM funded) AS "funded!" FROM differing"#,
            self.rows(tasks, &Holds::new()),
            may_change_finished,
        );
        Ok(keys.fetch_all(tx).await?.into_iter().map(|row| (row.key.0, row.funded)).collect())
    }
}

pub(super) async fn link(tx: &mut PgConnection, ids: &[String]) -> Result<()> {
    sqlx::query!(
        "WITH gone AS (DELETE FROM task_dependencies WHERE task_id = ANY ($1) RETURNING depends_on)
         UPDATE tasks SET chain_seconds = NULL WHERE id = ANY (ARRAY(SELECT depends_on FROM gone))",
        ids
    )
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
