//! A claim that cannot be read in full. Its task fails, since it might else run without its check.

use sentra_shared::error::Context;
use sentra_shared::id::{AttemptId, TaskKey};
use sentra_shared::text::one_line;
use serde::Deserialize;
use serde_json::value::RawValue;
use sqlx::PgConnection;

use super::task::MEND_IT;
use super::{Outcome, Store, Task};
use crate::error::Result;

#[derive(Debug)]
pub struct Unreadable {
    pub key: TaskKey,
    pub cause: String,
    attempt: AttemptId,
}

#[derive(Deserialize)]
struct ClaimRow {
    attempt: AttemptId,
    task: Task,
    dependencies: Vec<DependencyRow>,
}

#[derive(Deserialize)]
struct DependencyRow {
    key: String,
    outcome: Box<RawValue>,
}

impl Unreadable {
    /// `error` is why the row is no `Claim`, if it is none.
    pub(super) fn of(row: &RawValue, error: Option<serde_json::Error>) -> Result<Self> {
        let ClaimRow { attempt, task, dependencies } =
            ClaimRow::deserialize(row).context("cannot read a claim")?;
        let spoilt = dependencies.iter().find(|each| Outcome::deserialize(&*each.outcome).is_err());
        let error = one_line(&error.map(|error| error.to_string()).unwrap_or_default(), 200);
        let cause = match (task.damage.first(), spoilt) {
            (Some(damage), _) => damage.to_string(),
            (None, Some(needed)) => {
                format!("the stored outcome of {} cannot be read: {error}", needed.key)
            }
            (None, None) => format!("its stored attempts or messages cannot be read: {error}"),
        };
        Ok(Self { key: task.key, cause, attempt })
    }
}

impl Store {
    /// Takes back the attempts that this transaction has started, so that no retry is used and the
    /// tasks can still be edited.
    pub(super) async fn fail_unreadable(
        &self,
        tx: &mut PgConnection,
        all: &[Unreadable],
    ) -> Result<()> {
        for Unreadable { key, cause, attempt } in all {
            sqlx::query!(
                "WITH unstarted AS (DELETE FROM task_execution WHERE id = $1 RETURNING task_id)
                 UPDATE tasks
                 SET status = 'failed', status_cause = $2, error = $3, attempts = attempts - 1,
                     started_at = CASE WHEN started_at < now() THEN started_at END, completed_at = clock_timestamp()
                 WHERE id = (SELECT task_id FROM unstarted)",
                attempt.0,
                cause,
                format!("{cause}\n{MEND_IT} Then `sentra retry {key}`."),
            )
            .execute(&mut *tx)
            .await?;
            super::propagate_states(tx, &[self.id_of(key)]).await?;
        }
        Ok(())
    }
}
