//! A time of day, and its zone.

use chrono::{FixedOffset, NaiveTime};
use chrono_tz::Tz;

use super::Fault;

pub(super) enum Zone {
    Local,
    Offset(FixedOffset),
    Named(Tz),
}

pub(super) fn parse(text: &str) -> Result<(NaiveTime, Zone), Fault> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !matches!(c, ':' | '.' | ','));
    let (clock, rest) = text.split_at(end.unwrap_or(text.len()));
    let (mut clock, rest) = (clock.replace(',', "."), rest.trim_start());
    let (half, zone) = match rest.split_at_checked(2) {
        Some((half, zone))
            if ["am", "pm"].iter().any(|known| known.eq_ignore_ascii_case(half))
                && !zone.starts_with(char::is_alphabetic) =>
        {
            (half, zone)
        }
        _ => ("", rest),
    };
    if clock.len() <= 2 {
        clock.push_str(":00");
    }
    let forms: &[_] = match half {
        "" => &["%H:%M:%S%.f", "%H:%M", "%H%M%S%.f", "%H%M"],
        _ => &["%I:%M:%S%.f%p", "%I:%M%p"],
    };
    let time = forms
        .iter()
        .find_map(|form| NaiveTime::parse_from_str(&format!("{clock}{half}"), form).ok());
    Ok((time.ok_or(Fault::Unreadable)?, parse_zone(zone.trim())?))
}

fn parse_zone(text: &str) -> Result<Zone, Fault> {
    if text.is_empty() {
        return Ok(Zone::Local);
    }
    if text.contains('/') {
        let named =
            chrono_tz::TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(text));
        return named.map(|&zone| Zone::Named(zone)).ok_or(Fault::Unreadable);
    }
    // Go writes the abbreviation after the offset.
    let is_name = |word: &str| word.bytes().all(|byte| byte.is_ascii_alphabetic());
    let text =
        text.split_once(' ').filter(|(_, name)| is_name(name)).map_or(text, |(offset, _)| offset);
    let lower = text.to_ascii_lowercase();
    match ["utc", "gmt", "z"]
        .iter()
        .find_map(|utc| lower.strip_prefix(utc))
        .unwrap_or(&lower)
        .trim()
    {
        name if !name.is_empty() && is_name(name) => Err(Fault::ZoneName),
        offset => seconds_east(offset)
            .and_then(FixedOffset::east_opt)
            .map(Zone::Offset)
            .ok_or(Fault::Unreadable),
    }
}

/// Of `+01:00`, `+0100`, `+01`, `+1` or nothing.
fn seconds_east(offset: &str) -> Option<i32> {
    if offset.is_empty() {
        return Some(0);
    }
    let digits = offset.strip_prefix(['+', '-'])?;
    let (hours, minutes) = match digits.len() {
        1 | 2 => (digits, "0"),
        _ => digits
            .split_once(':')
            .or_else(|| digits.split_at_checked(digits.len().checked_sub(2)?))?,
    };
    let minutes = minutes.parse::<u8>().ok().filter(|&minutes| minutes < 60)?;
    let seconds = i32::from(hours.parse::<u8>().ok()?) * 3600 + i32::from(minutes) * 60;
    Some(if offset.starts_with('-') { -seconds } else { seconds })
}
