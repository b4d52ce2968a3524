//! JSON from the client, which may be huge, cut off, or hold what Rust and Postgres refuse.

use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

/// The same JSON with the middle of each string past `longest` bytes left out, and with U+FFFD for
/// NUL, lone surrogates and bytes that are not UTF-8.
pub fn tame(json: &[u8], longest: usize) -> String {
    let json = String::from_utf8_lossy(json);
    let mut tamed = String::with_capacity(json.len().min(longest));
    let mut rest: &str = &json;
    while let Some((before, after)) = rest.split_once('"') {
        tamed.push_str(before);
        tamed.push('"');
        let (string, closed) = after.split_at(string_length(after));
        push_string(&mut tamed, string, longest);
        rest = closed.get(1..).unwrap_or_default();
        tamed.push_str(&closed[..closed.len() - rest.len()]);
    }
    tamed + rest
}

fn string_length(text: &str) -> usize {
    let mut escaped = false;
    let end = text.bytes().position(|byte| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    });
    end.unwrap_or(text.len())
}

fn push_string(tamed: &mut String, string: &str, longest: usize) {
    if string.len() <= longest && !string.contains("\\u") {
        return tamed.push_str(string);
    }
    let mut left_out = longest / 2..string.len().saturating_sub(longest / 2);
    if string.len() <= longest {
        left_out = 0..0;
    }
    let (mut at, mut marked) = (0, false);
    while let Some((length, storable)) = next_character(&string[at..]) {
        if !left_out.contains(&at) {
            tamed.push_str(if storable { &string[at..at + length] } else { "\u{fffd}" });
        } else if !std::mem::replace(&mut marked, true) {
            tamed.push('…');
        }
        at += length;
    }
}

/// The length of the first character as it is written, and whether it can be stored.
fn next_character(text: &str) -> Option<(usize, bool)> {
    let code = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix("\\u")?;
        u16::from_str_radix(digits, 16).ok()
    };
    let mut chars = text.chars();
    let first = chars.next()?;
    if first != '\\' {
        return Some((first.len_utf8(), true));
    }
    Some(match code(0) {
        Some(0xd800..=0xdbff) if matches!(code(6), Some(0xdc00..=0xdfff)) => (12, true),
        Some(unit) => (6, !matches!(unit, 0 | 0xd800..=0xdfff)),
        None => (1 + chars.next().map_or(0, char::len_utf8), true),
    })
}

/// The fields of an object, as far as they can be read.
pub fn leading_fields(json: &str) -> Map<String, Value> {
    struct Collect<'a>(&'a mut Map<String, Value>);

    impl<'de> Visitor<'de> for Collect<'_> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
            while let Some((name, value)) = fields.next_entry()? {
                self.0.insert(name, value);
            }
            Ok(())
        }
    }

    let mut fields = Map::new();
    // An error only says where the readable part ends.
    let _ = serde_json::Deserializer::from_str(json).deserialize_map(Collect(&mut fields));
    fields
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn long_strings_keep_both_ends() {
        assert_eq!(tame(br#"{"a":"0123456789","b":"\""}"#, 4), r#"{"a":"01…89","b":"\""}"#);
    }

    #[test]
    fn what_cannot_be_stored_is_replaced() {
        let tamed = tame(b"[\"\\u0000 \\ud83d \\ud83d\\ude00 \xff \\\\u0000\"]", 100);
        let [text]: [String; 1] = serde_json::from_str(&tamed).unwrap();
        assert_eq!(text, "\u{fffd} \u{fffd} 😀 \u{fffd} \\u0000");
    }

    #[test]
    fn a_cut_off_object_gives_its_first_fields() {
        assert_eq!(Value::from(leading_fields(r#"{"a":1,"b":"unfini"#)).to_string(), r#"{"a":1}"#);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn valid_json_stays_valid(texts: Vec<String>, longest in 0..20usize) {
            let tamed = tame(&serde_json::to_vec(&texts).unwrap(), longest);
            prop_assert_eq!(serde_json::from_str::<Vec<String>>(&tamed).unwrap().len(), texts.len());
        }

        #[test]
        fn broken_json_is_closed_no_further(bytes in r#"["\\ud80é{}:]{0,30}"#) {
            let tamed = tame(bytes.as_bytes(), 6);
            prop_assert!(tamed.matches('"').count() <= bytes.matches('"').count());
        }
    }
}
