//! Typed values from a document tree. Asking for a field is all that makes it known, so a new
//! field or config key is one line.

use std::collections::HashMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use humantime::format_duration;
use rust_decimal::Decimal;
use sentra_shared::error::{Error, Result};
use sentra_shared::id::UnsafeName;
use sentra_shared::money::Usd;
use strum::VariantNames;

use super::encoding::size;
use super::{Entry, Node, Source, Value, folded, quoted, suggest};

/// For any time limit or estimate.
pub const TIME_SPAN: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_hours(24 * 365);
pub const RETRIES: RangeInclusive<u32> = 0..=1000;

const MAX_TEXT_BYTES: usize = 4 << 20;
/// Linux passes a program no argument longer than 128 KiB.
const MAX_COMMAND_BYTES: usize = 100_000;
const MAX_LINE_BYTES: usize = 10_000;

/// A set of named values: a task, the config, or a table in it.
pub struct Fields<'a> {
    source: &'a Source,
    /// What errors put before a key: nothing, or a table's name and a dot.
    prefix: String,
    entries: &'a [Entry],
    asked: Vec<&'static str>,
}

impl<'a> Fields<'a> {
    /// Lets `read` take what it knows from `entries`, then refuses any that is left.
    pub fn read<T>(
        source: &'a Source,
        entries: &'a [Entry],
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        Self { source, prefix: String::new(), entries, asked: Vec::new() }.read_all(read)
    }

    /// Lets `read` take what it knows from another tool's `entries`, and returns the rest too.
    pub fn read_known<T>(
        source: &'a Source,
        entries: &'a [Entry],
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Vec<&'a Entry>)> {
        let mut fields = Self { source, prefix: String::new(), entries, asked: Vec::new() };
        let value = read(&mut fields)?;
        let is_known = |entry: &Entry| fields.asked.iter().any(|name| is_named(entry, name));
        Ok((value, entries.iter().filter(|entry| !is_known(entry)).collect()))
    }

    fn read_all<T>(mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let value = read(&mut self)?;
        let known = |entry: &&Entry| self.asked.iter().any(|name| is_named(entry, name));
        let Some(unknown) = self.entries.iter().find(|entry| !known(entry)) else {
            return Ok(value);
        };
        let name = quoted(&format!("{}{}", self.prefix, unknown.key));
        let error = self.source.error(unknown.line, format_args!("unknown field {name}"));
        let misplaced = if self.prefix.is_empty() {
            ""
        } else {
            " A top-level key goes above the first [table]."
        };
        Err(error.hint(suggest::hint(&unknown.key, &self.asked) + misplaced))
    }

    /// The field as written, even if it is empty.
    pub fn find(&mut self, name: &'static str) -> Result<Option<Field<'_>>> {
        self.asked.push(name);
        let mut named = self.entries.iter().filter(|entry| is_named(entry, name));
        let Some(first) = named.next() else { return Ok(None) };
        if let Some(second) = named.next() {
            return Err(repeated(self.source, first, second));
        }
        Ok(Some(Field { source: self.source, prefix: &self.prefix, name, node: &first.node }))
    }

    /// The field's value, unless it is absent or empty.
    pub fn get<'s, T>(
        &'s mut self,
        name: &'static str,
        read: impl FnOnce(Field<'s>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.find(name)?.filter(|field| !field.node.is_empty()).map(read).transpose()
    }

    /// Replaces a default with the field's value, if there is one.
    pub fn set<'s, T>(
        &'s mut self,
        name: &'static str,
        default: &mut T,
        read: impl FnOnce(Field<'s>) -> Result<T>,
    ) -> Result<()> {
        if let Some(value) = self.get(name, read)? {
            *default = value;
        }
        Ok(())
    }

    /// Reads the table `name`, if there is one.
    pub fn table(
        &mut self,
        name: &'static str,
        read: impl FnOnce(&mut Fields<'_>) -> Result<()>,
    ) -> Result<()> {
        self.get(name, |field| field.table(read)).map(drop)
    }
}

pub(super) fn is_named(entry: &Entry, name: &str) -> bool {
    // This runs for every key and field of every task, so the cheap tests come first.
    match (entry.key.as_bytes(), name.as_bytes()) {
        (key, name) if key == name => true,
        ([a, ..], [b, ..]) if a.eq_ignore_ascii_case(b) => folded(&entry.key).eq(folded(name)),
        _ => false,
    }
}

fn repeated(source: &Source, first: &Entry, second: &Entry) -> Error {
    let cause = format!("{} is given twice, first on line {}", quoted(&second.key), first.line);
    source.error(second.line, cause).hint("Remove one of the two.")
}

/// One value, and the name that errors give it.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    source: &'a Source,
    prefix: &'a str,
    name: &'a str,
    node: &'a Node,
}

impl<'a> Field<'a> {
    pub fn line(self) -> usize {
        self.node.line
    }

    pub fn error(self, cause: impl Display) -> Error {
        self.source.field_error(self.line(), &format!("{}{}", self.prefix, self.name), cause)
    }

    /// An error that quotes the value: `"x" is ...`.
    pub fn is(self, what: impl Display) -> Error {
        let text = if let Value::Text(text) = &self.node.value { text } else { "" };
        self.error(format_args!("{} is {what}", quoted(text)))
    }

    fn expected(self, what: &str) -> Error {
        let found = match self.node.value {
            Value::Null => "nothing",
            Value::Text(_) => "a single value",
            Value::List(_) => "a list",
            Value::Map(_) => "a set of fields",
        };
        self.error(format_args!("expected {what}, found {found}"))
    }

    fn scalar(self, limit: usize) -> Result<&'a str> {
        let text = match &self.node.value {
            Value::Null => "",
            Value::Text(text) => text,
            Value::List(_) | Value::Map(_) => {
                let hint = "Give one value, in quotes if it starts with a bracket or holds \": \".";
                return Err(self.expected("a single value").hint(hint));
            }
        };
        if text.contains('\0') {
            let error = self.error("the text holds a NUL character, which cannot be stored");
            return Err(error.hint("Remove the \\0 or \\u0000."));
        }
        if text.len() > limit {
            let cause = format!("the text is over the limit of {}", size(limit as u64));
            return Err(self.error(cause).hint("Shorten it, or move it to a file and name that."));
        }
        Ok(text)
    }

    fn trimmed(self) -> Result<&'a str> {
        self.scalar(MAX_LINE_BYTES).map(str::trim)
    }

    /// A number's text, with any exponent written out.
    fn digits(self) -> Result<String> {
        let text = self.trimmed()?;
        let plain = Decimal::from_scientific(text).map(|number| number.normalize().to_string());
        Ok(plain.unwrap_or_else(|_| text.to_owned()))
    }

    /// Free text, exactly as given.
    pub fn text(self) -> Result<String> {
        self.scalar(MAX_TEXT_BYTES).map(str::to_owned)
    }

    /// A shell command. Blank text gives the empty one.
    pub fn command(self) -> Result<String> {
        let command = self.scalar(MAX_COMMAND_BYTES)?;
        Ok(if self.node.is_empty() { "" } else { command }.to_owned())
    }

    /// Short text, trimmed, with its lines joined.
    pub fn phrase(self) -> Result<String> {
        let lines = self.trimmed()?.lines().map(str::trim).filter(|line| !line.is_empty());
        Ok(lines.collect::<Vec<_>>().join(" "))
    }

    /// A word that another program gets as an argument, and must not take for an option.
    pub fn word(self) -> Result<String> {
        let word = self.trimmed()?;
        if word.starts_with('-') || word.contains(|c: char| c.is_whitespace() || c.is_control()) {
            let hint = "Give one word, with no \"-\" at its start.";
            return Err(self.is("not a name").hint(hint));
        }
        Ok(word.to_owned())
    }

    /// An id or other name that is safe as a path and a git ref.
    pub fn id<T: FromStr<Err = UnsafeName>>(self) -> Result<T> {
        self.trimmed()?.parse().map_err(|why| {
            self.is(format_args!("not a safe name: {why}")).hint(match (why, self.name) {
                (UnsafeName::Character(','), "dependencies") => {
                    "Give several ids as a list, [a, b], or with one --after each."
                }
                _ => "Choose a name like \"auth-api\" or \"1.2\".",
            })
        })
    }

    pub fn flag(self) -> Result<bool> {
        match self.trimmed()?.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(self.is("neither true nor false").hint("Write true or false.")),
        }
    }

    /// An integer, float or decimal, parsed from the digits as typed.
    pub fn number<T: FromStr + PartialOrd + Display>(self, range: RangeInclusive<T>) -> Result<T> {
        let digits = &*self.digits()?;
        // Exports from spreadsheets write 2 as 2.0.
        let digits = digits.strip_suffix(".0").unwrap_or(digits);
        digits.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
            let kind = if "0.5".parse::<T>().is_ok() { "number" } else { "whole number" };
            self.is(format_args!("not a {kind} from {} to {}", range.start(), range.end()))
                .hint("Write a number in that range, with no unit and no commas.")
        })
    }

    pub fn dollars(self) -> Result<Usd> {
        self.digits()?
            .parse()
            .map_err(|why| self.is("not an amount").hint(format!("Please {why}.")))
    }

    pub fn duration(self, range: RangeInclusive<Duration>) -> Result<Duration> {
        let duration = parse_duration(self.trimmed()?).ok_or_else(|| {
            self.is("not a duration").hint("Write a number and a unit, such as 90s, 30m or 2h.")
        })?;
        if range.contains(&duration) {
            return Ok(duration);
        }
        let show = |limit: &Duration| match limit.as_secs() / 86_400 {
            0 => format_duration(*limit).to_string(),
            days => format!("{days}d"),
        };
        let hint =
            format!("Give a duration from {} to {}.", show(range.start()), show(range.end()));
        Err(self.is("out of range").hint(hint))
    }

    /// The one of `choices` that the value names in any letter case.
    pub fn one_of<'c>(self, choices: &[&'c str]) -> Result<&'c str> {
        let text = self.trimmed()?;
        let chosen = choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(text));
        chosen.ok_or_else(|| self.is("unknown").hint(suggest::hint(text, choices)))
    }

    pub fn variant<T: FromStr + VariantNames>(self) -> Result<T> {
        self.one_of(T::VARIANTS)?.parse().map_err(|_| self.is("unknown"))
    }

    /// The items that are not empty. A lone value is a list of one.
    pub fn list<T>(self, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        let items = match &self.node.value {
            Value::List(items) => items,
            Value::Null | Value::Text(_) => std::slice::from_ref(self.node),
            Value::Map(_) => {
                return Err(self
                    .expected("a list")
                    .hint("Write it as [a, b], or in YAML as lines that start with \"- \"."));
            }
        };
        let items = items.iter().filter(|node| !node.is_empty());
        items.map(|node| Self { node, ..self }).map(read).collect()
    }

    pub fn is_table(self) -> bool {
        matches!(self.node.value, Value::Map(_))
    }

    pub fn node(self) -> &'a Node {
        self.node
    }

    /// The items of a list, unread.
    pub fn nodes(self) -> Result<Vec<Node>> {
        self.list(|item| Ok(item.node.clone()))
    }

    pub fn source(self) -> &'a Source {
        self.source
    }

    /// The entries of a set of fields. `hint` shows how to write one.
    pub fn entries(self, hint: impl Display) -> Result<&'a [Entry]> {
        match &self.node.value {
            Value::Map(entries) => Ok(entries),
            _ => Err(self.expected("a set of fields").hint(hint)),
        }
    }

    fn table_entries(self) -> Result<(String, &'a [Entry])> {
        let path = format!("{}{}", self.prefix, self.name);
        let header = quoted(&format!("[{path}]"));
        let entries = self.entries(format_args!("Put its keys under the line {header}."))?;
        Ok((path + ".", entries))
    }

    /// A table with fixed keys.
    pub fn table<T>(self, read: impl FnOnce(&mut Fields<'_>) -> Result<T>) -> Result<T> {
        let (prefix, entries) = self.table_entries()?;
        Fields { source: self.source, prefix, entries, asked: Vec::new() }.read_all(read)
    }

    /// A table whose keys the user chooses. `read` gets each key, in lower case, and its value.
    pub fn named<T, C: FromIterator<T>>(
        self,
        mut read: impl FnMut(Field<'_>, Field<'_>) -> Result<T>,
    ) -> Result<C> {
        let (prefix, entries) = self.table_entries()?;
        let mut seen = HashMap::new();
        let read_entry = |entry: &'a Entry| {
            let name = entry.key.to_ascii_lowercase();
            if let Some(first) = seen.insert(name.clone(), entry) {
                return Err(repeated(self.source, first, entry));
            }
            let key = Field { node: &Node::text(entry.line, &name), ..self };
            read(key, Field { prefix: &prefix, name: &name, node: &entry.node, ..self })
        };
        entries.iter().map(read_entry).collect()
    }
}

/// A duration like `90s` or `1h 30m`, in any letter case.
pub fn parse_duration(text: &str) -> Option<Duration> {
    // humantime panics on some sums near 2^64 seconds, which take more digits than this.
    const MOST_DIGITS: usize = 11;
    let is_short = text.bytes().filter(u8::is_ascii_digit).count() <= MOST_DIGITS;
    // In lower case, or "30M" would be thirty months.
    is_short.then(|| humantime::parse_duration(&text.to_ascii_lowercase()).ok())?
}
