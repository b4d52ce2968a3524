//! What follows from a task's end: its parent completes, and its `on_success` or `on_failure` is done.

use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_shared::task::{Reaction, TaskSpec};
use sentra_shared::text::tail;
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::Json;

use super::import::Origin;
use super::{Store, Task};
use crate::error::Result;

const LONGEST_ERROR: usize = 4000;

impl Store {
    pub(super) async fn complete_parents(&self, tx: &mut PgConnection) -> Result<bool> {
        let completed = sqlx::query_scalar!(
            "UPDATE tasks SET status = 'completed', status_cause = 'its subtasks are done', completed_at = clock_timestamp()
             WHERE project_id = $1 AND status = 'pending' AND subtasks <> '{}' RETURNING id",
            self.project.as_str(),
        );
        let completed = completed.fetch_all(&mut *tx).await?;
        super::propagate_states(tx, &completed).await?;
        Ok(!completed.is_empty())
    }

    /// Each is marked as done in the same transaction, so it happens once.
    pub(super) async fn react(&self, tx: &mut PgConnection) -> Result<bool> {
        let due = sqlx::query_scalar!(
            r#"UPDATE tasks t SET reacted = reacted || due_reaction(status, options, reacted)
               WHERE project_id = $1 AND due_reaction(status, options, reacted) IS NOT NULL
               RETURNING to_json(t) AS "task!: Json<Task>""#,
            self.project.as_str(),
        );
        let due = due.fetch_all(&mut *tx).await?;
        for Json(task) in &due {
            let has_failed = task.status == Status::Failed;
            for reaction in
                if has_failed { &task.options.on_failure } else { &task.options.on_success }
            {
                match reaction {
                    Reaction::Notify(to) => {
                        let news = json!({
                            "to": to, "title": task.title, "status": task.status, "cause": task.status_cause,
                            "branch": task.branch, "pr_url": task.pr_url, "error": task.error,
                            "summary": task.outcome.as_ref().map(|outcome| &outcome.summary),
                        });
                        self.post(tx, &format!("task.{}", task.status), &task.key, &news).await?;
                    }
                    Reaction::Add(pattern) => self.add_follow_up(tx, task, pattern).await?,
                    // The review of escalations reads this from the task itself.
                    Reaction::Escalate(_) => {}
                }
            }
        }
        Ok(!due.is_empty())
    }

    async fn add_follow_up(
        &self,
        tx: &mut PgConnection,
        ended: &Task,
        pattern: &TaskSpec,
    ) -> Result<()> {
        let mut task = TaskSpec { dependencies: vec![ended.key.clone()], ..pattern.clone() };
        if ended.status == Status::Failed {
            task.dependencies = ended.spec().dependencies;
            let error = tail(ended.error.as_deref().unwrap_or(&ended.status_cause), LONGEST_ERROR);
            let story = format!(
                "This follows the task {} ({}). Its last attempt is kept at refs/sentra/attempts/{0}/{}, and failed so:\n\n{error}",
                ended.key, ended.title, ended.attempts
            );
            task.description = format!("{}\n\n{story}", task.description).trim_start().to_owned();
        }
        let origin = Origin {
            base: &ended.base,
            created_by: &ended.created_by,
            cause: &format!("follows {}", ended.key),
        };
        let name = |number| ended.key.followed_by(pattern.key.as_str(), number);
        self.add_made(tx, task, name, origin).await.map(drop::<TaskKey>)
    }
}
