//! A day of the calendar.

use std::ops::RangeInclusive;

use chrono::{Datelike, Month, NaiveDate, Weekday};

use super::{DateOrder, Fault};

pub(super) const YEARS: RangeInclusive<i32> = 1970..=9999;

pub(super) fn parse(text: &str, order: Option<DateOrder>) -> Result<NaiveDate, Fault> {
    let text = text.to_ascii_lowercase();
    let (mut numbers, mut month, mut weekday) = (Vec::new(), None, None);
    for word in text.split(|c: char| c.is_whitespace() || matches!(c, '-' | '/' | '.' | ',')) {
        let ordinal = ["st", "nd", "rd", "th"].into_iter().find_map(|end| word.strip_suffix(end));
        match (word, ordinal) {
            ("" | "at" | "of", _) => {}
            (number, _) | (_, Some(number)) if is_number(number) => numbers.push(number),
            ("sept", _) if month.is_none() => month = Some(Month::September),
            _ => match (word.parse::<Month>(), word.parse::<Weekday>()) {
                (Ok(named), _) if month.is_none() => month = Some(named),
                (_, Ok(named)) if weekday.is_none() => weekday = Some(named),
                _ => return Err(Fault::Unreadable),
            },
        }
    }
    let month = month.map(|month| month.number_from_month().to_string());
    let readings = match (month.as_deref(), &numbers[..]) {
        (None, &[all]) if all.len() == 8 => vec![(&all[..4], &all[4..6], &all[6..])],
        (None, &[count] | &[count, _]) if count.len() >= 5 => return Err(Fault::Count),
        (None, &[year, month, day]) if year.len() == 4 => vec![(year, month, day)],
        (None, &[a, b, c]) => match order {
            Some(DateOrder::DayFirst) => vec![(c, b, a)],
            Some(DateOrder::MonthFirst) => vec![(c, a, b)],
            None => vec![(c, b, a), (c, a, b), (a, b, c)],
        },
        (Some(month), &[year, day]) if year.len() == 4 => vec![(year, month, day)],
        // Jira and Excel write 14/Mar/26 with the year last.
        (Some(month), &[day, year]) => vec![(year, month, day)],
        _ => Vec::new(),
    };
    let mut dates = readings.into_iter().filter_map(date_of);
    let date = dates.next().ok_or(Fault::Unreadable)?;
    match dates.find(|&other| other != date) {
        Some(other) => Err(Fault::TwoDates(date, other)),
        None if weekday.is_some_and(|day| day != date.weekday()) => Err(Fault::WrongWeekday),
        None => Ok(date),
    }
}

fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

fn date_of((year, month, day): (&str, &str, &str)) -> Option<NaiveDate> {
    let century = if year.len() == 2 { 2000 } else { 0 };
    let year = Some(century + year.parse::<i32>().ok()?).filter(|year| YEARS.contains(year))?;
    NaiveDate::from_ymd_opt(year, month.parse().ok()?, day.parse().ok()?)
}
