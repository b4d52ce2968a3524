//! When a schedule fires.

use chrono::{DateTime, Utc};
use chrono_tz::{TZ_VARIANTS, Tz};
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};
use sentra_shared::error::{Error, Result};
use sentra_shared::text::one_line;

pub struct Cron {
    pattern: croner::Cron,
    pub zone: Tz,
}

impl Cron {
    pub fn parse(expression: &str, zone: &str) -> Result<Self> {
        const LONGEST: usize = 500;
        let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed);
        let parsed = match expression.len() <= LONGEST {
            true => parser
                .fixed_time_rule(FixedTimeRule::NoWildcard)
                .build()
                .parse(expression)
                .map_err(|why| why.to_string()),
            false => Err(format!("it is over {LONGEST} bytes")),
        };
        let pattern = parsed.map_err(|why| {
            Error::input(format!("{:?} is not a cron expression: {why}", one_line(expression, 100)))
                .hint(
                    "Give minute, hour, day, month and weekday, as in \"30 2 * * 1-5\", or @daily.",
                )
        })?;
        let zone = TZ_VARIANTS
            .iter()
            .find(|known| known.name().eq_ignore_ascii_case(zone))
            .ok_or_else(|| {
                Error::input(format!("{:?} is not a time zone", one_line(zone, 100)))
                    .hint("Give --timezone a name such as Europe/Paris or UTC.")
            })?;
        Ok(Self { pattern, zone: *zone })
    }

    pub fn next_after(&self, moment: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let next =
            self.pattern.find_next_occurrence(&moment.with_timezone(&self.zone), false).ok()?;
        Some(next.to_utc()).filter(|next| *next > moment)
    }

    /// The last firing up to `moment`.
    pub fn latest(&self, moment: DateTime<Utc>) -> Option<DateTime<Utc>> {
        Some(
            self.pattern
                .find_previous_occurrence(&moment.with_timezone(&self.zone), true)
                .ok()?
                .to_utc(),
        )
    }
}

pub fn local_zone() -> String {
    let named = std::env::var("TZ").ok().map(|name| name.trim_start_matches(':').to_owned());
    named
        .filter(|name| !name.is_empty())
        .or_else(|| iana_time_zone::get_timezone().ok())
        .unwrap_or("UTC".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn firings(expression: &str, from: &str) -> Vec<String> {
        let cron = Cron::parse(expression, "europe/paris").unwrap();
        let all = std::iter::successors(from.parse().ok(), |&last| cron.next_after(last));
        all.skip(1).take(3).map(|at| at.format("%d %H:%M").to_string()).collect()
    }

    #[test]
    fn a_fixed_time_fires_once_on_a_day_that_skips_or_repeats_it() {
        assert_eq!(
            firings("30 2 * * *", "2026-03-28T00:00:00Z"),
            ["28 01:30", "29 01:00", "30 00:30"]
        );
        assert_eq!(
            firings("30 2 * * *", "2026-10-24T00:00:00Z"),
            ["24 00:30", "25 00:30", "26 01:30"]
        );
        assert_eq!(
            firings("30 * * * *", "2026-10-25T00:00:00Z"),
            ["25 00:30", "25 01:30", "25 02:30"]
        );
        assert_eq!(firings("30 2 * * *", "2026-10-25T01:10:00Z")[0], "26 01:30");
        assert!(firings("0 0 30 2 *", "2026-01-01T00:00:00Z").is_empty());
    }
}
