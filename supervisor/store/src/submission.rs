//! Adding one task, at most once for each idempotency key.

use sentra_input::tasks::TaskFile;
use sentra_os::runtime::boxed;
use sentra_shared::estimate::Estimates;
use sentra_shared::id::TaskKey;
use sentra_shared::task::TaskSpec;
use sqlx::PgConnection;
use sqlx::types::Text;

use super::import::{Origin, link};
use super::reimport::Holds;
use super::{Locked, Store, Wakeup};
use crate::error::{Error, Result};

pub enum Submitted {
    Added(TaskKey),
    /// The earlier task with its idempotency key.
    Repeated(TaskKey),
    /// Another task has its key, perhaps in another letter case.
    Taken(TaskKey),
}

impl Store {
    /// Adds the one task of `file`. `base` is what the user has checked out.
    #[boxed]
    pub async fn submit(&self, mut file: TaskFile, base: &str) -> Result<Submitted> {
        let may_rename = file.has_ids_from_titles();
        let [task] = &mut file.tasks[..] else { return Err(Error::input("give exactly one task")) };
        let Locked { mut tx, estimates, .. } = self.lock_briefly(Some(Wakeup::Work)).await?;
        if let Some(first) = self.submitted_before_in(&mut *tx, task).await? {
            return Ok(Submitted::Repeated(first));
        }
        let (first_choice, mut number) = (task.key.clone(), 1);
        while let Some(other) = self.holder_of(&mut tx, &task.key).await? {
            // A script may give many tasks one title, and tell them apart by this alone.
            let Some(name) = task.options.idempotency_key.as_ref().filter(|_| may_rename) else {
                return Ok(Submitted::Taken(other));
            };
            task.key = match number {
                1 => TaskKey::from_title(&format!("{} {name}", task.title)),
                _ => first_choice.followed_by(name, number),
            };
            number += 1;
        }
        let key = task.key.clone();
        if self.stands_alone(&mut tx, task).await? {
            self.add_alone(
                &mut tx,
                task,
                &estimates,
                Origin { base, created_by: &self.actor, cause: "added" },
            )
            .await?;
        } else {
            sqlx::raw_sql(super::pool::END_ROUTINE).execute(&mut *tx).await?;
            self.import_in(&mut tx, &file, base).await?;
        }
        tx.commit().await?;
        Ok(Submitted::Added(key))
    }

    /// Adds a task that a schedule or another task has made, under the first free one of `keys`.
    pub(super) async fn add_made(
        &self,
        tx: &mut PgConnection,
        mut task: TaskSpec,
        keys: impl Fn(u32) -> TaskKey,
        origin: Origin<'_>,
    ) -> Result<TaskKey> {
        for number in 1.. {
            task.key = keys(number);
            if self.holder_of(tx, &task.key).await?.is_none() {
                break;
            }
        }
        let estimates = self.estimates_in(tx).await?;
        self.add_alone(tx, &task, &estimates, origin).await?;
        Ok(task.key)
    }

    /// Adds a task with a free key and no parent, whose dependencies exist. It cannot make a cycle.
    async fn add_alone(
        &self,
        tx: &mut PgConnection,
        task: &TaskSpec,
        estimates: &Estimates,
        origin: Origin<'_>,
    ) -> Result<()> {
        let mut rows = self.rows(&[task], &Holds::new());
        if task.dependencies.is_empty() {
            // Nothing waits for it and it waits for nothing, so its rank is its own.
            rows[0]["chain_seconds"] = estimates.duration(task).as_secs_f64().into();
            return self.insert(tx, rows, origin).await;
        }
        self.insert(tx, rows, origin).await?;
        let ids = [self.id_of(&task.key)];
        link(tx, &ids).await?;
        super::propagate_states(tx, &ids).await
    }

    /// The task that has this one's idempotency key.
    pub async fn submitted_before(&self, task: &TaskSpec) -> Result<Option<TaskKey>> {
        self.submitted_before_in(self.pool(), task).await
    }

    async fn submitted_before_in(
        &self,
        tx: impl sqlx::PgExecutor<'_>,
        task: &TaskSpec,
    ) -> Result<Option<TaskKey>> {
        let Some(name) = &task.options.idempotency_key else { return Ok(None) };
        let first = sqlx::query_scalar!(
            r#"SELECT key AS "key: Text<TaskKey>" FROM tasks
               WHERE project_id = $1 AND options ? 'idempotency_key' AND options->>'idempotency_key' = $2"#,
            self.project.as_str(),
            name,
        );
        Ok(first.fetch_optional(tx).await?.map(|key| key.0))
    }

    /// The task that has this key in any letter case.
    async fn holder_of(&self, tx: &mut PgConnection, key: &TaskKey) -> Result<Option<TaskKey>> {
        let holder = sqlx::query_scalar!(
            r#"SELECT key AS "key!: Text<TaskKey>" FROM tasks WHERE id = $1 || '/' || lower($2 COLLATE "C") COLLATE "default"
               UNION ALL
               SELECT key FROM tasks
               WHERE project_id = $1 AND key <> lower(key COLLATE "C") AND lower(key COLLATE "C") = lower($2 COLLATE "C")
               LIMIT 1"#,
            self.project.as_str(),
            key.as_str(),
        );
        Ok(holder.fetch_optional(tx).await?.map(|key| key.0))
    }

    /// Whether it can be added without reading the whole graph.
    async fn stands_alone(&self, tx: &mut PgConnection, task: &TaskSpec) -> Result<bool> {
        if task.options.parent.is_some() || task.status.is_some() {
            return Ok(false);
        }
        let needed = self.ids_of(&task.dependencies);
        let found = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM tasks WHERE id = ANY ($1)"#,
            &needed
        );
        Ok(needed.is_empty() || found.fetch_one(tx).await? as usize == needed.len())
    }
}
