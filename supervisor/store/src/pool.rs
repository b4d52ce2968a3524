//! The connections, which are all replaced when one fails, and the way round a pooler's limits.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryFutureExt, TryStreamExt};
use sqlx::postgres::{
    PgConnectOptions, PgPoolOptions, PgQueryResult, PgRow, PgStatement, PgTypeInfo,
};
use sqlx::{Either, Error, Execute, Executor, PgPool, Postgres, SqlStr, Transaction};

/// The timeout frees a transaction's locks if this process freezes while it holds them.
pub(super) const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '10s'";

/// Planning a claim's statements takes longer than running them, so each is planned once. A plan made
/// while a table was small must still do when it is large, so it has to use the indexes.
const BEGIN_ROUTINE: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '10s';
    SET LOCAL plan_cache_mode = force_generic_plan; SET LOCAL enable_seqscan = off;
    SET LOCAL enable_bitmapscan = off; SET LOCAL enable_sort = off; SET LOCAL jit = off";
/// For the rest of such a transaction, if it turns to work on many rows.
pub(super) const END_ROUTINE: &str =
    "SET LOCAL plan_cache_mode = DEFAULT; SET LOCAL enable_seqscan = DEFAULT;
    SET LOCAL enable_bitmapscan = DEFAULT; SET LOCAL enable_sort = DEFAULT";

#[derive(Debug, Clone)]
pub struct Connections(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    options: PgConnectOptions,
    pools: RwLock<Pools>,
    /// Behind PgBouncer, each transaction may meet another server connection.
    is_pooled: AtomicBool,
}

#[derive(Debug, Clone)]
struct Pools {
    any: PgPool,
    /// Claims and ends take turns anyway, and on one connection their plans are made once.
    scheduler: PgPool,
}

/// A prepared statement would be missing on the next server connection, or be there twice.
pub fn for_pooler(options: &PgConnectOptions) -> PgConnectOptions {
    options.clone().statement_cache_capacity(0)
}

fn new_pools(options: &PgConnectOptions, is_pooled: bool) -> Pools {
    let of = |connections: u32| {
        PgPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(Duration::from_secs(5))
            .test_before_acquire(false)
            .connect_lazy_with(if is_pooled { for_pooler(options) } else { options.clone() })
    };
    Pools { any: of(5), scheduler: of(1) }
}

impl Connections {
    pub fn new(options: PgConnectOptions, is_pooled: bool) -> Self {
        Self(Arc::new(Inner {
            pools: new_pools(&options, is_pooled).into(),
            options,
            is_pooled: is_pooled.into(),
        }))
    }

    pub fn another(&self) -> Self {
        Self::new(self.0.options.clone(), self.is_pooled())
    }

    pub fn current(&self) -> PgPool {
        self.pools().any
    }

    fn pools(&self) -> Pools {
        self.0.pools.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn is_pooled(&self) -> bool {
        self.0.is_pooled.load(Ordering::Relaxed)
    }

    /// After a restart, a failover or a cut line the others are no good either, and one that has
    /// gone silent would keep its place in the pool for ever.
    pub fn replace(&self, found_pooler: bool) {
        self.0.is_pooled.fetch_or(found_pooler, Ordering::Relaxed);
        *self.0.pools.write().unwrap_or_else(PoisonError::into_inner) =
            new_pools(&self.0.options, self.is_pooled());
    }

    pub async fn begin(&self) -> Result<Transaction<'static, Postgres>, Error> {
        self.current().begin_with(BEGIN).await
    }

    pub async fn begin_routine(&self) -> Result<Transaction<'static, Postgres>, Error> {
        self.current().begin_with(BEGIN_ROUTINE).await
    }

    pub async fn begin_scheduling(&self) -> Result<Transaction<'static, Postgres>, Error> {
        self.pools().scheduler.begin_with(BEGIN_ROUTINE).await
    }
}

/// A query is prepared and then run, in two round trips. A transaction keeps both on one server.
impl<'c> Executor<'c> for &'c Connections {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxStream<'e, Result<Either<PgQueryResult, PgRow>, Error>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        if !self.is_pooled() {
            return self.current().fetch_many(query);
        }
        let all = async move {
            let mut tx = self.begin().await?;
            let results: Vec<_> = (&mut *tx).fetch_many(query).try_collect().await?;
            tx.commit().await?;
            Ok(stream::iter(results.into_iter().map(Ok)))
        };
        all.try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<PgRow>, Error>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        Box::pin(async move { Ok(self.fetch_all(query).await?.into_iter().next()) })
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, Result<PgStatement, Error>>
    where
        'c: 'e,
    {
        Box::pin(async move { self.current().prepare_with(sql, parameters).await })
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, Result<sqlx::Describe<Postgres>, Error>>
    where
        'c: 'e,
    {
        Box::pin(async move { self.current().describe(sql).await })
    }
}
