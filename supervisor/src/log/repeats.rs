//! Thinning out a warning that comes again and again, so that an outage does not fill the log.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

/// After this many, only the 16th, the 32nd and so on are logged.
const ALL_LOGGED: u64 = 8;
/// A warning that stayed away for this long is news again.
const FORGOTTEN_AFTER: Duration = Duration::from_mins(5);
const MOST_KINDS: usize = 1000;

#[derive(Default)]
pub struct Repeats(HashMap<u64, (u64, Instant)>);

#[derive(Debug, PartialEq)]
pub enum Seen {
    Seldom,
    /// Worth a line, which says how many times it has come.
    Often(u64),
    TooOften,
}

impl Repeats {
    pub fn count(&mut self, warning: &str, now: Instant) -> Seen {
        // Times, ports and ids differ between two warnings of one kind.
        let mut kind = DefaultHasher::new();
        let words = warning.split_whitespace();
        words.filter(|word| !word.contains(char::is_numeric)).for_each(|word| word.hash(&mut kind));
        if self.0.len() >= MOST_KINDS {
            self.0.clear();
        }
        let (times, last) = self.0.entry(kind.finish()).or_insert((0, now));
        *times = if now.duration_since(*last) > FORGOTTEN_AFTER { 1 } else { *times + 1 };
        *last = now;
        match *times {
            ..=ALL_LOGGED => Seen::Seldom,
            times if times.is_power_of_two() => Seen::Often(times),
            _ => Seen::TooOften,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_thins_out_and_hides_no_other_warning() {
        let (mut repeats, now) = (Repeats::default(), Instant::now());
        let flood = (0..100_000).map(|n| repeats.count(&format!("no answer after {n}ms"), now));
        let logged: Vec<_> = flood.filter(|seen| *seen != Seen::TooOften).collect();
        assert_eq!((logged.len(), logged.last()), (21, Some(&Seen::Often(65_536))));
        assert_eq!(repeats.count("the disk is full", now), Seen::Seldom);
        assert_eq!(repeats.count("no answer after 1ms", now + FORGOTTEN_AFTER * 2), Seen::Seldom);
    }
}
