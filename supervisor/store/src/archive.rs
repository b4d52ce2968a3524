//! Reading a project's rows for an export, and removing those that an export holds.

use chrono::{DateTime, Utc};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use serde_json::json;
use sqlx::{PgConnection, Postgres, Transaction};
use strum::{Display, VariantArray};

use super::{Action, Store};
use crate::error::Result;

/// One file of an export.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Display, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Part {
    Tasks,
    History,
    Attempts,
    Logs,
    HookEvents,
    Usage,
}

pub struct Exported {
    pub id: i64,
    /// The transaction that last wrote the row. `None` if archiving never removes it.
    pub version: Option<i64>,
    pub json: String,
}

/// Rows as they were when they were exported. One that has changed since has another version.
#[derive(Default)]
pub struct Versions {
    pub ids: Vec<i64>,
    pub versions: Vec<i64>,
}

/// The project at one moment. It takes no lock that a run would wait for.
pub struct Snapshot {
    tx: Transaction<'static, Postgres>,
    project: String,
    pub taken_at: DateTime<Utc>,
    pub schema: i64,
}

impl Snapshot {
    /// All rows of a part, or those from before some time.
    pub fn rows(
        &mut self,
        part: Part,
        before: Option<DateTime<Utc>>,
    ) -> BoxStream<'_, Result<Exported>> {
        let (tx, project) = (&mut *self.tx, &self.project);
        // Money goes as text, since most readers of JSON would round a number.
        let rows = match part {
            Part::Tasks => sqlx::query_as!(
                Exported,
                r#"SELECT position AS "id!", NULL::bigint AS version, (to_jsonb(t) || jsonb_build_object(
                       'cost_usd', coalesce((SELECT spent FROM task_spend WHERE task_id = t.id), 0)::text))::text AS "json!"
                   FROM tasks_to_export($1, $2) t ORDER BY position"#,
                project,
                before,
            )
            .fetch(tx),
            // The last change tells since when a task is as it is, and an open pull request may reopen it.
            Part::History => sqlx::query_as!(
                Exported,
                r#"SELECT h.id AS "id!", to_json(h)::text AS "json!",
                          CASE WHEN t.status = 'completed' AND t.pull->>'state' IS DISTINCT FROM 'open'
                                AND h.id < (SELECT max(id) FROM task_history WHERE task_id = t.id)
                               THEN h.xmin::text::bigint END AS version
                   FROM tasks_to_export($1, $2) t JOIN task_history h ON h.task_id = t.id ORDER BY h.id"#,
                project,
                before,
            )
            .fetch(tx),
            Part::Attempts => sqlx::query_as!(
                Exported,
                r#"SELECT e.id AS "id!", NULL::bigint AS version,
                          (to_jsonb(e) || jsonb_build_object('reserved_until', reserved_until::text))::text AS "json!"
                   FROM tasks_to_export($1, $2) t JOIN task_execution e ON e.task_id = t.id ORDER BY e.id"#,
                project,
                before,
            )
            .fetch(tx),
            Part::Logs => sqlx::query_as!(
                Exported,
                r#"SELECT id, xmin::text::bigint AS version, to_json(l)::text AS "json!" FROM execution_logs l
                   WHERE project_id = $1 AND (timestamp < $2) IS NOT FALSE ORDER BY id"#,
                project,
                before,
            )
            .fetch(tx),
            Part::HookEvents => sqlx::query_as!(
                Exported,
                r#"SELECT id, xmin::text::bigint AS version, to_json(h)::text AS "json!" FROM hook_events h
                   WHERE project_id = $1 AND (timestamp < $2) IS NOT FALSE ORDER BY id"#,
                project,
                before,
            )
            .fetch(tx),
            // An earlier archive has the calls of a summary row.
            Part::Usage => sqlx::query_as!(
                Exported,
                r#"SELECT id, xmin::text::bigint AS version, (to_jsonb(u) || jsonb_build_object(
                       'estimated_cost', estimated_cost::text, 'cache_savings', cache_savings::text))::text AS "json!"
                   FROM token_usage u
                   WHERE project_id = $1 AND ($2::timestamptz IS NULL OR timestamp < $2 AND archive IS NULL) ORDER BY id"#,
                project,
                before,
            )
            .fetch(tx),
        };
        rows.err_into().boxed()
    }

    pub async fn close(self) -> Result<()> {
        Ok(self.tx.commit().await?)
    }
}

impl Store {
    pub async fn snapshot(&self) -> Result<Snapshot> {
        let mut tx = self.pool().begin().await?;
        // It is idle while a slow disk takes the end of a file.
        sqlx::raw_sql(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
             SET LOCAL timezone = 'UTC'; SET LOCAL idle_in_transaction_session_timeout = '5min'",
        )
        .execute(&mut *tx)
        .await?;
        let start = sqlx::query!(
            r#"SELECT now() AS "now!", max(version) AS "schema!" FROM sentra_migrations"#
        );
        let start = start.fetch_one(&mut *tx).await?;
        let project = self.project.to_string();
        Ok(Snapshot { tx, project, taken_at: start.now, schema: start.schema })
    }

    /// Removes those of these rows that are unchanged, which the export named `archive` holds.
    /// Returns how many.
    pub async fn remove(&self, part: Part, rows: &Versions, archive: &str) -> Result<u64> {
        let Versions { ids, versions } = rows;
        let mut tx = self.pool().begin().await?;
        sqlx::raw_sql("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")
            .execute(&mut *tx)
            .await?;
        let delete = match part {
            Part::Tasks | Part::Attempts => return Ok(0),
            Part::Usage => {
                let folded = self.fold(&mut tx, rows, archive).await?;
                tx.commit().await?;
                return Ok(folded);
            }
            Part::History => sqlx::query!(
                "DELETE FROM task_history WHERE id = ANY ($1)
                   AND ((id, xmin::text::bigint) IN (SELECT * FROM unnest($1::bigint[], $2::bigint[]))) IS TRUE",
                ids,
                versions,
            ),
            Part::Logs => sqlx::query!(
                "DELETE FROM execution_logs WHERE id = ANY ($1)
                   AND ((id, xmin::text::bigint) IN (SELECT * FROM unnest($1::bigint[], $2::bigint[]))) IS TRUE",
                ids,
                versions,
            ),
            Part::HookEvents => sqlx::query!(
                "DELETE FROM hook_events WHERE id = ANY ($1)
                   AND ((id, xmin::text::bigint) IN (SELECT * FROM unnest($1::bigint[], $2::bigint[]))) IS TRUE",
                ids,
                versions,
            ),
        };
        let removed = delete.execute(&mut *tx).await?.rows_affected();
        tx.commit().await?;
        Ok(removed)
    }

    /// Replaces rows of the ledger by their sums, which keep apart all that any query tells apart.
    /// A row that may still change stays: an adjustment, a placeholder, or one of a live conversation.
    async fn fold(&self, tx: &mut PgConnection, rows: &Versions, archive: &str) -> Result<u64> {
        self.lock_ledger(tx).await?;
        let folded = sqlx::query_scalar!(
            r#"WITH gone AS (
                   DELETE FROM token_usage u
                   WHERE id = ANY ($2) AND ((id, xmin::text::bigint) IN (SELECT * FROM unnest($2::bigint[], $3::bigint[]))) IS TRUE
                     AND kind <> 'adjustment' AND (is_final OR confirmed)
                     AND (task_id = ANY (ARRAY(SELECT task_id FROM task_execution
                                               WHERE project_id = $1 AND status = 'running'))) IS NOT TRUE
                     AND (session_id = ANY (ARRAY(SELECT session_id FROM conversation_slots
                                                  WHERE project_id = $1 AND lease_expires_at > now()))) IS NOT TRUE
                   RETURNING u.*, u AS whole
               ), alike AS MATERIALIZED (
                   SELECT nextval(pg_get_serial_sequence('token_usage', 'id')) AS id,
                          task_id, attempt, user_id, session_id, scope, phase, model, kind,
                          fast, us_only, long_context, is_final, priced, confirmed, max(timestamp) AS timestamp,
                          sum(calls) AS calls, sum(input_tokens) AS input_tokens, sum(output_tokens) AS output_tokens,
                          sum(cache_write_tokens) AS cache_write_tokens, sum(cache_write_1h_tokens) AS cache_write_1h_tokens,
                          sum(cache_read_tokens) AS cache_read_tokens, sum(web_searches) AS web_searches,
                          sum(estimated_cost) AS estimated_cost, sum(cache_savings) AS cache_savings,
                          array_agg(whole) AS members
                   FROM gone
                   GROUP BY (timestamp AT TIME ZONE 'UTC')::date, task_id, attempt, user_id, session_id, scope, phase,
                            model, kind, fast, us_only, long_context, is_final, priced, confirmed
               ), summaries AS (
                   INSERT INTO token_usage (
                       project_id, archive, id, task_id, attempt, user_id, session_id, scope, phase, model, kind,
                       fast, us_only, long_context, is_final, priced, confirmed, timestamp, calls, input_tokens, output_tokens,
                       cache_write_tokens, cache_write_1h_tokens, cache_read_tokens, web_searches, estimated_cost, cache_savings)
                   OVERRIDING SYSTEM VALUE
                   SELECT $1, $4, id, task_id, attempt, user_id, session_id, scope, phase, model, kind,
                          fast, us_only, long_context, is_final, priced, confirmed, timestamp, calls, input_tokens, output_tokens,
                          cache_write_tokens, cache_write_1h_tokens, cache_read_tokens, web_searches, estimated_cost, cache_savings
                   FROM alike
               ), remembered AS (
                   INSERT INTO archived_calls
                   SELECT alike.id, m.input_tokens, m.output_tokens, m.cache_write_tokens, m.cache_write_1h_tokens,
                          m.cache_read_tokens, m.web_searches, $1, m.call_id
                   FROM alike, unnest(members) m WHERE m.call_id IS NOT NULL
                   ON CONFLICT (project_id, call_id) DO UPDATE
                   SET (summary_id, input_tokens, output_tokens, cache_write_tokens, cache_write_1h_tokens, cache_read_tokens, web_searches)
                     = (EXCLUDED.summary_id, EXCLUDED.input_tokens, EXCLUDED.output_tokens, EXCLUDED.cache_write_tokens,
                        EXCLUDED.cache_write_1h_tokens, EXCLUDED.cache_read_tokens, EXCLUDED.web_searches)
               )
               SELECT count(*) AS "folded!" FROM gone"#,
            self.project.as_str(),
            &rows.ids,
            &rows.versions,
            archive,
        );
        Ok(folded.fetch_one(tx).await?.unsigned_abs())
    }

    /// Notes where the rows went that are about to be removed.
    pub async fn note_archive(&self, location: &str, before: Option<DateTime<Utc>>) -> Result<()> {
        let metadata = json!({ "location": location, "before": before });
        let mut tx = self.pool().begin().await?;
        self.audit_in(&mut tx, Action::Archived, None, &metadata).await?;
        Ok(tx.commit().await?)
    }
}
