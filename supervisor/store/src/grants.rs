//! Which roles may write Sentra's tables. Whoever can add a task can run a command.

use sqlx::PgConnection;

use super::Database;
use super::connect::migrations;
use crate::error::Result;

/// Roles that anybody may be: on a host such as Supabase, the last two are callers of its HTTP API.
pub const OPEN_ROLES: [&str; 3] = ["PUBLIC", "anon", "authenticated"];

/// The names of what the migrations make of these kinds.
fn made(kinds: &[&str]) -> Vec<String> {
    let name_in = |line: &str| {
        let rest = line.strip_prefix("CREATE ")?.trim_start_matches("OR REPLACE ");
        let (kind, rest) = rest.split_once(' ')?;
        rest.split([' ', '(']).next().filter(|_| kinds.contains(&kind)).map(str::to_owned)
    };
    migrations().iter().flat_map(|each| each.sql.as_str().lines()).filter_map(name_in).collect()
}

fn tables() -> Vec<String> {
    [made(&["TABLE", "VIEW"]), vec!["sentra_migrations".to_owned()]].concat()
}

/// For the transaction that migrates, so that nothing is ever open.
pub(super) async fn revoke_public_writes(tx: &mut PgConnection) -> Result<()> {
    let revoke =
        sqlx::query!("SELECT revoke_public_writes($1, $2)", &tables(), &made(&["FUNCTION"]));
    revoke.persistent(false).execute(tx).await?;
    Ok(())
}

impl Database {
    /// The roles that can change any of the tables, by a grant or otherwise.
    pub async fn writers(&self) -> Result<Vec<String>> {
        let roles = sqlx::query_scalar!(
            r#"SELECT shown AS "role!"
               FROM (SELECT rolname, rolname::text FROM pg_roles WHERE rolname !~ '^pg_'
                     UNION ALL SELECT 'public', 'PUBLIC') roles (name, shown)
               WHERE EXISTS (
                   SELECT FROM pg_class
                   WHERE oid = ANY (ARRAY(SELECT to_regclass(unnest($1::text[]))::oid))
                     AND has_schema_privilege(name, relnamespace, 'USAGE')
                     AND (has_table_privilege(name, oid, 'DELETE, TRUNCATE, TRIGGER')
                          OR has_any_column_privilege(name, oid, 'INSERT, UPDATE')))
               ORDER BY shown"#,
            &tables(),
        );
        Ok(roles.fetch_all(&self.pool).await?)
    }
}
