//! An attempt's time limit, which stands still while it waits for a background command or to be delivered.

use std::time::Duration;

/// Times count from the attempt's start.
#[derive(Debug, Clone, Copy, Default)]
pub struct TimeLimit {
    paused_for: Duration,
    paused_since: Option<Duration>,
}

impl TimeLimit {
    pub fn pause(&mut self, now: Duration) {
        self.paused_since.get_or_insert(now);
    }

    pub fn resume(&mut self, now: Duration) {
        self.paused_for += now.saturating_sub(self.paused_since.take().unwrap_or(now));
    }

    /// `None` once `limit` is passed.
    pub fn left(&self, limit: Duration, now: Duration) -> Option<Duration> {
        limit.saturating_add(self.paused_for).checked_sub(self.paused_since.unwrap_or(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_in_a_pause_does_not_count() {
        let seconds = Duration::from_secs;
        // The times at which it pauses and resumes, in turn.
        let cases: [(&[u64], u64, Option<u64>); 6] = [
            (&[], 4, Some(6)),
            (&[], 11, None),
            (&[4], 500, Some(6)),
            (&[4, 100], 101, Some(5)),
            (&[4, 100, 102, 200], 203, Some(1)),
            (&[4, 100], 107, None),
        ];
        for (switches, now, left) in cases {
            let mut clock = TimeLimit::default();
            for pair in switches.chunks(2) {
                clock.pause(seconds(pair[0]));
                pair.get(1).into_iter().for_each(|&at| clock.resume(seconds(at)));
            }
            assert_eq!(clock.left(seconds(10), seconds(now)), left.map(seconds), "{switches:?}");
        }
    }
}
