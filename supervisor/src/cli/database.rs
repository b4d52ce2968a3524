//! `sql` and `db`. Neither needs a repository.

use sentra_engine::relay;
use sentra_os::home::Home;
use sentra_shared::error::{Error, Result};
use sentra_shared::text::{count, one_line};
use sentra_store::postgres;
use sentra_store::{Database, URL_VARIABLE};
use serde_json::{Map, Value};

use super::args::{Db, Format};
use crate::terminal;

pub async fn sql(mut query: String, format: Format) -> Result<()> {
    if query == "-" {
        query = std::io::read_to_string(std::io::stdin())
            .map_err(|cause| Error::input(format!("cannot read the query from stdin: {cause}")))?;
    }
    let answer = Database::open(&Home::from_env()?).await?.run_sql(&query).await?;
    if format.json {
        let object =
            |row: Vec<Value>| answer.columns.iter().cloned().zip(row).collect::<Map<_, _>>();
        terminal::json(&answer.rows.into_iter().map(object).collect::<Vec<_>>());
    } else if answer.rows.is_empty() {
        terminal::note(format!("{}.", count(answer.affected as usize, "row")));
    } else {
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) => one_line(text, text.len()),
            other => other.to_string(),
        };
        let rows = answer.rows.iter().map(|row| row.iter().map(cell).collect());
        terminal::out(terminal::table(
            &std::iter::once(answer.columns.clone()).chain(rows).collect::<Vec<_>>(),
        ));
    }
    Ok(())
}

pub async fn db(action: Db) -> Result<()> {
    let home = Home::from_env()?;
    match action {
        Db::Url(Format { json: true }) => {
            terminal::json(&serde_json::json!({ "url": Database::open(&home).await?.url() }))
        }
        Db::Url(_) => terminal::out(Database::open(&home).await?.url()),
        Db::Stop => {
            // A relay would start the server again.
            [home.relay_for(""), home.relay()].iter().for_each(relay::stop);
            terminal::out(if postgres::stop(&home)? {
                "Stopped Sentra's own Postgres."
            } else {
                "Sentra's own Postgres is not running."
            });
            if Database::chosen_url().is_some() {
                terminal::note(format!(
                    "The server at {URL_VARIABLE} is yours, and was left alone."
                ));
            }
        }
    }
    Ok(())
}
