//! The prices that were learned from the client, and replacing the guesses in the ledger.

use std::collections::BTreeMap;

use sentra_shared::id::SessionId;
use sentra_shared::prices::{Prices, plain_name};
use sentra_shared::quote::{LearnedPrice, Quote};
use sentra_shared::usage::{Tier, Tokens};
use sqlx::PgConnection;
use sqlx::types::Json;

use super::Store;
use crate::error::Result;

const CHUNK: i64 = 4000;

impl Store {
    /// The models whose cost in the ledger is a guess, and that `prices` cannot mend.
    pub async fn guessed_models(&self, prices: &Prices) -> Result<Vec<String>> {
        let mut models = self.unpriced_models(self.pool()).await?;
        models.retain(|model| !prices.has(model));
        Ok(models)
    }

    /// Replaces each guess for a model that has a price by now.
    pub async fn reprice(&self, prices: &Prices) -> Result<()> {
        if !self.unpriced_models(self.pool()).await?.is_empty() {
            let mut tx = self.pool().begin().await?;
            self.lock_ledger(&mut tx).await?;
            self.reprice_in(&mut tx, prices).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// One step in the index for each model, however many rows it has.
    async fn unpriced_models(&self, tx: impl sqlx::PgExecutor<'_>) -> Result<Vec<String>> {
        let models = sqlx::query_scalar!(
            r#"WITH RECURSIVE found (model) AS (
                   SELECT min(model) FROM token_usage WHERE project_id = $1 AND NOT priced
                   UNION ALL
                   SELECT (SELECT min(model) FROM token_usage u WHERE project_id = $1 AND NOT priced AND u.model > found.model)
                   FROM found WHERE model IS NOT NULL)
               SELECT model AS "model!" FROM found WHERE model IS NOT NULL"#,
            self.project.as_str(),
        );
        Ok(models.fetch_all(tx).await?)
    }

    async fn learned_prices(
        &self,
        tx: &mut PgConnection,
    ) -> Result<BTreeMap<String, LearnedPrice>> {
        let rows = sqlx::query!(
            r#"SELECT model, like_model, round(factor, 12) AS "factor!" FROM learned_prices WHERE project_id = $1"#,
            self.project.as_str(),
        );
        let rows = rows.fetch_all(tx).await?.into_iter();
        Ok(rows
            .map(|row| {
                (row.model, LearnedPrice { like: row.like_model, factor: row.factor.normalize() })
            })
            .collect())
    }

    /// For each quoted model that `prices` lack, learns a price, and applies it to the session's
    /// calls and to all guesses.
    pub(super) async fn learn_prices(
        &self,
        tx: &mut PgConnection,
        session: &SessionId,
        quotes: &[Quote],
        prices: &Prices,
    ) -> Result<()> {
        for quote in quotes.iter().filter(|quote| !prices.has(&quote.model)) {
            let used = sqlx::query!(
                r#"SELECT DISTINCT model AS "model!", fast, us_only FROM token_usage
                   WHERE session_id = $2 AND project_id || '' = $1 AND model IS NOT NULL"#,
                self.project.as_str(),
                session.0,
            );
            let (names, tiers): (Vec<_>, Vec<_>) = (used.fetch_all(&mut *tx).await?.into_iter())
                .filter(|row| plain_name(&row.model) == quote.model)
                .map(|row| {
                    (row.model, Tier { fast: row.fast, us_only: row.us_only, long_context: false })
                })
                .unzip();
            // The quote does not say which of its tokens had a surcharge.
            let tier = tiers.first().filter(|first| tiers.iter().all(|tier| tier == *first));
            let learned = self.learned_prices(tx).await?;
            let earlier = learned.get(&quote.model);
            let Some(price) = tier.and_then(|tier| quote.price(*tier, earlier, prices)) else {
                continue;
            };
            sqlx::query!(
                "WITH learned AS (
                     INSERT INTO learned_prices VALUES ($1, $2, $3, $4)
                     ON CONFLICT (project_id, model) DO UPDATE SET like_model = $3, factor = $4)
                 UPDATE token_usage SET priced = false
                 WHERE session_id = $5 AND project_id || '' = $1 AND model = ANY ($6) AND priced",
                self.project.as_str(),
                quote.model,
                price.like,
                price.factor,
                session.0,
                &names,
            )
            .execute(&mut *tx)
            .await?;
            self.reprice_in(tx, prices).await?;
        }
        Ok(())
    }

    /// The caller holds the ledger's lock.
    pub(super) async fn reprice_in(&self, tx: &mut PgConnection, prices: &Prices) -> Result<()> {
        let prices = prices.with_learned(&self.learned_prices(tx).await?);
        for model in self.unpriced_models(&mut *tx).await? {
            while prices.has(&model) && self.reprice_some(tx, &model, &prices).await? {}
        }
        Ok(())
    }

    /// True if there may be more.
    async fn reprice_some(
        &self,
        tx: &mut PgConnection,
        model: &str,
        prices: &Prices,
    ) -> Result<bool> {
        let rows = sqlx::query!(
            r#"SELECT id, fast, us_only, long_context, kind <> 'adjustment' AND calls = 1 AS "is_one_call!",
                      to_json(u) AS "tokens!: Json<Tokens>"
               FROM token_usage u WHERE project_id = $1 AND model = $2 AND NOT priced LIMIT $3"#,
            self.project.as_str(),
            model,
            CHUNK,
        );
        let (mut ids, mut longs, mut costs, mut savings) = (vec![], vec![], vec![], vec![]);
        for row in rows.fetch_all(&mut *tx).await? {
            let long_context = if row.is_one_call {
                prices.is_long(model, row.tokens.0)
            } else {
                row.long_context
            };
            let tier = Tier { fast: row.fast, us_only: row.us_only, long_context };
            let charge = prices.charge(model, row.tokens.0, tier);
            ids.push(row.id);
            longs.push(long_context);
            costs.push(charge.cost.0);
            savings.push(charge.cache_savings.0);
        }
        sqlx::query!(
            "UPDATE token_usage u SET priced = true, long_context = is_long, estimated_cost = cost, cache_savings = savings
             FROM unnest($1::bigint[], $2::bool[], $3::numeric[], $4::numeric[]) AS mended (id, is_long, cost, savings)
             WHERE u.id = ANY ($1) AND u.id = mended.id",
            &ids,
            &longs,
            &costs,
            &savings,
        )
        .execute(tx)
        .await?;
        Ok(ids.len() as i64 == CHUNK)
    }
}
