//! The merge queue's order. It only says what to try: git's compare-and-swap keeps the branch safe.

use sentra_shared::id::{AttemptId, ObjectId, TaskKey};
use serde::Deserialize;
use sqlx::types::Json;
use uuid::Uuid;

use super::{Merged, Outcome, Store, Wakeup};
use crate::error::Result;

/// What is ahead of one attempt.
#[derive(Debug, Deserialize)]
pub struct Ahead {
    pub all: u32,
    /// Those that are not set aside.
    pub hopeful: u32,
    /// The last of those.
    pub nearest: Option<Queued>,
}

#[derive(Debug, Deserialize)]
pub struct Queued {
    pub key: TaskKey,
    pub machine: String,
    pub candidate: Option<ObjectId>,
}

impl Store {
    /// Joins at the back, or keeps the place that the attempt has. False if its lease is lost.
    pub async fn join_queue(&self, owner: Uuid, attempt: AttemptId, branch: &str) -> Result<bool> {
        let mut tx = self.lock().await?.tx;
        let joined = sqlx::query!(
            "INSERT INTO merge_queue (execution_id, project_id, branch)
             SELECT id, project_id, $3 FROM task_execution
             WHERE id = $2 AND supervisor = $1 AND status = 'running'
             ON CONFLICT (execution_id) DO UPDATE SET candidate = NULL, aside = false",
            owner,
            attempt.0,
            branch,
        );
        let joined = joined.execute(&mut *tx).await?.rows_affected() == 1;
        tx.commit().await?;
        Ok(joined)
    }

    /// `None` if the attempt is not in the queue.
    pub async fn ahead_of(&self, attempt: AttemptId) -> Result<Option<Ahead>> {
        let ahead = sqlx::query_scalar!(
            r#"SELECT (SELECT json_build_object(
                           'all', count(*), 'hopeful', count(*) FILTER (WHERE NOT aside),
                           'nearest', (array_agg(json_build_object(
                               'key', split_part(task_id, '/', 2), 'machine', machine, 'candidate', candidate)
                               ORDER BY position DESC) FILTER (WHERE NOT aside))[1])
                       FROM merge_queue q JOIN task_execution e ON e.id = execution_id
                       WHERE (q.project_id, branch) = (own.project_id, own.branch)
                         AND position < own.position AND status = 'running') AS "ahead!: Json<Ahead>"
               FROM merge_queue own WHERE execution_id = $1"#,
            attempt.0,
        );
        Ok(ahead.fetch_optional(self.pool()).await?.map(|ahead| ahead.0))
    }

    /// Gives those behind a commit to build on, or with `None` lets them build past this attempt.
    pub async fn offer(&self, attempt: AttemptId, candidate: Option<&ObjectId>) -> Result<()> {
        let mut tx = self.pool().begin().await?;
        sqlx::query!(
            "UPDATE merge_queue SET candidate = $2, aside = $2::text IS NULL WHERE execution_id = $1",
            attempt.0,
            candidate.map(ObjectId::as_str),
        )
        .execute(&mut *tx)
        .await?;
        self.announce(&mut tx, Wakeup::Merges).await?;
        Ok(tx.commit().await?)
    }

    pub async fn leave_queue(&self, attempt: AttemptId) -> Result<()> {
        let mut tx = self.pool().begin().await?;
        sqlx::query!("DELETE FROM merge_queue WHERE execution_id = $1", attempt.0)
            .execute(&mut *tx)
            .await?;
        self.announce(&mut tx, Wakeup::Merges).await?;
        Ok(tx.commit().await?)
    }

    /// Notes that the branch is about to move. False if the lease is lost, or the task cancelled.
    pub async fn note_landing(
        &self,
        owner: Uuid,
        attempt: AttemptId,
        outcome: &Outcome,
        merged: &Merged,
    ) -> Result<bool> {
        let noted = sqlx::query!(
            "WITH held AS (
                 SELECT task_id FROM task_execution
                 WHERE id = $2 AND supervisor = $1 AND status = 'running' FOR SHARE
             ), noted AS (
                 UPDATE tasks SET landing = $3
                 WHERE id = (SELECT task_id FROM held) AND status = 'running' RETURNING project_id)
             INSERT INTO merge_tips SELECT project_id, $4, $5, $6 FROM noted
             ON CONFLICT (project_id, branch) DO UPDATE SET (commit, machine) = ($5, $6)",
            owner,
            attempt.0,
            Json(outcome) as _,
            merged.branch,
            merged.commit.as_str(),
            self.machine,
        );
        Ok(noted.execute(self.pool()).await?.rows_affected() == 1)
    }

    /// Notes that these tasks' merges are no longer on their branch. Gives those that showed as merged.
    pub async fn unmerge(&self, ids: &[String], warning: &str) -> Result<Vec<TaskKey>> {
        let mut tx = self.lock().await?.tx;
        let keys = sqlx::query_scalar!(
            r#"UPDATE tasks
               SET outcome = outcome || jsonb_build_object('merged', NULL, 'warnings', outcome->'warnings' || to_jsonb($3::text))
               WHERE project_id = $1 AND id = ANY ($2) AND outcome->'merged' <> 'null'
               RETURNING key AS "key!: sqlx::types::Text<TaskKey>""#,
            self.project.as_str(),
            ids,
            warning,
        );
        let keys = keys.fetch_all(&mut *tx).await?;
        tx.commit().await?;
        Ok(keys.into_iter().map(|key| key.0).collect())
    }

    /// The other machine that last merged into the branch, and the commit that it made.
    pub async fn merged_elsewhere(&self, branch: &str) -> Result<Option<(String, ObjectId)>> {
        let last = sqlx::query!(
            "SELECT machine, commit FROM merge_tips WHERE project_id = $1 AND branch = $2 AND machine <> $3",
            self.project.as_str(),
            branch,
            self.machine,
        );
        Ok(last.fetch_optional(self.pool()).await?.map(|row| (row.machine, ObjectId(row.commit))))
    }

    /// The tasks in the merge queue, first to last.
    pub async fn merge_queue(&self) -> Result<Vec<TaskKey>> {
        let keys = sqlx::query_scalar!(
            r#"SELECT split_part(task_id, '/', 2) AS "key!: sqlx::types::Text<TaskKey>"
               FROM merge_queue q JOIN task_execution e ON e.id = execution_id
               WHERE q.project_id = $1 ORDER BY position"#,
            self.project.as_str(),
        );
        Ok(keys.fetch_all(self.pool()).await?.into_iter().map(|key| key.0).collect())
    }
}
