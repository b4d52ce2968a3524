//! What is owed to GitHub's issues, and who is writing it.

use chrono::{DateTime, Utc};
use sentra_shared::id::TaskKey;
use sqlx::types::Json;
use uuid::Uuid;

use super::{Store, Task};
use crate::error::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Notice {
    /// A comment on the issue that a completed task came from.
    Landed,
    /// A new issue about a task that failed within the last day.
    Failed,
}

pub struct NoticeClaim {
    pub mark: Uuid,
    /// When somebody first set out to write it, if that was not now.
    pub tried_at: Option<DateTime<Utc>>,
}

impl Store {
    pub async fn owed_notice(&self, notice: Notice) -> Result<Vec<Task>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_json(t) AS "task!: Json<Task>" FROM tasks t
               WHERE project_id = $1
                 AND (($2 = 'landed' AND status = 'completed' AND options ? 'issue')
                      OR ($2 = 'failed' AND status = 'failed' AND completed_at > now() - interval '1 day'))
                 AND NOT EXISTS (SELECT FROM issue_notices WHERE task_id = t.id AND kind = $2 AND url IS NOT NULL)
               ORDER BY position"#,
            self.project.as_str(),
            notice.to_string(),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// `None` if it is written, or another supervisor is at it.
    pub async fn claim_notice(&self, key: &TaskKey, notice: Notice) -> Result<Option<NoticeClaim>> {
        let claim = sqlx::query_as!(
            NoticeClaim,
            "INSERT INTO issue_notices AS n (task_id, kind, mark, claimed_until)
             VALUES ($1, $2, $3, now() + interval '10 minutes')
             ON CONFLICT (task_id, kind) DO UPDATE SET claimed_until = excluded.claimed_until
             WHERE n.url IS NULL AND n.claimed_until <= now()
             RETURNING mark, CASE WHEN mark <> $3 THEN created_at END AS tried_at",
            self.id_of(key),
            notice.to_string(),
            Uuid::new_v4(),
        );
        Ok(claim.fetch_optional(self.pool()).await?)
    }

    /// With no `url`, it is still owed.
    pub async fn release_notice(
        &self,
        key: &TaskKey,
        notice: Notice,
        url: Option<&str>,
    ) -> Result<()> {
        let released = sqlx::query!(
            "UPDATE issue_notices SET url = coalesce(url, $3), claimed_until = now()
             WHERE task_id = $1 AND kind = $2",
            self.id_of(key),
            notice.to_string(),
            url,
        );
        Ok(released.execute(self.pool()).await.map(drop)?)
    }
}
