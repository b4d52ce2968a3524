//! Reads what users write. Bytes become text, text becomes a tree with line numbers, and one field
//! reader turns the tree into typed values, so every format fails with the same errors.
//!
//! There is one tree for YAML, JSON and TOML. Scalars stay as typed: only the field that reads one
//! knows whether `1.10` is a number or an id.

pub mod date_time;
mod encoding;
pub mod fields;
mod json;
mod source;
pub mod suggest;
#[cfg(test)]
mod tests;
mod toml;
mod yaml;

use std::collections::HashSet;
use std::rc::Rc;

use sentra_shared::error::{Error, Result};

pub use self::encoding::read_text;
use self::fields::is_named;
pub use self::json::{is_json, records as from_json_records};
pub use self::source::{Source, is_stdin, quoted};
pub use self::toml::parse as from_toml;

const MAX_DEPTH: usize = 32;
/// Counted with aliases expanded, as is the text.
const MAX_VALUES: usize = 5_000_000;
const MAX_TEXT_BYTES: usize = 256 << 20;

/// Cloning is cheap, so an alias costs no copy.
#[derive(Debug, Clone)]
pub struct Node {
    pub line: usize,
    pub value: Value,
}

#[derive(Debug, Clone)]
pub enum Value {
    Null,
    Text(Rc<str>),
    List(Rc<[Node]>),
    Map(Rc<[Entry]>),
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub key: Rc<str>,
    /// The key's line. The value may start on a later one.
    pub line: usize,
    pub node: Node,
}

impl Node {
    pub fn text(line: usize, text: &str) -> Self {
        Self { line, value: Value::Text(text.into()) }
    }

    /// Null or blank text. An empty list is a value: it can replace a default.
    pub fn is_empty(&self) -> bool {
        match &self.value {
            Value::Null => true,
            Value::Text(text) => text.trim().is_empty(),
            Value::List(_) | Value::Map(_) => false,
        }
    }

    /// Empty, or a list or a set of fields with nothing else in it.
    pub fn holds_nothing(&self) -> bool {
        match &self.value {
            Value::List(items) => items.iter().all(Self::holds_nothing),
            Value::Map(entries) => entries.iter().all(|entry| entry.node.holds_nothing()),
            _ => self.is_empty(),
        }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value { Some(text) } else { None }
    }

    /// Anything but a list is a list of one.
    pub fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    /// Anything but a set of fields has none.
    pub fn entries(&self) -> &[Entry] {
        if let Value::Map(entries) = &self.value { entries } else { &[] }
    }

    pub fn get(&self, name: &str) -> Option<&Self> {
        self.entries().iter().find(|entry| is_named(entry, name)).map(|entry| &entry.node)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }
}

/// A key less what does not tell keys apart: `max_retries` is `Max Retries` and `maxRetries`.
pub fn folded(key: &str) -> impl Iterator<Item = char> {
    key.chars()
        .filter(|c| !matches!(c, '_' | '-') && !c.is_whitespace())
        .map(|c| c.to_ascii_lowercase())
}

/// Reads JSON or YAML, whichever the text is.
pub fn from_yaml_or_json(text: &str, source: &Source) -> Result<Node> {
    // The YAML parser holds every token of a text in brackets, so it gets only small ones.
    const LARGEST_BRACKETED_YAML: usize = 1 << 20;
    let named_json = source.to_string().to_ascii_lowercase().ends_with(".json");
    if !named_json && !text.trim_start().starts_with(['{', '[']) {
        return yaml::parse(text, source).map_err(|error| blame_no_break_space(error, text));
    }
    match json::check_syntax(text, source) {
        Ok(root) => json::convert(text, root, source),
        Err(error) if named_json || text.len() > LARGEST_BRACKETED_YAML => Err(error),
        Err(_) => yaml::parse(text, source),
    }
}

/// Text that is copied from a web page has them, and they cannot be seen.
fn blame_no_break_space(error: Error, text: &str) -> Error {
    let is_in_syntax = |line: &str| {
        line.split_once('\u{a0}').is_some_and(|(before, after)| {
            before.trim().is_empty() || before.ends_with([':', '=', '-']) || after.starts_with('=')
        })
    };
    match text.lines().position(is_in_syntax) {
        Some(at) => error.hint(format!("Line {} has a no-break space. Type a plain one.", at + 1)),
        None => error,
    }
}

/// How much a tree, or a part of it, holds.
#[derive(Debug, Clone, Copy, Default)]
struct Size {
    values: usize,
    bytes: usize,
}

/// What the parsers share: the limits, and one copy of each key.
struct Builder<'a> {
    source: &'a Source,
    size: Size,
    keys: HashSet<Rc<str>>,
}

impl<'a> Builder<'a> {
    fn new(source: &'a Source) -> Self {
        Self { source, size: Size::default(), keys: HashSet::new() }
    }

    fn key(&mut self, key: &str) -> Rc<str> {
        let key = key.trim();
        self.keys.get(key).cloned().unwrap_or_else(|| {
            let key = Rc::<str>::from(key);
            self.keys.insert(key.clone());
            key
        })
    }

    fn grow(&mut self, line: usize, by: Size) -> Result<()> {
        self.size.values += by.values;
        self.size.bytes += by.bytes;
        if self.size.values > MAX_VALUES || self.size.bytes > MAX_TEXT_BYTES {
            return Err(self.too_large(line));
        }
        Ok(())
    }

    fn too_large(&self, line: usize) -> Error {
        let megabytes = MAX_TEXT_BYTES >> 20;
        let cause = format!("the file expands to over {MAX_VALUES} values or {megabytes} MiB");
        self.source.error(line, cause).hint("Split the file, or use fewer aliases.")
    }

    fn check_depth(&self, line: usize, depth: usize) -> Result<()> {
        if depth <= MAX_DEPTH {
            return Ok(());
        }
        let cause = format!("values are nested more than {MAX_DEPTH} deep");
        Err(self.source.error(line, cause).hint("Check the brackets and the indentation."))
    }
}

/// Finds the line of a byte offset without counting from the top each time.
struct Lines(Vec<usize>);

impl Lines {
    fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(at, _)| at).collect())
    }

    fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|&end| end < offset) + 1
    }
}

pub fn from_json(text: &str, source: &Source) -> Result<Node> {
    json::convert(text, json::check_syntax(text, source)?, source)
}
