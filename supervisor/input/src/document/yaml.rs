//! YAML to a tree, with anchors, aliases and merge keys.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::str::Chars;

use saphyr_parser::{BufferedInput, Event, Parser, ScalarStyle, Tag};
use sentra_shared::error::{Error, Result};
use sentra_shared::text::one_line;

use super::{Builder, Entry, Node, Size, Source, Value, folded, quoted};

const QUOTE_IT: &str = "Put text in quotes if it holds \": \" or starts with a symbol.";

/// What is in brackets may turn out to be a key, so the parser holds all its tokens before it gives
/// the first event. Each punctuation mark makes only a few tokens, so this bounds their memory.
const MOST_MARKS_AHEAD: usize = 1_000_000;

/// The text, which ends early if the parser reads too far between two events.
struct Metered<'a> {
    rest: Chars<'a>,
    marks: &'a Cell<usize>,
}

impl Iterator for Metered<'_> {
    type Item = char;

    fn next(&mut self) -> Option<char> {
        let next = self.rest.next()?;
        if next.is_ascii_punctuation() {
            self.marks.set(self.marks.get() + 1);
            if self.marks.get() > MOST_MARKS_AHEAD {
                self.rest = "".chars();
            }
        }
        Some(next)
    }
}

pub(super) fn parse(text: &str, source: &Source) -> Result<Node> {
    let marks = &Cell::new(0);
    let mut reader = Reader {
        parser: Parser::new_from_iter(Metered { rest: text.chars(), marks }),
        marks,
        line: 1,
        builder: Builder::new(source),
        anchors: HashMap::new(),
        deepest: 0,
    };
    let mut root = Node { line: 1, value: Value::Null };
    loop {
        match reader.next()? {
            (Event::StreamEnd, _) => return Ok(root),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (event, line) => match reader.node(event, line, 0)? {
                node if node.is_empty() => {}
                node if root.is_empty() => root = node,
                _ => {
                    let hint = "Remove the \"---\" and join the two, or use two files.";
                    return Err(reader.error(line, "a second YAML document starts here", hint));
                }
            },
        }
    }
}

/// A value that aliases may repeat, with what each repeat counts against the limits.
struct Anchored {
    value: Value,
    size: Size,
    height: usize,
}

struct Reader<'a> {
    parser: Parser<'a, BufferedInput<Metered<'a>>>,
    marks: &'a Cell<usize>,
    /// Of the last event.
    line: usize,
    builder: Builder<'a>,
    anchors: HashMap<usize, Anchored>,
    /// The greatest depth reached within the node being read.
    deepest: usize,
}

impl<'a> Reader<'a> {
    fn error(&self, line: usize, cause: &str, hint: &str) -> Error {
        self.builder.source.error(line, cause).hint(hint)
    }

    fn next(&mut self) -> Result<(Event<'a>, usize)> {
        let next = self.parser.next_event();
        if self.marks.take() > MOST_MARKS_AHEAD {
            let cause =
                format!("a value from here on has over {MOST_MARKS_AHEAD} punctuation marks");
            let hint = "Write a long list with \"- \" in place of brackets, or use JSON.";
            return Err(self.error(self.line, &cause, hint));
        }
        match next {
            Some(Ok((event, span))) => {
                self.line = span.start.line();
                Ok((event, self.line))
            }
            None => Ok((Event::StreamEnd, 1)),
            Some(Err(error)) => Err(self.error(
                error.marker().line(),
                &format!("invalid YAML: {}", one_line(error.info(), 200)),
                &format!("Indent with spaces, and line up the fields of a task. {QUOTE_IT}"),
            )),
        }
    }

    fn node(&mut self, event: Event<'a>, line: usize, depth: usize) -> Result<Node> {
        self.builder.check_depth(line, depth)?;
        let before = self.builder.size;
        let deepest_before = std::mem::replace(&mut self.deepest, depth);
        self.builder.grow(line, Size { values: 1, bytes: 0 })?;
        let (value, anchor, tag) = match event {
            Event::Alias(anchor) => (self.alias(anchor, line, depth)?, 0, None),
            Event::Scalar(text, style, anchor, tag) => {
                self.builder.grow(line, Size { values: 0, bytes: text.len() })?;
                let bare = style == ScalarStyle::Plain && tag.is_none();
                let null = bare && matches!(&*text, "" | "~" | "null" | "Null" | "NULL");
                (if null { Value::Null } else { Value::Text(text.into()) }, anchor, tag)
            }
            Event::SequenceStart(anchor, tag) => (self.list(depth + 1)?, anchor, tag),
            Event::MappingStart(anchor, tag) => (self.map(depth + 1)?, anchor, tag),
            _ => return Err(self.error(line, "invalid YAML: a value is missing", QUOTE_IT)),
        };
        self.check_tag(tag.as_deref(), line)?;
        if anchor != 0 {
            let now = self.builder.size;
            let size = Size { values: now.values - before.values, bytes: now.bytes - before.bytes };
            let height = self.deepest - depth;
            self.anchors.insert(anchor, Anchored { value: value.clone(), size, height });
        }
        self.deepest = self.deepest.max(deepest_before);
        Ok(Node { line, value })
    }

    /// Ignoring a tag would turn `verify: ! grep TODO` into its opposite.
    fn check_tag(&self, tag: Option<&Tag>, line: usize) -> Result<()> {
        const HARMLESS: [&str; 6] = ["str", "int", "float", "bool", "seq", "map"];
        match tag {
            Some(tag) if !(tag.is_yaml_core_schema() && HARMLESS.contains(&&*tag.suffix)) => {
                Err(self.error(line, "YAML reads the \"!\" here as a tag", QUOTE_IT))
            }
            _ => Ok(()),
        }
    }

    fn alias(&mut self, anchor: usize, line: usize, depth: usize) -> Result<Value> {
        let Some(anchored) = self.anchors.get(&anchor) else {
            let hint = "Move the alias out of the value that its anchor marks.";
            return Err(self.error(line, "this alias refers to itself", hint));
        };
        self.deepest = depth + anchored.height;
        self.builder.check_depth(line, self.deepest)?;
        self.builder.grow(line, anchored.size)?;
        Ok(anchored.value.clone())
    }

    fn list(&mut self, depth: usize) -> Result<Value> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd, _) => return Ok(Value::List(items.into())),
                (event, line) => items.push(self.node(event, line, depth)?),
            }
        }
    }

    fn map(&mut self, depth: usize) -> Result<Value> {
        let mut entries = Vec::new();
        let mut merged = None;
        loop {
            let (key, line) = match self.next()? {
                (Event::MappingEnd, _) => break,
                (Event::Scalar(key, ..), line) => (key, line),
                (_, line) => return Err(self.error(line, "a key must be plain text", QUOTE_IT)),
            };
            self.builder.grow(line, Size { values: 0, bytes: key.len() })?;
            let (event, value_line) = self.next()?;
            let node = self.node(event, value_line, depth)?;
            if key != "<<" {
                entries.push(Entry { key: self.builder.key(&key), line, node });
            } else if merged.replace(node).is_some() {
                let cause = format!("{} is given twice", quoted(&key));
                return Err(self.error(line, &cause, "Merge several like this: <<: [*a, *b]"));
            }
        }
        if let Some(merged) = merged {
            self.merge(&mut entries, &merged)?;
        }
        Ok(Value::Map(entries.into()))
    }

    /// A map's own keys win over merged ones, and an earlier merged map over a later one.
    fn merge(&self, entries: &mut Vec<Entry>, merged: &Node) -> Result<()> {
        let name = |entry: &Entry| folded(&entry.key).collect::<String>();
        let maps = match &merged.value {
            Value::List(maps) => maps,
            _ => std::slice::from_ref(merged),
        };
        let mut taken: HashSet<_> = entries.iter().map(name).collect();
        for map in maps {
            let Value::Map(more) = &map.value else {
                let hint = "Give it an alias of a set of fields: <<: *defaults";
                return Err(self.error(map.line, "\"<<\" can only merge fields", hint));
            };
            entries.extend(more.iter().filter(|entry| !taken.contains(&name(entry))).cloned());
            taken.extend(more.iter().map(name));
        }
        Ok(())
    }
}
