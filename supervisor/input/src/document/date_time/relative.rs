//! Moments that depend on when they are read: `2h`, `17:00` and `tomorrow 9am`.

use std::time::Duration;

use chrono::{DateTime, Days, NaiveDateTime, TimeZone, Utc};

use super::time::{self, Zone};
use crate::document::fields::{TIME_SPAN, parse_duration};

pub(super) fn span(text: &str) -> Option<Duration> {
    let text = text.strip_prefix("in ").or(text.strip_prefix('+')).unwrap_or(text);
    parse_duration(text).filter(|span| TIME_SPAN.contains(span))
}

/// The text with a date in place of `today` or `tomorrow`. A time alone gets the day on which it next comes.
pub(super) fn with_date(text: &str, now: DateTime<Utc>, local: &impl TimeZone) -> Option<String> {
    let (mut days, mut rest) = (None, Vec::new());
    for word in text.split_whitespace() {
        match &*word.trim_end_matches(',').to_ascii_lowercase() {
            "today" if days.is_none() => days = Some(0),
            "tomorrow" if days.is_none() => days = Some(1),
            "at" => {}
            _ => rest.push(word),
        }
    }
    let rest = rest.join(" ");
    let (here, days) = if rest.is_empty() {
        (now.with_timezone(local).naive_local(), days?)
    } else if super::split(&rest).0.is_empty() {
        // A time that cannot be read is refused for its own fault, once it has a date.
        let (time, zone) = time::parse(&rest).unwrap_or((Default::default(), Zone::Local));
        let here = clock_in(&zone, now, local);
        (here, days.unwrap_or(u64::from(time <= here.time())))
    } else {
        return None;
    };
    Some(format!("{} {rest}", here.date() + Days::new(days)))
}

fn clock_in(zone: &Zone, now: DateTime<Utc>, local: &impl TimeZone) -> NaiveDateTime {
    match zone {
        Zone::Local => now.with_timezone(local).naive_local(),
        Zone::Offset(offset) => now.with_timezone(offset).naive_local(),
        Zone::Named(zone) => now.with_timezone(zone).naive_local(),
    }
}
