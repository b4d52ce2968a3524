//! Reading round the fields of a row that cannot be decoded, so that one row stops no other.

use std::collections::BTreeMap;
use std::fmt;

use sentra_shared::task::{TaskOptions, TaskSpec};
use sentra_shared::text::one_line;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Value, json};

/// A field that cannot be read, and so has its default.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Damage {
    /// Such as `outcome` or `options.timeout`.
    pub field: String,
    cause: String,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "its stored {} cannot be read: {}", one_line(&self.field, 100), self.cause)
    }
}

pub(super) trait Salvageable: Sized {
    /// The least that can be decoded. An object in it is salvaged field by field.
    fn blank() -> Value;

    fn strictly<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error>;
}

/// What could be read, and what could not.
#[derive(Debug)]
pub(super) struct Salvaged<T>(pub T, pub Vec<Damage>);

impl<'de, T: Salvageable> Deserialize<'de> for Salvaged<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let raw = Box::<RawValue>::deserialize(from)?;
        if let Ok(sound) = T::strictly(&*raw) {
            return Ok(Self(sound, Vec::new()));
        }
        let (mut whole, mut damage) = (T::blank(), Vec::new());
        fill::<T>(&mut whole, &[], &raw, &mut damage).map_err(D::Error::custom)?;
        Ok(Self(T::strictly(&whole).map_err(D::Error::custom)?, damage))
    }
}

/// Puts each field of `raw` into the object at `path`, unless `whole` could then not be decoded.
fn fill<T: Salvageable>(
    whole: &mut Value,
    path: &[&str],
    raw: &RawValue,
    damage: &mut Vec<Damage>,
) -> serde_json::Result<()> {
    for (name, raw) in BTreeMap::<String, &RawValue>::deserialize(raw)? {
        let (path, mut tried) = ([path, &[&name]].concat(), whole.clone());
        let place = path.iter().fold(&mut tried, |object, name| &mut object[*name]);
        let filled = if place.is_object() {
            fill::<T>(whole, &path, raw, damage)
        } else {
            let placed = Value::deserialize(raw).map(|value| *place = value);
            placed.and_then(|()| T::strictly(&tried).map(drop)).map(|()| *whole = tried)
        };
        if let Err(error) = filled {
            damage.push(Damage { field: path.join("."), cause: one_line(&error.to_string(), 200) });
        }
    }
    Ok(())
}

impl Salvageable for TaskOptions {
    fn blank() -> Value {
        json!({})
    }

    fn strictly<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::deserialize(from)
    }
}

impl Salvageable for TaskSpec {
    fn blank() -> Value {
        json!({
            "key": "unreadable", "title": "", "description": "", "kind": "feature", "priority": "medium",
            "dependencies": [], "tags": [], "options": {},
        })
    }

    fn strictly<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::deserialize(from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Task;

    #[test]
    fn a_task_keeps_all_but_the_fields_that_cannot_be_read() {
        let deep = "[".repeat(500) + &"]".repeat(500);
        for (fields, damaged) in [
            (r#""options": {"run": "make"}"#, ""),
            (
                r#""options": {"run": "make", "timeout": {"a": []}, "e2e": 3}"#,
                "options.e2e options.timeout",
            ),
            (&format!(r#""options": {{"run": "make", "steps": {deep}}}"#), "options.steps"),
            (r#""options": {"run": "make"}, "outcome": {"commit": 1}, "pull": 7"#, "outcome pull"),
            (r#""options": {"run": "make"}, "not_before": "infinity""#, "not_before"),
            (r#""options": 1"#, "options"),
        ] {
            let mut row = Task::blank();
            row["key"] = "mine".into();
            row.as_object_mut().unwrap().remove("options");
            let row = row.to_string().replacen('{', &format!("{{{fields},"), 1);
            let task: Task = serde_json::from_str(&row).unwrap();
            let named: Vec<_> = task.damage.iter().map(|each| &*each.field).collect();
            assert_eq!((task.key.as_str(), &*named.join(" ")), ("mine", damaged));
            assert_eq!(task.options.run.is_some(), damaged != "options");
        }
    }
}
