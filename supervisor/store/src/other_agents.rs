//! Which agents other than Claude Code a project uses. The ledger knows nothing of them.

use chrono::{DateTime, Utc};
use sentra_shared::id::TaskKey;

use super::Store;
use crate::error::Result;

impl Store {
    /// Those of the tasks that may yet start, among these or among all.
    pub async fn other_agents_wanted(&self, scope: &[TaskKey]) -> Result<Vec<String>> {
        let names = sqlx::query_scalar!(
            r#"SELECT DISTINCT name AS "name!" FROM tasks, other_agent(options, subtasks) AS name
               WHERE project_id = $1 AND options ? 'agent' AND name IS NOT NULL
                 AND ($2::text[] = '{}' OR id = ANY ($2))
                 AND (status IN ('pending', 'running', 'scheduled') OR blocked_reason IN ('dependency', 'budget'))"#,
            self.project.as_str(),
            &self.ids_of(scope),
        );
        Ok(names.fetch_all(self.pool()).await?)
    }

    /// Those of the tasks that have had an attempt since then, or ever.
    pub async fn other_agents_used(&self, since: Option<DateTime<Utc>>) -> Result<Vec<String>> {
        let names = sqlx::query_scalar!(
            r#"SELECT DISTINCT name AS "name!" FROM tasks t, other_agent(options, subtasks) AS name
               WHERE project_id = $1 AND options ? 'agent' AND name IS NOT NULL
                 AND EXISTS (SELECT FROM task_execution WHERE task_id = t.id AND (completed_at >= $2) IS NOT FALSE)
               ORDER BY 1"#,
            self.project.as_str(),
            since,
        );
        Ok(names.fetch_all(self.pool()).await?)
    }
}
