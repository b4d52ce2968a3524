//! JSON to a tree. A raw value borrows from the text, which gives its line and a number's digits.

use std::fmt;

use sentra_shared::error::{Error, Result};
use serde::Deserializer;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{Builder, Entry, Lines, MAX_VALUES, Node, Size, Source, Value};

pub(super) fn check_syntax<'a>(text: &'a str, source: &Source) -> Result<&'a RawValue> {
    if text.trim().is_empty() {
        return Err(empty(source));
    }
    serde_json::from_str(text).map_err(|error| invalid(source, error.line(), &error))
}

/// `root` is what `check_syntax` gave for `text`.
pub(super) fn convert(text: &str, root: &RawValue, source: &Source) -> Result<Node> {
    Converter { text, lines: Lines::of(text), builder: Builder::new(source) }.node(root, 0)
}

pub fn is_json(text: &str) -> bool {
    serde_json::from_str::<&RawValue>(text).is_ok()
}

/// One JSON value, or a list of the values that follow each other, as in JSON Lines.
pub fn records(text: &str, source: &Source) -> Result<Node> {
    let mut converter = Converter { text, lines: Lines::of(text), builder: Builder::new(source) };
    let values = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
    let nodes = values
        .map(|raw| converter.node(raw.map_err(|error| invalid(source, error.line(), &error))?, 0));
    Ok(match <[Node; 1]>::try_from(nodes.collect::<Result<Vec<_>>>()?) {
        Ok([only]) => only,
        Err(nodes) if nodes.is_empty() => return Err(empty(source)),
        Err(nodes) => Node { line: 1, value: Value::List(nodes.into()) },
    })
}

fn empty(source: &Source) -> Error {
    source.error(1, "it is empty").hint("Check what was to write it, or export it again.")
}

fn invalid(source: &Source, line: usize, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    source
        .error(line, format_args!("invalid JSON: {cause} (column {})", error.column()))
        .hint("JSON needs double quotes, and allows no comments and no comma after a last item.")
}

struct Converter<'a> {
    text: &'a str,
    lines: Lines,
    builder: Builder<'a>,
}

impl Converter<'_> {
    fn line(&self, raw: &RawValue) -> usize {
        self.lines.at(raw.get().as_ptr().addr() - self.text.as_ptr().addr())
    }

    fn string(&self, raw: &RawValue) -> Result<String> {
        serde_json::from_str(raw.get()).map_err(|_| {
            let error = self.builder.source.error(self.line(raw), "a \\u escape is incomplete");
            error.hint("Write both halves of the surrogate pair, or the character itself.")
        })
    }

    fn children<'r>(&self, raw: &'r RawValue) -> Result<Vec<&'r RawValue>> {
        // The syntax is known to be sound, which leaves one way to fail.
        serde_json::Deserializer::from_str(raw.get())
            .deserialize_any(Children)
            .map_err(|_| self.builder.too_large(self.line(raw)))
    }

    fn node(&mut self, raw: &RawValue, depth: usize) -> Result<Node> {
        let line = self.line(raw);
        self.builder.check_depth(line, depth)?;
        self.builder.grow(line, Size { values: 1, bytes: 0 })?;
        let value = match raw.get().bytes().next() {
            Some(b'n') => Value::Null,
            Some(b'"') => Value::Text(self.string(raw)?.into()),
            Some(b'[') => {
                let items = self.children(raw)?.into_iter().map(|item| self.node(item, depth + 1));
                Value::List(items.collect::<Result<_>>()?)
            }
            Some(b'{') => {
                let children = self.children(raw)?;
                let entries = children.as_chunks().0.iter().map(|&[key, value]| {
                    let (name, line) = (self.string(key)?, self.line(key));
                    let node = self.node(value, depth + 1)?;
                    Ok(Entry { key: self.builder.key(&name), line, node })
                });
                Value::Map(entries.collect::<Result<_>>()?)
            }
            _ => Value::Text(raw.get().into()),
        };
        Ok(Node { line, value })
    }
}

/// An array's items, or an object's keys and values by turns, with repeated keys kept.
struct Children;

fn push<T, E: serde::de::Error>(children: &mut Vec<T>, child: T) -> Result<(), E> {
    children.push(child);
    if children.len() > MAX_VALUES { Err(E::custom("too many values")) } else { Ok(()) }
}

impl<'de> Visitor<'de> for Children {
    type Value = Vec<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let mut children = Vec::new();
        while let Some(item) = items.next_element()? {
            push(&mut children, item)?;
        }
        Ok(children)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let mut children = Vec::new();
        while let Some((key, value)) = entries.next_entry()? {
            children.push(key);
            push(&mut children, value)?;
        }
        Ok(children)
    }
}
