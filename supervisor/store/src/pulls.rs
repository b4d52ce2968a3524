//! Tasks' pull requests. While a task runs, its attempt owns the record.

use sentra_shared::id::{AttemptId, ObjectId, TaskKey};
use sentra_shared::pull::{self, PullState, Remark};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::types::Json;
use uuid::Uuid;

use super::{Outcome, Store, Task, Wakeup};
use crate::error::Result;

/// `tasks.pull`. It is written before the first push, so that every attempt uses one branch.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PullRecord {
    /// The name on the remote.
    pub branch: String,
    /// Commits that attempts put there, or were about to. A later attempt may replace them.
    pub offered: Vec<ObjectId>,
    pub number: Option<u32>,
    pub state: Option<PullState>,
    pub merge_commit: Option<ObjectId>,
    /// The branch that it was for when it ended.
    pub base: String,
    /// Once there is one, each further attempt is a revision.
    pub delivered: Option<Delivered>,
    /// What the next revision is to put right.
    pub feedback: Feedback,
    /// How often feedback has gone back to the agent.
    pub revisions: u32,
    /// The ids of all feedback so far.
    pub seen: Vec<String>,
}

/// The verified work that the pull request holds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Delivered {
    pub outcome: Outcome,
    pub start: ObjectId,
    pub attempt: u32,
    /// The state of the conversation, for a revision to go on from.
    pub talk: Value,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Feedback {
    pub remarks: Vec<Remark>,
    /// The branch that the pull request is for, if it conflicts with that.
    pub conflicts_with: Option<String>,
}

impl PullRecord {
    pub fn is_open(&self) -> bool {
        self.state == Some(PullState::Open)
    }
}

impl Store {
    /// Sets whichever of the two is given. False if the lease is lost, or the task cancelled.
    pub async fn note_pull(
        &self,
        owner: Uuid,
        attempt: AttemptId,
        record: Option<&PullRecord>,
        url: Option<&str>,
    ) -> Result<bool> {
        let noted = sqlx::query!(
            "UPDATE tasks SET pull = coalesce($3, pull), pr_url = coalesce($4, pr_url)
             WHERE status = 'running' AND id = (
                 SELECT task_id FROM task_execution
                 WHERE id = $2 AND supervisor = $1 AND status = 'running' FOR SHARE)",
            owner,
            attempt.0,
            record.map(|record| json!(record)),
            url,
        );
        Ok(noted.execute(self.pool()).await?.rows_affected() == 1)
    }

    /// The tasks whose delivered work is not merged yet, and that no attempt is at.
    pub async fn with_unmerged_pulls(&self) -> Result<Vec<Task>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(t) AS "task!: Json<Task>" FROM tasks t
               WHERE project_id = $1 AND pull->>'state' <> 'merged' AND pull->'delivered' <> 'null'
                 AND status <> 'running'
               ORDER BY position"#,
            self.project.as_str(),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// The tasks with a pull request that this one's work builds on, less those behind an open one.
    pub async fn pulls_beneath(&self, key: &TaskKey) -> Result<Vec<Task>> {
        let rows = sqlx::query_scalar!(
            r#"WITH RECURSIVE beneath (id, is_hidden) AS (
                   SELECT unnest(dependencies), false FROM tasks WHERE id = $1
                   UNION
                   SELECT unnest(t.dependencies || t.subtasks),
                          is_hidden OR (t.pull->>'state' = 'open' AND t.status <> 'skipped') IS TRUE
                   FROM beneath CROSS JOIN LATERAL (SELECT * FROM tasks WHERE id = beneath.id LIMIT 1) t)
               SELECT to_json(t) AS "task!: Json<Task>" FROM tasks t
               WHERE id = ANY (ARRAY(SELECT id FROM beneath GROUP BY id HAVING NOT bool_or(is_hidden)))
                 AND pull->'delivered' <> 'null' AND status <> 'skipped'
               ORDER BY position"#,
            self.id_of(key),
        );
        let tasks: Vec<_> =
            rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect();
        // A stack that lacked one would have the wrong base.
        tasks.iter().filter(|task| task.pull.is_none()).try_for_each(Task::require_sound)?;
        Ok(tasks)
    }

    /// Notes what GitHub says of it. A revision that was still due is pointless once it has ended.
    pub async fn note_pull_state(
        &self,
        key: &TaskKey,
        state: PullState,
        merge_commit: Option<&ObjectId>,
        base: &str,
    ) -> Result<()> {
        let (mut tx, id) = (self.lock().await?.tx, self.id_of(key));
        sqlx::query!(
            "WITH found AS (
                 SELECT $2::jsonb->>'state' = 'merged'
                        AND status IN ('pending', 'scheduled', 'blocked', 'failed') AS is_done
                 FROM tasks WHERE id = $1)
             UPDATE tasks
             SET pull = pull || $2,
                 status = CASE WHEN is_done THEN 'completed' ELSE status END,
                 status_cause = CASE WHEN is_done THEN 'its pull request was merged' ELSE status_cause END,
                 outcome = CASE WHEN is_done THEN pull->'delivered'->'outcome'
                                ELSE jsonb_set(outcome - 'pull_warnings', '{warnings}', (outcome->'warnings')
                                               - ARRAY(SELECT jsonb_array_elements_text(outcome->'pull_warnings'))) END,
                 error = CASE WHEN NOT is_done THEN error END,
                 completed_at = CASE WHEN is_done THEN clock_timestamp() ELSE completed_at END
             FROM found WHERE id = $1",
            id,
            json!({ "state": state, "merge_commit": merge_commit, "base": base }),
        )
        .execute(&mut *tx)
        .await?;
        super::steering::flag_unheard(&mut tx, std::slice::from_ref(&id)).await?;
        super::propagate_states(&mut tx, &[id]).await?;
        self.announce(&mut tx, Wakeup::Work).await?;
        Ok(tx.commit().await?)
    }

    /// Makes a completed task ready again. False if it has changed since `task` was read, or its
    /// last attempt may still be removing its worktree.
    pub async fn revise(
        &self,
        task: &Task,
        record: &PullRecord,
        cause: &str,
        has_worktree_here: bool,
    ) -> Result<bool> {
        let (mut tx, id) = (self.lock().await?.tx, self.id_of(&task.key));
        let revised = sqlx::query!(
            "UPDATE tasks t
             SET pull = $3, status = 'pending', status_cause = $4, retry_count = 0, completed_at = NULL,
                 resume_on = e.machine
             FROM task_execution e
             WHERE t.id = $1 AND t.status = 'completed' AND attempts = $2 AND pull->>'state' = 'open'
               AND (e.task_id, e.attempt) = ($1, $2)
               AND ((e.machine = $5 AND NOT $6) OR t.completed_at < now() - interval '2 minutes')",
            id,
            task.attempts.cast_signed(),
            json!(record),
            cause,
            self.machine,
            has_worktree_here,
        );
        let revised = revised.execute(&mut *tx).await?.rows_affected() == 1;
        super::propagate_states(&mut tx, &[id]).await?;
        self.announce(&mut tx, Wakeup::Work).await?;
        tx.commit().await?;
        Ok(revised)
    }

    /// The pull request of whichever task has this branch.
    pub async fn pull_of_branch(&self, branch: &str) -> Result<Option<PullRecord>> {
        let found = sqlx::query_scalar!(
            r#"SELECT pull AS "pull!: Json<PullRecord>" FROM tasks
               WHERE project_id = $1 AND pull IS NOT NULL AND pull->>'branch' = $2 ORDER BY position DESC LIMIT 1"#,
            self.project.as_str(),
            branch,
        );
        Ok(found.fetch_optional(self.pool()).await?.map(|found| found.0))
    }

    /// Warns of a completed task's pull request. Returns the warning, if it is new.
    pub async fn flag_pull(&self, key: &TaskKey, why: &str) -> Result<Option<String>> {
        let warning = pull::warning(why);
        let flagged = sqlx::query!(
            "UPDATE tasks SET outcome = jsonb_insert(outcome, '{warnings,0}', to_jsonb($2::text))
                 || jsonb_build_object('pull_warnings', coalesce(outcome->'pull_warnings', '[]') || to_jsonb($2::text))
             WHERE id = $1 AND status = 'completed' AND NOT outcome->'warnings' ? $2",
            self.id_of(key),
            warning,
        );
        Ok((flagged.execute(self.pool()).await?.rows_affected() == 1).then_some(warning))
    }
}
