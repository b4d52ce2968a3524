//! Asking a world about its tasks, branches and money.

use std::collections::BTreeMap;

use rust_decimal::Decimal;
use sentra_supervisor::scripted::Tokens;
use serde_json::Value;

use super::{World, usd};

impl World {
    /// `list --json`, by key.
    #[track_caller]
    pub fn tasks(&self) -> BTreeMap<String, Value> {
        let rows = self.sentra(&["list", "--json"]).rows();
        rows.into_iter().map(|task| (task["key"].as_str().unwrap().to_owned(), task)).collect()
    }

    #[track_caller]
    pub fn task(&self, key: &str) -> Value {
        self.tasks().remove(key).unwrap_or_else(|| panic!("there is no task {key}"))
    }

    /// An object from key to status, to compare with `json!({ "a": "completed" })`.
    #[track_caller]
    pub fn statuses(&self) -> Value {
        self.tasks().into_iter().map(|(key, task)| (key, task["status"].clone())).collect()
    }

    /// One object per row. Integers, floats, booleans and json are JSON; all else is a string.
    #[track_caller]
    pub fn sql(&self, query: &str) -> Vec<Value> {
        self.sentra(&["sql", "--json", query]).rows()
    }

    /// The first column of each row, as text.
    #[track_caller]
    pub fn column(&self, query: &str) -> Vec<String> {
        let first = |row: &Value| match row.as_object().unwrap().values().next().unwrap() {
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        self.sql(query).iter().map(first).collect()
    }

    #[track_caller]
    pub fn branch(&self, key: &str) -> String {
        self.task(key)["branch"].as_str().unwrap().to_owned()
    }

    /// A file as the task's branch has it.
    #[track_caller]
    pub fn delivered(&self, key: &str, path: &str) -> String {
        self.git(&["show", &format!("{}:{path}", self.branch(key))])
    }

    /// The files in which the task's branch differs from `main`.
    #[track_caller]
    pub fn changed_by(&self, key: &str) -> Vec<String> {
        let names = self.git(&["diff", "--name-only", "main", &self.branch(key)]);
        names.lines().map(String::from).collect()
    }

    /// The sum of the ledger, to the last digit.
    #[track_caller]
    pub fn spent(&self) -> Decimal {
        self.column("SELECT coalesce(sum(estimated_cost), 0) FROM token_usage")[0].parse().unwrap()
    }

    /// What the model has served, if all its steps have the usual usage and the default model.
    pub fn served(&self) -> Decimal {
        usd("0.008") * Decimal::from(self.model.ledger().len())
    }

    /// Asserts that the ledger holds exactly the tokens that the model served.
    #[track_caller]
    pub fn assert_exact_tokens(&self) {
        let sums = "SELECT concat_ws(' ', sum(input_tokens), sum(output_tokens), sum(cache_write_tokens), sum(cache_read_tokens)) FROM token_usage";
        let Tokens { input, output, cache_write, cache_read } = self.model.tokens();
        assert_eq!(self.column(sums), [format!("{input} {output} {cache_write} {cache_read}")]);
    }
}
