//! Which events are logged.

use sentra_shared::error::{Error, Result};
use sentra_shared::text::one_line;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;

const VARIABLE: &str = "SENTRA_LOG";
/// The targets of all our crates start so.
pub const OURS: &str = "sentra";
/// It would repeat lines of `.pgpass` and parameters of the database's URL.
pub const NEVER: &str = "sqlx_postgres::options";

/// What the file always gets: a few lines for each attempt, and every warning.
pub fn usual() -> Targets {
    Targets::new().with_default(LevelFilter::WARN).with_target(OURS, LevelFilter::INFO)
}

pub fn from_env() -> Result<Option<Targets>> {
    parse(&std::env::var_os(VARIABLE).unwrap_or_default().to_string_lossy())
}

fn parse(text: &str) -> Result<Option<Targets>> {
    let parts: Vec<_> = text.split(',').map(str::trim).filter(|part| !part.is_empty()).collect();
    if parts.is_empty() {
        return Ok(None);
    }
    let targets = parts.join(",").parse().ok().filter(|_| parts.iter().copied().all(is_directive));
    targets.map(Some).ok_or_else(|| {
        Error::input(format!("{VARIABLE} is ignored, since `{}` is no filter.", one_line(text, 80)))
            .hint("Give a level (error, warn, info, debug or trace), or a list such as `info,sqlx=debug`.")
    })
}

/// `Targets` takes any unknown word for a target, so a misspelt level would silently log nothing.
fn is_directive(part: &str) -> bool {
    let is_level = |word: &str| !word.is_empty() && word.parse::<LevelFilter>().is_ok();
    let is_target =
        |word: &str| word.chars().all(|c| c.is_ascii_alphanumeric() || "_:".contains(c));
    match part.split_once('=') {
        Some((target, level)) => is_target(target) && is_level(level),
        None => {
            is_level(part) || is_target(part) && [OURS, "sqlx"].iter().any(|s| part.starts_with(s))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_is_understood_or_refused() {
        for (text, logs_sql) in [
            ("debug", Some(true)),
            ("DEBUG", Some(true)),
            ("info", Some(false)),
            ("off", Some(false)),
            (" info, sqlx=debug,", Some(true)),
            ("debug,sqlx=warn", Some(false)),
            ("sqlx", Some(true)),
            ("degub", None),
            ("sqlx=loud", None),
            ("sqlx=", None),
            ("[attempt]=debug", None),
        ] {
            let filter = parse(text).ok().map(Option::unwrap);
            let found = filter.map(|it| it.would_enable("sqlx::query", &tracing::Level::DEBUG));
            assert_eq!(found, logs_sql, "{text}");
        }
        assert!(parse(" ").unwrap().is_none());
    }
}
