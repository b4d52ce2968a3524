//! The slots of conversations started by hand.

use std::time::Duration;

use sentra_shared::id::SessionId;

use super::Store;
use crate::error::Result;

impl Store {
    /// Takes a slot, or keeps the one that the conversation has. False if `most` others hold one.
    pub async fn take_slot(&self, session: &SessionId, most: u32, lease: Duration) -> Result<bool> {
        let mut tx = self.lock().await?.tx;
        let taken = sqlx::query!(
            "WITH expired AS (DELETE FROM conversation_slots
                              WHERE project_id = $1 AND session_id <> $2 AND lease_expires_at < now())
             INSERT INTO conversation_slots
             SELECT $1, $2, $3, now() + make_interval(secs => $5)
             WHERE $4 > (SELECT count(*) FROM conversation_slots
                         WHERE project_id = $1 AND session_id <> $2 AND lease_expires_at >= now())
             ON CONFLICT (project_id, session_id) DO UPDATE SET lease_expires_at = EXCLUDED.lease_expires_at",
            self.project.as_str(),
            session.0,
            self.machine,
            i64::from(most),
            lease.as_secs_f64(),
        );
        let taken = taken.execute(&mut *tx).await?.rows_affected() == 1;
        tx.commit().await?;
        Ok(taken)
    }

    pub async fn free_slot(&self, session: &SessionId) -> Result<()> {
        sqlx::query!(
            "DELETE FROM conversation_slots WHERE project_id = $1 AND session_id = $2",
            self.project.as_str(),
            session.0
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// The conversations that supervisors have in hand, whose totals they reconcile themselves.
    pub async fn supervised_sessions(&self) -> Result<Vec<SessionId>> {
        Ok(self
            .running()
            .await?
            .into_iter()
            .filter_map(|running| running.attempt.session_id)
            .collect())
    }
}
