//! Making outside text safe to store, show and name things after.

use std::borrow::Cow;

/// Lower-case ASCII words joined by `-`, cut to at most `longest` bytes.
pub fn slug(text: &str, longest: usize) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut slug = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
    if slug.len() > longest {
        let end = slug[..=longest].rfind('-').unwrap_or(longest);
        slug.truncate(end);
    }
    slug
}

/// The start of `text`, with an ellipsis where it was cut.
pub fn head(text: &str, bytes: usize) -> Cow<'_, str> {
    if text.len() <= bytes {
        return text.into();
    }
    format!("{}…", &text[..text.floor_char_boundary(bytes)]).into()
}

/// The end of `text`, with an ellipsis where it was cut.
pub fn tail(text: &str, bytes: usize) -> Cow<'_, str> {
    if text.len() <= bytes {
        return text.into();
    }
    format!("…{}", &text[text.ceil_char_boundary(text.len() - bytes)..]).into()
}

/// Text that cannot steer a terminal or upset Postgres: colour codes go, and other control
/// characters but newline and tab become U+FFFD.
pub fn printable(text: &str) -> String {
    let mut clean = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\x1b' if chars.next_if_eq(&'[').is_some() => {
                while chars.next_if(|c| ('\x20'..='\x3f').contains(c)).is_some() {}
                chars.next_if(|c| ('\x40'..='\x7e').contains(c));
            }
            '\r' if chars.peek() == Some(&'\n') => {}
            '\r' | '\n' => clean.push('\n'),
            '\t' => clean.push(c),
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => clean.push('\u{fffd}'),
            _ if c.is_control() => clean.push('\u{fffd}'),
            _ => clean.push(c),
        }
    }
    clean
}

/// Printable text on one line of at most about `bytes`.
pub fn one_line(text: &str, bytes: usize) -> String {
    if text.len() <= bytes && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return text.to_owned();
    }
    let start = printable(&head(text, bytes.saturating_mul(4)));
    head(&start.split_whitespace().collect::<Vec<_>>().join(" "), bytes).into_owned()
}

/// The longest run of backticks. In Markdown, a longer one can enclose the text.
pub fn most_backticks(text: &str) -> usize {
    text.split(|c| c != '`').map(str::len).max().unwrap_or(0)
}

/// A block of Markdown whose fence nothing inside it can close.
pub fn fenced(language: &str, text: &str) -> String {
    let fence = "`".repeat(most_backticks(text).max(2) + 1);
    format!("{fence}{language}\n{text}\n{fence}")
}

/// "1 task", "2 tasks".
pub fn count(n: usize, noun: &str) -> String {
    format!("{n} {noun}{}", if n == 1 { "" } else { "s" })
}

/// "a, b, c", ending in how many more there are when that gets long.
pub fn list(names: &[String]) -> String {
    const NAMED: usize = 20;
    match names.split_at_checked(NAMED) {
        Some((named, rest)) if !rest.is_empty() => {
            format!("{} and {} more", named.join(", "), rest.len())
        }
        _ => names.join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slugs_end_at_a_word() {
        assert_eq!(slug("Add token login, now", 17), "add-token-login");
        assert_eq!(slug("abcdefgh", 3), "abc");
    }

    #[test]
    fn cuts_fall_between_characters() {
        assert_eq!(head("ééé", 3), "é…");
        assert_eq!(tail("ééé", 3), "…é");
    }

    #[test]
    fn control_characters_never_survive() {
        assert_eq!(
            printable("\x1b[31mred\x1b[0m\r\na\0b\x1b]0;x\x07"),
            "red\na\u{fffd}b\u{fffd}]0;x\u{fffd}"
        );
        assert_eq!(one_line(" a\n\tb ", 10), "a b");
    }
}
