//! Writing `token_usage`. Each write can be repeated, and answers with the project's standing.

use chrono::{DateTime, Utc};
use sentra_os::runtime::boxed;
use sentra_shared::budget::Standing;
use sentra_shared::id::SessionId;
use sentra_shared::ledger::{self, Entry, Recorded, Sighting};
use sentra_shared::money::Usd;
use sentra_shared::prices::Prices;
use sentra_shared::quote::Quote;
use sentra_shared::state::Phase;
use sentra_shared::usage::{Tokens, Totals};
use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use sqlx::types::Json;

use super::Store;
use crate::error::Result;

const CHUNK: usize = 4000;

/// Whose bill a conversation's calls go on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Payer {
    pub task_id: Option<String>,
    pub attempt: Option<u32>,
    pub user_id: String,
    pub session_id: SessionId,
    /// One supervised client process. `None` for a conversation known from its transcript alone.
    pub scope: Option<String>,
}

/// When a call was made, and in which phase.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Stamp {
    pub timestamp: DateTime<Utc>,
    pub phase: Option<Phase>,
}

/// The client's own count, for the rows of one scope.
#[derive(Debug, Clone)]
pub struct Statement {
    pub scope: String,
    pub totals: Totals,
    /// The replies that it counts. One that another scope wrote first is not missing.
    pub calls: Vec<String>,
    /// What it makes the whole conversation cost.
    pub quotes: Vec<Quote>,
    /// False if a call may have been under way when the count was taken.
    pub is_complete: bool,
    pub moment: Stamp,
}

/// How things stand after a write.
#[derive(Debug, Clone)]
pub struct Balance {
    pub project: Standing,
    pub task_spent: Usd,
}

/// Calls that are priced and ready to be written, with whose they are.
pub struct Bill {
    payer: Payer,
    entries: Vec<(Entry, Stamp)>,
}

/// What a write has added to the ledger.
#[derive(Debug, Clone, Copy)]
pub struct Added {
    pub calls: u64,
    pub cost: Usd,
}

/// One entry, with whose it is and when.
type Row<'a> = (&'a Payer, &'a Entry, Stamp);

impl Bill {
    pub fn new(payer: Payer, calls: &[(Sighting, Stamp)], prices: &Prices) -> Self {
        let entries = |(call, moment): &(Sighting, Stamp)| {
            let moment = *moment;
            call.entries(prices).into_iter().map(move |entry| (entry, moment))
        };
        Self { payer, entries: calls.iter().flat_map(entries).collect() }
    }

    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.entries.iter().map(|(entry, moment)| (&self.payer, entry, *moment))
    }
}

fn column<'a, T>(rows: &'a [Row<'a>], value: impl Fn(&'a Payer, &'a Entry, &Stamp) -> T) -> Vec<T> {
    rows.iter().map(|(payer, entry, moment)| value(payer, entry, moment)).collect()
}

impl Store {
    /// Adds these calls, or the newer counts of those that it has, and then reconciles.
    #[boxed]
    pub async fn charge(
        &self,
        payer: &Payer,
        calls: &[(Sighting, Stamp)],
        statement: Option<&Statement>,
        prices: &Prices,
    ) -> Result<Balance> {
        let mut tx = match statement {
            Some(_) => self.pool().begin().await?,
            None => self.pool().begin_routine().await?,
        };
        self.lock_ledger(&mut tx).await?;
        for calls in calls.chunks(CHUNK) {
            let bill = Bill::new(payer.clone(), calls, prices);
            self.upsert(&mut tx, &bill.rows().collect::<Vec<_>>(), &[], prices).await?;
        }
        if let Some(statement) = statement {
            self.reconcile(&mut tx, payer, statement, prices).await?;
        }
        let balance = sqlx::query!(
            r#"SELECT budget_standing($1) AS "project!: Json<Standing>",
                      coalesce((SELECT spent FROM task_spend WHERE task_id = $2), 0) AS "task_spent!""#,
            self.project.as_str(),
            payer.task_id,
        );
        let balance = balance.fetch_one(&mut *tx).await?;
        tx.commit().await?;
        Ok(Balance { project: balance.project.0, task_spent: balance.task_spent.into() })
    }

    /// Adds the calls of many whole conversations at once, and then reconciles. No call may be in two bills.
    #[boxed]
    pub async fn charge_all(
        &self,
        bills: &[Bill],
        statements: &[(Payer, Statement)],
        prices: &Prices,
    ) -> Result<Added> {
        let rows: Vec<_> = bills.iter().flat_map(Bill::rows).collect();
        let mut tx = self.pool().begin().await?;
        self.lock_ledger(&mut tx).await?;
        let before = self.spent_ever(&mut tx).await?;
        // Confirming a row costs more than writing it, and totals nearly always do confirm theirs.
        let counted: Vec<_> = statements.iter().map(|(payer, _)| &*payer.session_id.0).collect();
        let new_rows = self.upsert(&mut tx, &rows, &counted, prices).await?;
        for (payer, statement) in statements {
            if !self.reconcile(&mut tx, payer, statement, prices).await? {
                sqlx::query!(
                    "UPDATE token_usage SET confirmed = false WHERE session_id = $1 AND id = ANY ($2)",
                    payer.session_id.0,
                    &new_rows,
                )
                .execute(&mut *tx)
                .await?;
            }
        }
        let cost = self.spent_ever(&mut tx).await? - before;
        tx.commit().await?;
        Ok(Added { calls: new_rows.len() as u64, cost })
    }

    async fn spent_ever(&self, tx: &mut PgConnection) -> Result<Usd> {
        let spent = sqlx::query_scalar!(
            r#"SELECT coalesce(sum(spent), 0) AS "spent!" FROM monthly_spend WHERE project_id = $1"#,
            self.project.as_str(),
        );
        Ok(spent.fetch_one(tx).await?.into())
    }

    /// One writer at a time for each project: the sums are then never read half done.
    pub(super) async fn lock_ledger(&self, tx: &mut PgConnection) -> Result<()> {
        let locked = sqlx::query!(
            "SELECT (SELECT max(version) FROM sentra_migrations) AS schema
             FROM pg_advisory_xact_lock(hashtext('sentra ledger'), hashtext($1))",
            self.project.as_str(),
        );
        super::connect::require_known_schema(locked.fetch_one(tx).await?.schema)
    }

    /// For a client that was cut off in its first call. With no row at all, the sum would pass for exact.
    pub async fn note_lost_call(
        &self,
        payer: &Payer,
        model: Option<&str>,
        moment: Stamp,
    ) -> Result<()> {
        sqlx::query!(
            "INSERT INTO token_usage (project_id, task_id, attempt, user_id, session_id, scope, call_id, model, phase,
                                      kind, is_final, confirmed)
             SELECT $1, task_id, attempt, user_id, session_id, scope, scope || '/lost', $3, $4, 'adjustment', false, false
             FROM jsonb_populate_record(NULL::token_usage, $2)
             ON CONFLICT DO NOTHING",
            self.project.as_str(),
            Json(payer) as _,
            model,
            moment.phase.map(Phase::as_str),
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// Gives the ids of the rows that were not there before. Those of `confirmed_sessions` begin as confirmed.
    async fn upsert(
        &self,
        tx: &mut PgConnection,
        rows: &[Row<'_>],
        confirmed_sessions: &[&str],
        prices: &Prices,
    ) -> Result<Vec<i64>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let tokens = |count: fn(Tokens) -> u64| {
            column(rows, |_, entry, _| i64::try_from(count(entry.tokens)).unwrap_or(i64::MAX))
        };
        let flags = |flag: fn(&Entry) -> bool| column(rows, |_, entry, _| flag(entry));
        // Arrays, since Postgres takes longer to read JSON than to store the rows. In a FROM list,
        // `unnest` would first copy each one. A row that was updated has an `xmax`.
        let new_ids = sqlx::query_scalar!(
            r#"INSERT INTO token_usage AS u (
                 project_id, task_id, attempt, user_id, session_id, scope, phase, timestamp, call_id, kind, model,
                 input_tokens, output_tokens, cache_write_tokens, cache_write_1h_tokens, cache_read_tokens,
                 web_searches, fast, us_only, long_context, is_final, priced, estimated_cost, cache_savings, confirmed, total_tokens)
             SELECT DISTINCT ON (call)
                 $1, task, attempt, payer, session, scope, phase, least(on_our_clock(at, $2), now()), call, kind, model,
                 input, output, written, written_1h, read, searches, fast, us_only, long_context, is_final, priced, cost, savings,
                 session = ANY ($26), input + output + written + read
             FROM (SELECT unnest($3::text[]), unnest($4::bigint[]), unnest($5::text[]), unnest($6::text[]), unnest($7::text[]),
                          unnest($8::text[]), unnest($9::timestamptz[]), unnest($10::text[]), unnest($11::text[]),
                          unnest($12::text[]), unnest($13::bigint[]), unnest($14::bigint[]), unnest($15::bigint[]),
                          unnest($16::bigint[]), unnest($17::bigint[]), unnest($18::bigint[]), unnest($19::bool[]),
                          unnest($20::bool[]), unnest($21::bool[]), unnest($22::bool[]), unnest($23::bool[]),
                          unnest($24::numeric[]), unnest($25::numeric[]))
                  seen (task, attempt, payer, session, scope, phase, at, call, kind, model, input, output, written, written_1h,
                        read, searches, fast, us_only, long_context, is_final, priced, cost, savings)
             WHERE NOT EXISTS (SELECT FROM archived_calls)
                OR (SELECT (SELECT archive FROM token_usage WHERE id = summary_id) FROM archived_calls
                    WHERE project_id = $1 AND call_id = call) IS NULL
             ON CONFLICT (project_id, call_id) WHERE call_id IS NOT NULL DO UPDATE
             SET (model, input_tokens, output_tokens, cache_write_tokens, cache_write_1h_tokens, cache_read_tokens,
                  web_searches, fast, us_only, long_context, is_final, priced, estimated_cost, cache_savings)
               = (EXCLUDED.model, EXCLUDED.input_tokens, EXCLUDED.output_tokens, EXCLUDED.cache_write_tokens,
                  EXCLUDED.cache_write_1h_tokens, EXCLUDED.cache_read_tokens, EXCLUDED.web_searches, EXCLUDED.fast,
                  EXCLUDED.us_only, EXCLUDED.long_context, EXCLUDED.is_final, EXCLUDED.priced,
                  EXCLUDED.estimated_cost, EXCLUDED.cache_savings)
             WHERE (EXCLUDED.total_tokens, EXCLUDED.web_searches, EXCLUDED.cache_write_1h_tokens,
                    EXCLUDED.fast, EXCLUDED.is_final, EXCLUDED.priced)
                 > (u.total_tokens, u.web_searches, u.cache_write_1h_tokens, u.fast, u.is_final, u.priced)
             RETURNING CASE WHEN xmax = 0 THEN id END"#,
            self.project.as_str(),
            Utc::now(),
            column(rows, |payer, _, _| payer.task_id.as_deref()) as _,
            column(rows, |payer, _, _| payer.attempt.map(i64::from)) as _,
            column(rows, |payer, _, _| &*payer.user_id) as _,
            column(rows, |payer, _, _| &*payer.session_id.0) as _,
            column(rows, |payer, _, _| payer.scope.as_deref()) as _,
            column(rows, |_, _, moment| moment.phase.map(Phase::as_str)) as _,
            &column(rows, |_, _, moment| moment.timestamp),
            column(rows, |_, entry, _| &*entry.id) as _,
            column(rows, |_, entry, _| <&str>::from(entry.kind)) as _,
            column(rows, |_, entry, _| &*entry.model) as _,
            &tokens(|tokens| tokens.input_tokens),
            &tokens(|tokens| tokens.output_tokens),
            &tokens(|tokens| tokens.cache_write_tokens),
            &tokens(|tokens| tokens.cache_write_1h_tokens),
            &tokens(|tokens| tokens.cache_read_tokens),
            &tokens(|tokens| tokens.web_searches),
            &flags(|entry| entry.tier.fast),
            &flags(|entry| entry.tier.us_only),
            &flags(|entry| entry.tier.long_context),
            &flags(|entry| entry.is_final),
            &flags(|entry| entry.charge.priced),
            &column(rows, |_, entry, _| entry.charge.cost.0),
            &column(rows, |_, entry, _| entry.charge.cache_savings.0),
            confirmed_sessions as _,
        );
        let new_ids = new_ids.fetch_all(&mut *tx).await?.into_iter().flatten().collect();
        if rows.iter().any(|(_, entry, _)| !entry.charge.priced) {
            self.reprice_in(tx, prices).await?;
        }
        Ok(new_ids)
    }

    /// Makes the scope's adjustments what its totals show beyond its rows, whatever they were before.
    /// Gives whether the totals confirm those rows.
    /// `project_id || ''` keeps the planner on the session's index, and off the project's whole ledger.
    async fn reconcile(
        &self,
        tx: &mut PgConnection,
        payer: &Payer,
        statement: &Statement,
        prices: &Prices,
    ) -> Result<bool> {
        let (project, scope) = (self.project.as_str(), &statement.scope);
        let stored = sqlx::query!(
            r#"SELECT session_id, totals AS "totals: Json<Totals>" FROM client_totals WHERE project_id = $1 AND scope = $2"#,
            project,
            scope,
        );
        let (mut totals, mut sessions) =
            (statement.totals.clone(), vec![payer.session_id.0.clone()]);
        for earlier in stored.fetch_all(&mut *tx).await? {
            totals.merge(&earlier.totals);
            sessions.push(earlier.session_id);
        }
        // A transcript's totals speak for its whole sessions, with the supervised parts of them.
        let whole_sessions = payer.scope.is_none();
        let recorded = sqlx::query_scalar!(
            r#"WITH kept AS (
                   INSERT INTO client_totals VALUES ($1, $2, ($3::text[])[1], $5)
                   ON CONFLICT (project_id, scope, session_id) DO UPDATE SET totals = EXCLUDED.totals
               ), of_sessions AS (
                   SELECT *, ($4 OR scope = $2 OR split_part(call_id, '/', 1) IN (SELECT unnest($6::text[]))) IS TRUE AS is_counted
                   FROM token_usage
                   WHERE session_id = ANY ($3) AND project_id || '' = $1
                     AND kind <> 'compaction' AND NOT (kind = 'adjustment' AND scope = $2)
               ), counted AS (
                   SELECT model, fast, us_only, long_context, is_final, input_tokens, output_tokens,
                          cache_write_tokens, cache_write_1h_tokens, cache_read_tokens, web_searches
                   FROM of_sessions WHERE is_counted
                   UNION ALL
                   -- The totals may count only some of the calls in another scope's summary row.
                   SELECT model, fast, us_only, long_context, is_final, archived.* FROM of_sessions, LATERAL (
                       SELECT input_tokens, output_tokens, cache_write_tokens, cache_write_1h_tokens, cache_read_tokens, web_searches
                       FROM archived_calls WHERE summary_id = of_sessions.id
                         AND (split_part(call_id, '/', 1) IN (SELECT unnest($6::text[]))) IS TRUE OFFSET 0) archived
                   WHERE archive IS NOT NULL AND NOT is_counted
               )
               SELECT to_json(by_model) AS "recorded!: Json<Recorded>" FROM (
                   SELECT coalesce(model, '') AS model, sum(input_tokens) AS input_tokens,
                          sum(output_tokens) AS output_tokens, sum(cache_write_tokens) AS cache_write_tokens,
                          sum(cache_write_1h_tokens) AS cache_write_1h_tokens,
                          sum(cache_read_tokens) AS cache_read_tokens, sum(web_searches) AS web_searches,
                          bool_or(fast AND NOT is_final) AS fast, bool_or(us_only AND NOT is_final) AS us_only,
                          bool_or(long_context AND NOT is_final) AS long_context
                   FROM counted GROUP BY 1 ORDER BY 1) by_model"#,
            project,
            scope,
            &sessions,
            whole_sessions,
            Json(&totals) as _,
            &statement.calls,
        );
        let recorded: Vec<_> =
            recorded.fetch_all(&mut *tx).await?.into_iter().map(|row| row.0).collect();
        let reconciled = ledger::reconcile(scope, &totals, &recorded, prices);
        let payer = Payer { scope: Some(scope.clone()), ..payer.clone() };
        let adjustments: Vec<_> =
            reconciled.adjustments.iter().map(|entry| (&payer, entry, statement.moment)).collect();

        // A call that turns up late takes its tokens out of the adjustment, so one may also shrink.
        let sized = |(_, entry, _): &Row| {
            format!("{} {}", entry.id, entry.tokens.prompt() + entry.tokens.output_tokens)
        };
        sqlx::query!(
            "DELETE FROM token_usage
             WHERE session_id = ANY ($3) AND project_id || '' = $1 AND scope = $2 AND kind = 'adjustment'
               AND call_id || ' ' || total_tokens <> ALL ($4)",
            project,
            scope,
            &sessions,
            &adjustments.iter().map(sized).collect::<Vec<_>>(),
        )
        .execute(&mut *tx)
        .await?;
        self.upsert(tx, &adjustments, &[], prices).await?;
        self.learn_prices(tx, &payer.session_id, &statement.quotes, prices).await?;
        let is_confirmed = statement.is_complete && reconciled.covered;
        if is_confirmed {
            sqlx::query!(
                "UPDATE token_usage SET confirmed = true
                 WHERE session_id = ANY ($3) AND project_id || '' = $1 AND NOT confirmed
                   AND (scope = $2 OR ($4 AND scope IS NULL))",
                project,
                scope,
                &sessions,
                whole_sessions,
            )
            .execute(tx)
            .await?;
        }
        Ok(is_confirmed)
    }
}
