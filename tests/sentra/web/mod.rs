//! The HTTP API.

mod access;
mod looking;
mod steering;
mod triggers;

use serde_json::Value;

/// One field of each item.
fn each(items: &Value, field: &str) -> Value {
    items
        .as_array()
        .unwrap_or_else(|| panic!("not an array: {items}"))
        .iter()
        .map(|item| item[field].clone())
        .collect()
}
