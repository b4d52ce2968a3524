//! Alerts. Each is a row from when its cause appears until that is gone, so it is sent once.

use chrono::{DateTime, Utc};
use humantime::format_duration;
use sentra_input::config::notify::Thresholds;
use sentra_shared::id::TaskKey;
use serde::{Deserialize, Serialize};
use sqlx::types::Json;

use super::Store;
use crate::error::Result;

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display, utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum AlertKind {
    FailureRate,
    BreakerOpen,
    LongRunning,
    BudgetWarning,
    BudgetExceeded,
    RollbackFailed,
    Escalation,
}

/// Users' scripts read these fields.
#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct OpenAlert {
    pub kind: AlertKind,
    pub key: Option<TaskKey>,
    pub message: String,
    pub raised_at: DateTime<Utc>,
}

impl Store {
    /// As of the last review, oldest first. The first 1,000 open escalations come after the others.
    pub async fn alerts(&self) -> Result<Vec<OpenAlert>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT json_build_object('kind', kind, 'key', split_part(task_id, '/', 2), 'message', message,
                                        'raised_at', raised_at) AS "alert!: Json<OpenAlert>"
               FROM (SELECT id, kind, task_id, message, raised_at FROM alerts WHERE project_id = $1 AND cleared_at IS NULL
                     UNION ALL
                     SELECT id, 'escalation', task_id, format('%s is escalated: %s. %s', split_part(task_id, '/', 2),
                                                              replace(reason, '_', ' '), suggested_action), raised_at
                     FROM (SELECT * FROM escalations WHERE project_id = $1 AND cleared_at IS NULL AND resolved_at IS NULL
                           ORDER BY id LIMIT 1000) oldest) open
               ORDER BY kind = 'escalation', id"#,
            self.project.as_str(),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }

    /// Raises and clears the alerts that no trigger does. It reads only indexes, and no claim waits for it.
    pub async fn review_alerts(&self, limits: &Thresholds) -> Result<()> {
        sqlx::query!(
            "SELECT review_alerts($1, $2, make_interval(secs => $3), $4, make_interval(secs => $5), $6)",
            self.project.as_str(),
            limits.failures,
            limits.within.as_secs_f64(),
            format_duration(limits.within).to_string(),
            limits.running_for.map(|limit| limit.as_secs_f64()),
            limits.running_for.map(|limit| format_duration(limit).to_string()),
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }
}
