//! Full-text search of the logs.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use chrono::{DateTime, Utc};
use sentra_shared::id::TaskKey;
use sentra_shared::state::Level;
use serde::{Deserialize, Serialize};
use sqlx::types::Json;

use super::Store;
use crate::error::{Error, Result};

/// What parts words: punctuation, spaces and symbols. The SQL function `log_lexemes` splits at the same.
const SEPARATORS: [RangeInclusive<char>; 8] = [
    '\0'..='/',
    ':'..='@',
    '['..='`',
    '{'..='\u{bf}',
    '\u{2000}'..='\u{2bff}',
    '\u{3000}'..='\u{303f}',
    '\u{fe00}'..='\u{fe0f}',
    '\u{fffd}'..='\u{fffd}',
];
/// The index has this many characters of a word, and with them this many of the next.
const INDEXED_LENGTH: usize = 40;
const FOLLOWING_LENGTH: usize = 3;
const LONGEST_SEARCH: usize = 500;
/// Postgres keeps 32 compiled patterns, and past that would compile them again for each line.
const MOST_TERMS: usize = 20;

/// A log line that was searched for. Users' scripts read these fields.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct FoundLine {
    pub id: i64,
    /// `None` for a line outside any task.
    pub key: Option<String>,
    pub attempt: Option<u32>,
    pub level: Level,
    pub message: String,
    pub timestamp: DateTime<Utc>,
}

/// Words that must follow each other: `src/auth.rs`, or all that is between two quotes.
#[derive(Debug, PartialEq)]
struct Term<'a> {
    words: Vec<&'a str>,
    /// Otherwise its last word may be the beginning of a longer one.
    is_quoted: bool,
}

impl<'a> Term<'a> {
    fn all_in(text: &'a str) -> Vec<Self> {
        let mut terms = Vec::new();
        for (at, part) in text.split(['"', '“', '”']).enumerate() {
            let is_quoted = at % 2 == 1;
            for term in part.split(|c: char| !is_quoted && c.is_whitespace()) {
                let words = term.split(|c| SEPARATORS.iter().any(|range| range.contains(&c)));
                let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
                terms.extend((!words.is_empty()).then_some(Self { words, is_quoted }));
            }
        }
        terms
    }

    /// A tsquery for the lines that have all its words. No word holds a quote, a backslash or a `#`.
    fn query(&self) -> String {
        let any_spelling = |(at, word): (usize, &&str)| {
            let mut lexemes = BTreeSet::new();
            for word in spellings(word) {
                let start = format!("'#{word:.INDEXED_LENGTH$}");
                match self.words.get(at + 1) {
                    Some(next) => lexemes.extend(spellings(next).iter().map(|next| {
                        let rest = if next.chars().count() < FOLLOWING_LENGTH { ":*" } else { "" };
                        format!("{start} {next:.FOLLOWING_LENGTH$}'{rest}")
                    })),
                    None if self.is_quoted => lexemes.extend([format!("{start} ':*")]),
                    None => lexemes.extend([format!("{start}':*")]),
                }
            }
            format!("({})", Vec::from_iter(lexemes).join("|"))
        };
        self.words.iter().enumerate().map(any_spelling).collect::<Vec<_>>().join("&")
    }

    /// A regular expression for what the index only narrows down: a row of words, or a long one.
    fn pattern(&self) -> Option<String> {
        if matches!(self.words[..], [word] if word.chars().count() < INDEXED_LENGTH) {
            return None;
        }
        let range = |range: RangeInclusive<char>| {
            format!("\\u{:04x}-\\u{:04x}", u32::from(*range.start()), u32::from(*range.end()))
        };
        let gap = format!("[{}]", SEPARATORS.map(range).concat());
        let any_case = |c: char| {
            let cases = c.to_lowercase().chain(c.to_uppercase()).filter(|c| c.is_alphanumeric());
            format!("[{c}{}]", cases.collect::<String>())
        };
        let words = self.words.iter().map(|word| word.chars().map(any_case).collect::<String>());
        let words = words.collect::<Vec<_>>().join(&format!("{gap}+"));
        let end = if self.is_quoted { format!("(?:$|{gap})") } else { String::new() };
        Some(format!("(?:^|{gap}){words}{end}"))
    }
}

/// The index folds the case of ASCII letters alone, since the rest would depend on the database's locale.
fn spellings(word: &str) -> BTreeSet<String> {
    let (first, rest) = word.split_at(word.ceil_char_boundary(1));
    let capitalized = first.to_uppercase() + &rest.to_lowercase();
    let all = [word.to_owned(), word.to_lowercase(), word.to_uppercase(), capitalized];
    all.map(|spelling| spelling.to_ascii_lowercase()).into()
}

impl Store {
    /// The newest lines with all these words, and with an id below `before`. No word finds no line.
    pub async fn search_logs(
        &self,
        words: &str,
        task: Option<&TaskKey>,
        level: Option<Level>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<FoundLine>> {
        let terms = Term::all_in(words);
        if words.chars().count() > LONGEST_SEARCH || terms.len() > MOST_TERMS {
            return Err(Error::input(format!(
                "a search may have {LONGEST_SEARCH} characters, and {MOST_TERMS} words or quoted phrases"
            ))
            .hint("Search for a part of it."));
        }
        if terms.is_empty() {
            return Ok(Vec::new());
        }
        let rows = sqlx::query_scalar!(
            r#"SELECT json_build_object(
                   'id', id, 'key', split_part(task_id, '/', 2), 'attempt', attempt, 'level', level,
                   'message', message, 'timestamp', timestamp) AS "line!: Json<FoundLine>"
               FROM search_logs($1, $2, $3, $4, $5, $6, $7)"#,
            self.project.as_str(),
            terms.iter().map(Term::query).collect::<Vec<_>>().join("&"),
            &terms.iter().filter_map(Term::pattern).collect::<Vec<_>>(),
            task.map(|key| self.id_of(key)),
            level.map(Level::as_str),
            before.map_or(i64::MAX, |before| before.saturating_sub(1)),
            i32::try_from(limit).unwrap_or(i32::MAX),
        );
        Ok(rows.fetch_all(self.pool()).await?.into_iter().map(|row| row.0).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queries(text: &str) -> Vec<String> {
        Term::all_in(text).iter().map(Term::query).collect()
    }

    #[test]
    fn only_the_last_word_of_an_unquoted_term_is_a_beginning() {
        assert_eq!(
            queries(r#"src/Auth.rs "not found" “x” "open"#),
            [
                "('#src aut')&('#auth rs':*)&('#rs':*)",
                "('#not fou')&('#found ':*)",
                "('#x ':*)",
                "('#open ':*)"
            ]
        );
        assert_eq!(queries("échec"), ["('#Échec':*|'#échec':*)"]);
    }

    #[test]
    fn what_means_something_to_postgres_is_no_part_of_a_word() {
        assert!(queries("' \\ # & | ! <-> :* ( [ % \0 \"\"").is_empty());
        assert_eq!(queries("a'\\#\0b"), ["('#a b':*)&('#b':*)"]);
    }
}
