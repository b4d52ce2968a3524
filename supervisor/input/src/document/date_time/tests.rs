use chrono_tz::{America, Europe};

use super::*;

fn in_paris(text: &str) -> Result<String, Fault> {
    parse(text, END_OF_DAY, &Europe::Paris).map(|moment| moment.format("%F %R").to_string())
}

#[test]
fn every_spelling_gives_the_same_moment() {
    for text in [
        "2026-03-14T16:30:00Z",
        "2026-03-14t16:30:00.123456789z",
        "2026-03-14T17:30",
        "2026-03-14 22:00:00+05:30",
        "2026-03-14 11:30:00 -0500",
        "2026-03-14 17:30:00+01",
        "2026-03-14 17:30:00 +0100 CET",
        "2026-03-14 16:30 UTC",
        "2026-03-14 12:30 America/New_York",
        "2026-03-14T17:30:00+01:00[Europe/Paris]",
        "20260314T163000Z",
        "2026/3/14 17:30",
        "14/03/2026 17:30",
        "14.03.2026, 17:30",
        "3/14/2026 5:30:00\u{202f}PM",
        "3/14/26 5:30pm",
        "14/Mar/26 5:30 PM",
        "March 14th, 2026 at 5:30 pm",
        "14 MARCH 2026 17:30",
        "Sat, 14 Mar 2026 16:30:00 GMT",
        "Sat Mar 14 2026 08:30:00 GMT-0800 (Pacific Standard Time)",
        "Sat Mar 14 16:30:00 UTC 2026",
    ] {
        assert_eq!(in_paris(text).as_deref(), Ok("2026-03-14 16:30"), "{text}");
    }
    assert_eq!(in_paris("4 Aug 2026 9am").unwrap(), "2026-08-04 07:00");
    for day in ["2026-04-04", "4/4/2026", "20260404", "4-Apr-26", "Saturday, April 4, 2026"] {
        assert_eq!(in_paris(day).as_deref(), Ok("2026-04-04 21:59"), "{day}");
    }
}

#[test]
fn what_reads_two_ways_or_none_is_refused_by_name() {
    let two =
        |one: &str, other: &str| Fault::TwoDates(one.parse().unwrap(), other.parse().unwrap());
    for (text, fault) in [
        ("03/04/2026", two("2026-04-03", "2026-03-04")),
        ("3.4.2026 10:00", two("2026-04-03", "2026-03-04")),
        ("14/03/26", two("2026-03-14", "2014-03-26")),
        ("2026-10-25 02:30", Fault::Repeated),
        ("2026-03-29 02:30", Fault::Skipped),
        ("2026-11-01 01:30 America/New_York", Fault::Repeated),
        ("2026-03-14 09:30 CST", Fault::ZoneName),
        ("Fri 14 Mar 2026", Fault::WrongWeekday),
        ("46095.5", Fault::Count),
        ("14 March", Fault::Unreadable),
        ("2026-02-30", Fault::Unreadable),
        ("2026-03-14 25:00", Fault::Unreadable),
        ("2026-03-14 09:30 (Tokyo)", Fault::Unreadable),
        ("2026-03-14 09:30+é1", Fault::Unreadable),
        ("1969-12-31", Fault::Unreadable),
        ("1/1/2147483647", Fault::Unreadable),
        ("soon", Fault::Unreadable),
    ] {
        assert_eq!(in_paris(text), Err(fault), "{text}");
    }
    assert_eq!(
        with_year_first("03/04/26 9am", Some(DateOrder::MonthFirst)).unwrap(),
        "2026-03-04 9am"
    );
    assert_eq!(with_year_first("3/14/2026", Some(DateOrder::DayFirst)), Err(Fault::Unreadable));
}

#[test]
fn a_day_has_its_ends_where_the_clocks_change_at_midnight() {
    let at = |day, end| parse(day, end, &America::Santiago).unwrap().to_rfc3339();
    assert_eq!(at("2024-09-08", START_OF_DAY), "2024-09-08T04:00:00+00:00");
    assert_eq!(at("2024-04-06", END_OF_DAY), "2024-04-07T03:59:59+00:00");
}

#[test]
fn a_time_with_no_date_is_the_next_one_on_its_own_clock() {
    // 23:30 in Paris, on the evening before its clocks go forward.
    let now = "2026-03-28T22:30:00Z".parse().unwrap();
    let dated = |text| relative::with_date(text, now, &Europe::Paris);
    for (text, moment) in [
        ("23:45", Ok("2026-03-28 22:45")),
        ("23:30", Ok("2026-03-29 21:30")),
        ("at 5pm", Ok("2026-03-29 15:00")),
        ("23:00 UTC", Ok("2026-03-28 23:00")),
        ("today", Ok("2026-03-28 22:59")),
        ("today 9:00", Ok("2026-03-28 08:00")),
        ("Tomorrow", Ok("2026-03-29 21:59")),
        ("tomorrow, at 9 am", Ok("2026-03-29 07:00")),
        ("17:00 tomorrow", Ok("2026-03-29 15:00")),
        ("tomorrow 9:00 Asia/Tokyo", Ok("2026-03-30 00:00")),
        ("2:30", Err(Fault::Skipped)),
        ("9:00 CST", Err(Fault::ZoneName)),
        ("25:00", Err(Fault::Unreadable)),
    ] {
        assert_eq!(in_paris(&dated(text).unwrap()), moment.map(String::from), "{text}");
    }
    for text in ["17", "at", "friday 9am", "2026-03-14 17:00", "today tomorrow", "tomorrow morning"]
    {
        assert_eq!(dated(text), None, "{text}");
    }
}
