//! The keys and types of a JSON value, without its contents.

use std::collections::BTreeSet;

use serde_json::{Value, json};

/// An array's items are described together: `|` joins their types, and `?` marks a key that only
/// some have. Keys are sorted, so the order of the items does not matter.
pub fn shape(value: &Value) -> String {
    union(&[value], "")
}

fn union(values: &[&Value], indent: &str) -> String {
    let mut types = Vec::new();

    let objects: Vec<_> = values.iter().filter_map(|value| value.as_object()).collect();
    let keys: BTreeSet<_> = objects.iter().flat_map(|object| object.keys()).collect();
    let field = |key: &String| {
        let found: Vec<_> = objects.iter().filter_map(|object| object.get(key)).collect();
        let optional = if found.len() < objects.len() { "?" } else { "" };
        format!("{indent}  {key}{optional}: {}\n", union(&found, &format!("{indent}  ")))
    };
    if !keys.is_empty() {
        types.push(format!("{{\n{}{indent}}}", keys.into_iter().map(field).collect::<String>()));
    } else if !objects.is_empty() {
        types.push("{}".to_owned());
    }

    if values.iter().any(|value| value.is_array()) {
        let items: Vec<_> = values.iter().filter_map(|value| value.as_array()).flatten().collect();
        types.push(format!("[{}]", union(&items, indent)));
    }

    for name in ["string", "number", "boolean", "null"] {
        if values.iter().any(|value| scalar_type(value) == Some(name)) {
            types.push(name.to_owned());
        }
    }
    types.join(" | ")
}

fn scalar_type(value: &Value) -> Option<&'static str> {
    match value {
        Value::String(_) => Some("string"),
        Value::Number(_) => Some("number"),
        Value::Bool(_) => Some("boolean"),
        Value::Null => Some("null"),
        Value::Array(_) | Value::Object(_) => None,
    }
}

#[test]
fn the_items_of_an_array_are_described_together() {
    for (value, expected) in [
        (json!([]), "[]"),
        (json!([null, 1, "a", 2.5, true, {}]), "[{} | string | number | boolean | null]"),
        (json!([[], [1]]), "[[number]]"),
        (json!([{ "b": 1, "a": null }, { "a": "x" }]), "[{\n  a: string | null\n  b?: number\n}]"),
        (json!({ "a": { "b": [] } }), "{\n  a: {\n    b: []\n  }\n}"),
    ] {
        assert_eq!(shape(&value), expected, "{value}");
    }
}
