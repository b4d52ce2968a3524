//! Finding the database, and bringing its tables up to date.

use std::time::Duration;

use sentra_os::home::Home;
use sentra_os::log::OrLog;
use sentra_os::runtime::boxed;
use sentra_shared::error::Context;
use sqlx::Row;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{Connection, PgConnection};

use super::pool::{self, Connections};
use super::unreachable;
use crate::error::{Error, Result};
use crate::postgres;

pub const URL_VARIABLE: &str = sentra_shared::place::DATABASE_VARIABLE;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const OLDEST_POSTGRES: u32 = 14;

#[derive(Clone)]
pub struct Database {
    pub(super) pool: Connections,
    /// The home of the embedded server, when that is the one in use.
    embedded: Option<Home>,
    url: String,
}

impl Database {
    /// The URL of a server that the user chose in place of the embedded one.
    pub fn chosen_url() -> Option<String> {
        std::env::var(URL_VARIABLE).ok().filter(|url| !url.trim().is_empty())
    }

    #[boxed]
    pub async fn open(home: &Home) -> Result<Self> {
        let (url, embedded) = match Self::chosen_url() {
            Some(url) => (url, None),
            None => (start_embedded(home).await?, Some(home.clone())),
        };
        let hint = match embedded {
            Some(_) => "Run `sentra db stop`, and try again.".to_owned(),
            None => format!("Check {URL_VARIABLE}, or unset it to use Sentra's own server."),
        };
        let options = parse(&url).map_err(|error| error.hint(&hint))?;
        // A pool would try again until its timeout and then hide the cause.
        let mut first =
            connect(&pool::for_pooler(&options)).await.map_err(|error| error.hint(&hint))?;
        let is_pooled = embedded.is_none() && is_pooled(&mut first).await?;
        migrate(&mut first).await?;
        first.close().await?;
        let pool = Connections::new(options, is_pooled);
        Ok(Self { pool, embedded, url })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub(super) async fn revive(&self) {
        if let Some(home) = &self.embedded {
            // If this fails, so does the next call, which is reported.
            start_embedded(home).await.or_log("start Postgres again");
        }
    }
}

async fn start_embedded(home: &Home) -> Result<String> {
    let home = home.clone();
    let started = tokio::task::spawn_blocking(move || postgres::start(&home)).await;
    Ok(started.context("starting Postgres")??)
}

fn parse(url: &str) -> Result<PgConnectOptions> {
    // The URL may hold a password, so no message repeats it.
    let refuse = || {
        Error::input(format!("{URL_VARIABLE} is not a URL like postgres://user@host:5432/database"))
    };
    if !["postgres://", "postgresql://"].iter().any(|scheme| url.trim().starts_with(scheme)) {
        return Err(refuse());
    }
    let options: PgConnectOptions = url.trim().parse().map_err(|_| refuse())?;
    let options = with_system_roots(options, url, std::env::var("PGSSLROOTCERT").ok());
    // PgBouncer refuses that start-up parameter.
    Ok(options.application_name("sentra").extra_float_digits(None))
}

/// To libpq, `sslrootcert=system` asks for a full check against the system's authorities. sqlx always
/// trusts those, and would look for a file of that name.
fn with_system_roots(
    options: PgConnectOptions,
    url: &str,
    default: Option<String>,
) -> PgConnectOptions {
    let named = url::Url::parse(url.trim()).ok().and_then(|url| {
        let roots = url.query_pairs().filter(|(name, _)| name == "sslrootcert");
        roots.last().map(|(_, value)| value.into_owned())
    });
    let is_plain =
        options.get_socket().is_some() || matches!(options.get_ssl_mode(), PgSslMode::Disable);
    match named.or(default).as_deref() {
        Some("system") if !is_plain => {
            options.ssl_mode(PgSslMode::VerifyFull).ssl_root_cert_from_pem(Vec::new())
        }
        _ => options,
    }
}

async fn connect(options: &PgConnectOptions) -> Result<PgConnection> {
    let place = match options.get_socket() {
        Some(folder) => folder.display().to_string(),
        None => format!("{}:{}", options.get_host(), options.get_port()),
    };
    let connection = tokio::time::timeout(CONNECT_TIMEOUT, PgConnection::connect_with(options))
        .await
        .map_err(|_| unreachable(format!("{place} does not answer")))?
        .map_err(|cause| unreachable(format!("{place}: {cause}")))?;
    match connection.server_version_num().map(|number| number / 10_000) {
        Some(major) if major < OLDEST_POSTGRES => Err(Error::input(format!(
            "{place} runs Postgres {major}, and Sentra needs {OLDEST_POSTGRES} or later"
        ))),
        _ => Ok(connection),
    }
}

/// A pooler opens server connections itself, so our name never reaches Postgres at their start.
async fn is_pooled(connection: &mut PgConnection) -> Result<bool> {
    let direct = "SELECT FROM pg_settings
                  WHERE name = 'application_name' AND setting = 'sentra' AND source = 'client'";
    Ok(sqlx::raw_sql(direct).fetch_all(connection).await?.is_empty())
}

pub(super) fn migrations() -> Migrator {
    sqlx::migrate!("../../migrations")
}

fn too_old() -> Error {
    Error::input("this database is in use by a newer Sentra").hint("Upgrade Sentra here.")
}

/// Another machine may upgrade the tables while this program runs.
pub(super) fn require_known_schema(version: Option<i64>) -> Result<()> {
    if version > migrations().iter().map(|migration| migration.version).max() {
        Err(too_old())
    } else {
        Ok(())
    }
}

/// Takes no lock, so that one process that stalls at its start holds up no other.
async fn is_up_to_date(connection: &mut PgConnection, migrator: &Migrator) -> bool {
    let applied =
        sqlx::raw_sql("SELECT checksum FROM sentra_migrations WHERE success ORDER BY version");
    let Ok(rows) = applied.fetch_all(connection).await else { return false };
    let stored = rows.iter().map(|row| row.try_get::<Vec<u8>, _>(0).unwrap_or_default());
    stored.eq(migrator.iter().map(|migration| migration.checksum.to_vec()))
}

async fn migrate(connection: &mut PgConnection) -> Result<()> {
    let mut migrator = migrations();
    // The user's application may keep sqlx's default table in the same database.
    migrator.dangerous_set_table_name("sentra_migrations");
    // A transaction's lock also works through PgBouncer, and sqlx's session lock does not.
    migrator.set_locking(false);
    if is_up_to_date(connection, &migrator).await {
        return Ok(());
    }
    let mut tx = connection.begin_with(pool::BEGIN).await?;
    sqlx::raw_sql("SELECT pg_advisory_xact_lock(hashtext('sentra_migrations'))")
        .execute(&mut *tx)
        .await?;
    migrator.run_direct(None, &mut *tx, false).await.map_err(|cause| match cause {
        MigrateError::VersionMissing(_) => too_old(),
        cause => Error::input(format!("cannot set up Sentra's tables: {cause}")).hint(format!(
            "Point {URL_VARIABLE} at a database of its own, where its user may create tables."
        )),
    })?;
    super::grants::revoke_public_writes(&mut tx).await?;
    Ok(tx.commit().await?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_systems_roots_are_no_file_and_mean_a_full_check() {
        for (query, variable, mode, is_replaced) in [
            ("sslmode=prefer&sslrootcert=system", None, "VerifyFull", true),
            ("sslmode=verify-full&sslrootcert=system", Some("ca.pem"), "VerifyFull", true),
            ("sslmode=require", Some("system"), "VerifyFull", true),
            ("sslmode=verify-ca&sslrootcert=ca.pem", Some("system"), "VerifyCa", false),
            ("sslmode=disable", Some("system"), "Disable", false),
            ("sslmode=prefer&host=/run/postgresql", Some("system"), "Prefer", false),
        ] {
            let url = format!("postgres://me@db.example/sentra?{query}");
            let options =
                with_system_roots(url.parse().unwrap(), &url, variable.map(str::to_owned));
            assert_eq!(format!("{:?}", options.get_ssl_mode()), mode, "{query}");
            assert_eq!(format!("{options:?}").contains("Inline([])"), is_replaced, "{query}");
        }
    }
}
