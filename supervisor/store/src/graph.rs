//! The project's graph, as a check of new tasks needs it.

use sentra_input::tasks::StoredTask;
use sentra_os::runtime::boxed;
use sentra_shared::id::TaskKey;
use sentra_shared::task::TaskOptions;
use sqlx::PgConnection;
use sqlx::types::{Json, Text};

use super::Store;
use super::salvage::Salvaged;
use super::task::keys_of;
use crate::error::Result;

impl Store {
    #[boxed]
    pub async fn graph(&self) -> Result<Vec<StoredTask>> {
        self.stored_graph(&mut *self.pool().begin().await?).await
    }

    pub(super) async fn stored_graph(&self, tx: &mut PgConnection) -> Result<Vec<StoredTask>> {
        let rows = sqlx::query!(
            r#"SELECT key AS "key: Text<TaskKey>", dependencies, started_at IS NOT NULL AS "started!",
                      options->>'parent' AS parent, options->>'idempotency_key' AS idempotency_key,
                      nullif(options - '{run,verify,steps,parent}'::text[], '{}') AS "settings: Json<Salvaged<TaskOptions>>",
                      attempts > 0 OR options ?| '{run,verify,steps}'
                          OR (lower(options->>'machine') = 'all') IS TRUE AS "has_own_work!"
               FROM tasks WHERE project_id = $1"#,
            self.project.as_str(),
        );
        let rows = rows.map(|row| StoredTask {
            key: row.key.0,
            dependencies: keys_of(&row.dependencies),
            started: row.started,
            parent: row.parent.and_then(|parent| parent.parse().ok()),
            idempotency_key: row.idempotency_key,
            has_own_work: row.has_own_work,
            heritage: row.settings.and_then(|Json(Salvaged(settings, _))| settings.heritage()),
        });
        Ok(rows.fetch_all(tx).await?)
    }
}
