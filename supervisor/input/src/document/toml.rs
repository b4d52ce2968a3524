//! TOML to a tree.

use sentra_shared::error::Result;
use sentra_shared::text::one_line;
use toml::Spanned;
use toml::de::DeValue;

use super::{Builder, Entry, Lines, Node, Source, Value, quoted};

pub fn parse(text: &str, source: &Source) -> Result<Node> {
    let lines = Lines::of(text);
    let table = toml::de::DeTable::parse(text).map_err(|error| {
        let line = lines.at(error.span().map_or(0, |span| span.start));
        let cause = one_line(error.message(), 200);
        let written = quoted(text.lines().nth(line - 1).unwrap_or_default());
        let error = source
            .error(line, format_args!("invalid TOML in {written}: {cause}"))
            .hint("Write each key once, as key = value, with text in quotes: delay = \"5s\".");
        super::blame_no_break_space(error, text)
    })?;
    let root = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
    convert(&root, 0, &lines, &mut Builder::new(source))
}

fn convert(
    value: &Spanned<DeValue<'_>>,
    depth: usize,
    lines: &Lines,
    builder: &mut Builder<'_>,
) -> Result<Node> {
    let line = lines.at(value.span().start);
    builder.check_depth(line, depth)?;
    let value = match value.get_ref() {
        DeValue::String(text) => Value::Text(text.as_ref().into()),
        DeValue::Integer(number) => Value::Text(number.to_string().into()),
        DeValue::Float(number) => Value::Text(number.as_str().into()),
        DeValue::Boolean(flag) => Value::Text(flag.to_string().into()),
        DeValue::Datetime(time) => Value::Text(time.to_string().into()),
        DeValue::Array(items) => {
            let items = items.iter().map(|item| convert(item, depth + 1, lines, builder));
            Value::List(items.collect::<Result<_>>()?)
        }
        DeValue::Table(table) => {
            let mut entries = Vec::new();
            for (key, value) in table {
                let node = convert(value, depth + 1, lines, builder)?;
                let line = lines.at(key.span().start);
                entries.push(Entry { key: builder.key(key.get_ref()), line, node });
            }
            entries.sort_by_key(|entry| entry.line);
            Value::Map(entries.into())
        }
    };
    Ok(Node { line, value })
}
