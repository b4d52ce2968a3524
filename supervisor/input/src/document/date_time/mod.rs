//! Dates and times, as people and tools write them. What could be read two ways is refused.

mod date;
mod relative;
#[cfg(test)]
mod tests;
mod time;

use std::fmt;

use chrono::{
    DateTime, Datelike, Local, MappedLocalTime, NaiveDate, NaiveTime, TimeDelta, TimeZone, Utc,
};
use sentra_shared::error::Result;
use strum::{EnumString, VariantNames};

use self::time::Zone;
use super::Source;
use super::fields::Field;

/// What a date with no time means.
pub const START_OF_DAY: NaiveTime = NaiveTime::MIN;
pub const END_OF_DAY: NaiveTime = NaiveTime::from_hms_opt(23, 59, 59).expect("a valid time");

const FLAG_SPELLINGS: &str = "Write it as 2026-03-14, 2026-03-14T09:30:00+01:00, 17:00, today, tomorrow, \"tomorrow 9am\", or a span from now such as 2h.";

/// How to read a date like 03/04/2026.
#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString, VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Unreadable,
    /// A spreadsheet's count of days, or Unix time.
    Count,
    TwoDates(NaiveDate, NaiveDate),
    WrongWeekday,
    /// CST and IST each name several zones.
    ZoneName,
    Repeated,
    Skipped,
}

impl Fault {
    pub fn hint(self) -> &'static str {
        match self {
            Self::Unreadable => "Write it as 2026-03-14 or 2026-03-14T09:30:00+01:00.",
            Self::Count => "Write it as 2026-03-14. In a spreadsheet, format the cell as a date.",
            Self::TwoDates(..) => "Write it with the year first, or with the month's name.",
            Self::WrongWeekday => "Correct the date, or leave the weekday out.",
            Self::ZoneName | Self::Repeated | Self::Skipped => {
                "Give its offset from UTC, as in 2026-03-14T09:30:00+01:00."
            }
        }
    }
}

/// To follow "is".
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unreadable => "not a date and time",
            Self::Count => "a number, which as a date could count from several days",
            Self::TwoDates(one, other) => return write!(f, "ambiguous: {one} or {other}"),
            Self::WrongWeekday => "a date that does not fall on that weekday",
            Self::ZoneName => "ambiguous: zones share their abbreviations",
            Self::Repeated => "ambiguous: it comes twice, as the clocks go back then",
            Self::Skipped => "a time that never comes, as the clocks go forward then",
        })
    }
}

/// With no offset, it is this machine's local time.
pub fn read(field: Field<'_>, time_of_day: NaiveTime) -> Result<DateTime<Utc>> {
    let text = field.phrase()?;
    let now = Utc::now();
    let (span, dated) = (relative::span(&text), relative::with_date(&text, now, &Local));
    // In a file it would be another time at each import.
    let is_flag = *field.source() == Source::Flags;
    if !is_flag && (span.is_some() || dated.is_some()) {
        let what = if span.is_some() { "a span of time" } else { "a time with no date" };
        return Err(field
            .is(format_args!("{what}, which only the command line takes"))
            .hint(Fault::Unreadable.hint()));
    }
    if let Some(span) = span {
        return Ok(now + span);
    }
    parse(dated.as_ref().unwrap_or(&text), time_of_day, &Local).map_err(|fault| {
        field.is(fault).hint(match fault {
            Fault::Unreadable if is_flag => FLAG_SPELLINGS,
            _ => fault.hint(),
        })
    })
}

/// The same moment, with its date as `2026-03-14`.
pub fn with_year_first(text: &str, order: Option<DateOrder>) -> Result<String, Fault> {
    let (date, time) = split(text);
    let date = date::parse(&date, order)?;
    if !time.is_empty() && matches!(time::parse(time), Err(Fault::Unreadable)) {
        return Err(Fault::Unreadable);
    }
    Ok(format!("{date} {time}"))
}

fn parse(
    text: &str,
    time_of_day: NaiveTime,
    local: &impl TimeZone,
) -> Result<DateTime<Utc>, Fault> {
    let (date, time) = split(text);
    let date = date::parse(&date, None)?;
    let moment = if time.is_empty() {
        // A day has a first and a last moment, also where the clocks change at midnight.
        let is_start = time_of_day == START_OF_DAY;
        let inward = TimeDelta::hours(if is_start { 1 } else { -1 });
        let at = |shift| {
            let found = local.from_local_datetime(&(date.and_time(time_of_day) + shift));
            let both = [found.clone().earliest(), found.latest()].into_iter().flatten();
            if is_start { both.min() } else { both.max() }
        };
        at(TimeDelta::zero()).or_else(|| at(inward)).ok_or(Fault::Skipped)?.to_utc()
    } else {
        let (time, zone) = time::parse(time)?;
        let naive = date.and_time(time);
        match zone {
            Zone::Local => only(local.from_local_datetime(&naive)),
            Zone::Offset(offset) => only(offset.from_local_datetime(&naive)),
            Zone::Named(zone) => only(zone.from_local_datetime(&naive)),
        }?
    };
    Some(moment).filter(|moment| date::YEARS.contains(&moment.year())).ok_or(Fault::Unreadable)
}

fn only<Z: TimeZone>(found: MappedLocalTime<DateTime<Z>>) -> Result<DateTime<Utc>, Fault> {
    match found {
        MappedLocalTime::Single(moment) => Ok(moment.to_utc()),
        MappedLocalTime::Ambiguous(..) => Err(Fault::Repeated),
        MappedLocalTime::None => Err(Fault::Skipped),
    }
}

/// The date, and the time with its zone.
fn split(text: &str) -> (String, &str) {
    // JavaScript and Java name the zone in brackets after the offset.
    let text = text.find(['(', '[']).map_or(text, |end| {
        let has_offset =
            text[..end].rsplit(' ').find(|word| !word.is_empty()).is_some_and(|last| {
                last.contains(['+', 'Z']) || last.contains("GMT") || last.matches('-').count() > 2
            });
        if has_offset { &text[..end] } else { text }
    });
    let text = text.trim();
    let (lower, digit) = (text.to_ascii_lowercase(), |c: char| c.is_ascii_digit());
    let after_t = || {
        let mut marks = lower.match_indices('t').map(|(at, _)| at + 1);
        marks.find(|&at| lower[..at - 1].ends_with(digit) && lower[at..].starts_with(digit))
    };
    let hour = || {
        let end = lower.find(':').or_else(|| lower.find("am")).or_else(|| lower.find("pm"))?;
        Some(lower[..end].trim_end().trim_end_matches(digit).len())
    };
    let (date, time) = match after_t() {
        Some(start) => (&text[..start - 1], &text[start..]),
        None => text.split_at(hour().unwrap_or(text.len())),
    };
    // `date` prints the year last.
    match time.rsplit_once(' ') {
        Some((time, year)) if year.len() == 4 && year.chars().all(digit) => {
            (format!("{date} {year}"), time)
        }
        _ => (date.to_owned(), time),
    }
}
