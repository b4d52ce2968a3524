//! The user's own SQL.

use futures_util::TryStreamExt;
use sentra_shared::error::Kind;
use serde_json::Value;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Column, Either, Row, TypeInfo};

use super::Database;
use crate::error::{Error, Result};

/// What the last statement with rows returned, and how many rows all statements touched.
#[derive(Default)]
pub struct Answer {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
    pub affected: u64,
}

impl Database {
    pub async fn run_sql(&self, sql: &str) -> Result<Answer> {
        let mut results =
            sqlx::raw_sql(AssertSqlSafe(sql.to_owned())).fetch_many(&self.pool.current());
        let (mut answer, mut statement_ended) = (Answer::default(), true);
        while let Some(result) = results.try_next().await.map_err(blame_the_query)? {
            match result {
                Either::Left(done) => {
                    answer.affected += done.rows_affected();
                    statement_ended = true;
                }
                Either::Right(row) => {
                    if std::mem::take(&mut statement_ended) {
                        answer.columns =
                            row.columns().iter().map(|c| c.name().to_owned()).collect();
                        answer.rows.clear();
                    }
                    answer.rows.push((0..row.len()).map(|at| value(&row, at)).collect());
                }
            }
        }
        Ok(answer)
    }
}

fn blame_the_query(error: sqlx::Error) -> Error {
    match Error::from(error) {
        error if error.kind == Kind::Unreachable => error,
        error => Error::input(&error.message).hint("docs/database.md lists the tables."),
    }
}

/// Money and other `numeric` values stay text, so that no digit is lost.
fn value(row: &PgRow, at: usize) -> Value {
    let Ok(Some(text)) = row.try_get_unchecked::<Option<&str>, _>(at) else { return Value::Null };
    match row.column(at).type_info().name() {
        "BOOL" => (text == "t").into(),
        "INT2" | "INT4" | "INT8" | "FLOAT4" | "FLOAT8" | "JSON" | "JSONB" => {
            serde_json::from_str(text).unwrap_or_else(|_| text.into())
        }
        _ => text.into(),
    }
}
