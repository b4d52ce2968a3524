//! Reading tasks.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use sentra_input::document::suggest;
use sentra_os::runtime::boxed;
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_shared::state::{BlockedReason, Status};
use sentra_shared::task::Priority;
use sentra_shared::text::one_line;
use serde::{Deserialize, Serialize};
use sqlx::types::{Json, Text};

use super::{Store, Task};
use crate::error::{Error, Result};

/// A row of `task_history`.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Change {
    pub from_status: Option<Status>,
    pub to_status: Status,
    pub blocked_reason: Option<BlockedReason>,
    pub cause: String,
    pub actor: String,
    pub timestamp: DateTime<Utc>,
}

/// An empty list lets everything through.
#[derive(Debug, Default)]
pub struct Filter {
    pub keys: Vec<TaskKey>,
    pub statuses: Vec<Status>,
    pub priorities: Vec<Priority>,
    pub kinds: Vec<String>,
    pub tags: Vec<String>,
    /// Leaves out what completed or was skipped or cancelled before this time.
    pub open_at: Option<DateTime<Utc>>,
    pub needs_a_person: bool,
    /// It has run there, or is pinned to it.
    pub machine: Option<String>,
    /// Part of its key or title, in any letter case.
    pub text: Option<String>,
    pub newest_first: bool,
    /// Only what follows the task at this position.
    pub after: Option<i64>,
    pub limit: Option<u32>,
}

#[derive(Deserialize)]
struct TaskRow {
    task: Task,
    cost: Usd,
    unconfirmed: bool,
    progress: Option<i32>,
}

/// A pattern for LIKE, which is quicker than `strpos`.
fn anywhere(text: &str) -> String {
    format!("%{}%", text.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_"))
}

pub(super) fn texts<T: ToString>(items: &[T]) -> Vec<String> {
    items.iter().map(T::to_string).collect()
}

impl Store {
    pub(super) fn id_of(&self, key: &TaskKey) -> String {
        self.project.task(key).to_string()
    }

    pub(super) fn ids_of(&self, keys: &[TaskKey]) -> Vec<String> {
        keys.iter().map(|key| self.id_of(key)).collect()
    }

    pub async fn now(&self) -> Result<DateTime<Utc>> {
        Ok(sqlx::query_scalar!(r#"SELECT now() AS "now!""#).fetch_one(self.pool()).await?)
    }

    pub async fn scheduling_time(&self) -> Result<DateTime<Utc>> {
        Ok(sqlx::query_scalar!(r#"SELECT scheduling_time() AS "now!""#)
            .fetch_one(self.pool())
            .await?)
    }

    #[boxed]
    pub async fn tasks(&self, filter: &Filter) -> Result<Vec<Task>> {
        let of_id = format!("{}/", self.project);
        let rows = sqlx::query_scalar!(
            r#"SELECT json_build_object(
                   'task', to_json(t),
                   'cost', coalesce((SELECT spent FROM task_spend WHERE task_id = t.id), 0)::text,
                   'unconfirmed', (SELECT true FROM token_usage WHERE task_id = t.id AND NOT confirmed LIMIT 1) IS TRUE,
                   'progress', CASE WHEN subtasks <> '{}' THEN progress_of(subtasks) END) AS "row!: Json<TaskRow>"
               FROM (SELECT * FROM tasks
                     WHERE project_id = $1
                       AND ($2::text[] = '{}' OR id = ANY ($2))
                       AND CASE cardinality($3::text[]) WHEN 0 THEN true WHEN 1 THEN status = $3[1] ELSE status = ANY ($3) END
                       AND ($4::text[] = '{}' OR priority::text = ANY ($4))
                       AND ($5::text[] = '{}' OR lower(type) = ANY ($5))
                       AND ($6::text[] = '{}' OR tags && $6)
                       AND ($7::timestamptz IS NULL OR status = 'failed' OR completed_at IS NULL OR completed_at >= $7)
                       AND (NOT $8 OR status = 'failed' OR blocked_reason IN ('budget', 'conflict', 'permission', 'interrupted'))
                       AND ($9::text IS NULL OR options->>'machine' = $9 OR EXISTS (
                            SELECT FROM task_execution WHERE task_id = tasks.id AND machine = $9))
                       AND ($10::text IS NULL OR lower(key || ' ' || title) LIKE lower($10))
                       AND ($12::bigint IS NULL OR CASE WHEN $11 THEN position < $12 ELSE position > $12 END)
                     ORDER BY CASE WHEN $11 THEN position END DESC, position LIMIT $13) t
               ORDER BY CASE WHEN $11 THEN position END DESC, position"#,
            self.project.as_str(),
            &self.ids_of(&filter.keys),
            &texts(&filter.statuses),
            &texts(&filter.priorities),
            &filter.kinds.iter().map(|kind| kind.to_lowercase()).collect::<Vec<_>>(),
            &filter.tags,
            filter.open_at,
            filter.needs_a_person,
            filter.machine,
            filter.text.as_deref().map(|text| anywhere(text.strip_prefix(&of_id).unwrap_or(text))),
            filter.newest_first,
            filter.after,
            filter.limit.map(i64::from),
        );
        // Planned afresh, since the right index depends on which filters are set.
        let rows = rows.persistent(false).fetch_all(self.pool()).await?;
        let task = |Json(TaskRow { mut task, cost, unconfirmed, progress })| {
            (task.cost, task.cost_is_lower_bound, task.progress) = (cost, unconfirmed, progress);
            task
        };
        Ok(rows.into_iter().map(task).collect())
    }

    /// Each base but this one of the tasks that are yet to begin, with one such task and their number.
    pub async fn other_bases(
        &self,
        scope: &[TaskKey],
        usual: &str,
    ) -> Result<Vec<(String, String, i64)>> {
        let rows = sqlx::query!(
            r#"SELECT base, min(key) AS "first!", count(*) AS "tasks!" FROM tasks
               WHERE project_id = $1 AND status IN ('pending', 'scheduled', 'blocked') AND attempts = 0
                 AND base <> $2 AND ($3::text[] = '{}' OR id = ANY ($3))
               GROUP BY base ORDER BY base LIMIT 10"#,
            self.project.as_str(),
            usual,
            &self.ids_of(scope),
        );
        Ok(rows.map(|row| (row.base, row.first, row.tasks)).fetch_all(self.pool()).await?)
    }

    /// Unlike a filter, no keys give no tasks.
    #[boxed]
    pub async fn tasks_named(&self, keys: Vec<TaskKey>) -> Result<Vec<Task>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        self.tasks(&Filter { keys, ..Filter::default() }).await
    }

    /// The first of the tasks that depend on this one.
    pub async fn dependents(&self, key: &TaskKey, limit: u32) -> Result<Vec<TaskKey>> {
        let keys = sqlx::query_scalar!(
            r#"SELECT split_part(task_id, '/', 2) AS "key!: Text<TaskKey>" FROM task_dependencies
               WHERE depends_on = $1 AND (SELECT $1 = ANY (dependencies) FROM tasks WHERE id = task_id)
               ORDER BY task_id LIMIT $2"#,
            self.id_of(key),
            i64::from(limit),
        );
        Ok(keys.fetch_all(self.pool()).await?.into_iter().map(|key| key.0).collect())
    }

    pub async fn count_needing_a_person(&self) -> Result<usize> {
        let count = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM tasks
               WHERE project_id = $1 AND (status = 'failed' OR blocked_reason IN ('budget', 'conflict', 'permission', 'interrupted'))"#,
            self.project.as_str(),
        );
        Ok(count.fetch_one(self.pool()).await? as usize)
    }

    /// The task that a user names by its key or its id.
    #[boxed]
    pub async fn task(&self, name: &str) -> Result<Task> {
        let key = name.strip_prefix(&format!("{}/", self.project)).unwrap_or(name);
        if let Ok(key) = key.parse()
            && let Some(task) =
                self.tasks(&Filter { keys: vec![key], ..Filter::default() }).await?.pop()
        {
            return Ok(task);
        }
        let keys = sqlx::query_scalar!(
            "SELECT key FROM tasks WHERE project_id = $1 LIMIT 10000",
            self.project.as_str()
        );
        let keys = keys.fetch_all(self.pool()).await?;
        let name = one_line(name, 120);
        let hint = match suggest::nearest(&name, keys.iter().map(String::as_str)) {
            Some(key) => format!("Did you mean {key}? `sentra list` shows all tasks."),
            None => "`sentra list` shows all tasks.".to_owned(),
        };
        Err(Error::input(format!("project {} has no task {name:?}", self.project)).hint(hint))
    }

    /// How many tasks have each status, among these or among all.
    #[boxed]
    pub async fn counts(&self, scope: &[TaskKey]) -> Result<BTreeMap<Status, usize>> {
        let counts = sqlx::query_scalar!(
            r#"SELECT coalesce(json_object_agg(status, count), '{}') AS "counts!: Json<BTreeMap<Status, usize>>"
               FROM (SELECT status, count(*) FROM tasks
                     WHERE project_id = $1 AND ($2::text[] = '{}' OR id = ANY ($2)) GROUP BY status) counted"#,
            self.project.as_str(),
            &self.ids_of(scope),
        );
        // Planned afresh, since with no scope the index alone will do.
        Ok(counts.persistent(false).fetch_one(self.pool()).await?.0)
    }

    #[boxed]
    pub async fn history(&self, key: &TaskKey) -> Result<Vec<Change>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(h) AS "change!: Json<Change>" FROM task_history h
               WHERE task_id = $1 ORDER BY id"#,
            self.id_of(key),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// These tasks, and every unfinished task that they wait for.
    pub async fn with_unfinished_dependencies(&self, keys: &[TaskKey]) -> Result<Vec<TaskKey>> {
        let rows = sqlx::query_scalar!(
            r#"WITH RECURSIVE needed (id) AS (
                   SELECT unnest($1::text[])
                   UNION
                   SELECT unnest((SELECT dependencies || subtasks FROM tasks
                                  WHERE id = needed.id AND status NOT IN ('completed', 'skipped')))
                   FROM needed)
               SELECT split_part(id, '/', 2) AS "key!: Text<TaskKey>" FROM needed"#,
            &self.ids_of(keys),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|key| key.0).collect())
    }

    /// Whether a task that may yet start needs Claude Code, leaving those in `except` aside.
    pub async fn has_agent_work(
        &self,
        scope: &[TaskKey],
        except: &[TaskKey],
        is_reviewed: bool,
    ) -> Result<bool> {
        let found = sqlx::query_scalar!(
            r#"SELECT EXISTS (
                   SELECT FROM tasks
                   WHERE project_id = $1 AND ($2::text[] = '{}' OR id = ANY ($2)) AND needs_claude(options, subtasks, $4)
                     AND id NOT IN (SELECT unnest($3::text[]))
                     AND (status IN ('pending', 'running') OR (status = 'scheduled' AND started_at IS NOT NULL)
                          OR not_before <= scheduling_time() OR blocked_reason IN ('dependency', 'budget'))
               ) AS "found!""#,
            self.project.as_str(),
            &self.ids_of(scope),
            &self.ids_of(except),
            is_reviewed,
        );
        Ok(found.fetch_one(self.pool()).await?)
    }
}
