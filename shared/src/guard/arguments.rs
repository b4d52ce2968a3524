//! A program's arguments, sorted into options and operands as `getopt` would.

use super::shell::Value;

pub struct Arguments<'a> {
    /// Each name is one letter, or a long name without its dashes.
    options: Vec<(&'a str, Option<Value>)>,
    pub operands: Vec<&'a Value>,
}

fn is_in(names: &str, name: &str) -> bool {
    names.split(' ').any(|listed| listed == name)
}

impl<'a> Arguments<'a> {
    /// `valued` names the options that take a value. Here and below, spaces part the names.
    pub fn read(all: &'a [Value], valued: &str) -> Self {
        let (mut found, mut rest) = Self::leading(all, valued);
        while let [operand, after @ ..] = rest {
            if all[..all.len() - rest.len()].last().and_then(Value::text) == Some("--") {
                found.operands.extend(rest);
                break;
            }
            found.operands.push(operand);
            let (more, after) = Self::leading(after, valued);
            found.options.extend(more.options);
            rest = after;
        }
        found
    }

    /// The options before the first operand, and all from there on.
    pub fn leading(mut rest: &'a [Value], valued: &str) -> (Self, &'a [Value]) {
        let mut options = Vec::new();
        while let [first, after @ ..] = rest
            && let Some(letters) = first.text().and_then(|text| text.strip_prefix('-'))
            && !letters.is_empty()
        {
            rest = after;
            let mut next = || rest.split_off_first().cloned();
            match letters.strip_prefix('-') {
                Some("") => break,
                Some(long) => options.push(match long.split_once('=') {
                    Some((name, value)) => (name, Some(Value::of(value))),
                    None => (long, is_in(valued, long).then(next).flatten()),
                }),
                None => {
                    for (at, letter) in letters.char_indices() {
                        let (name, joined) = letters[at..].split_at(letter.len_utf8());
                        if is_in(valued, name) {
                            let joined = (!joined.is_empty()).then(|| Value::of(joined));
                            options.push((name, joined.or_else(&mut next)));
                            break;
                        }
                        options.push((name, None));
                    }
                }
            }
        }
        (Self { options, operands: Vec::new() }, rest)
    }

    pub fn has(&self, names: &str) -> bool {
        self.options.iter().any(|(name, _)| is_in(names, name))
    }

    pub fn values(&self, names: &str) -> impl Iterator<Item = &Value> {
        let named = self.options.iter().filter(move |(name, _)| is_in(names, name));
        named.filter_map(|(_, value)| value.as_ref())
    }

    pub fn value(&self, names: &str) -> Option<&Value> {
        self.values(names).last()
    }

    /// The text of an operand, if there is one and it is known.
    pub fn operand(&self, index: usize) -> Option<&'a str> {
        self.operands.get(index)?.text()
    }

    pub fn operands_from(&self, index: usize) -> &[&'a Value] {
        self.operands.get(index..).unwrap_or_default()
    }
}
