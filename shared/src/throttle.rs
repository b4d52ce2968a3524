//! How many agents to run while the API refuses some: half as many at once, then one more at a time.

use std::time::Duration;

/// Agents that were refused together count as one refusal, and the limit climbs no faster.
const STEP: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_mins(5);

/// Times are durations since any fixed moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Throttle {
    pub limit: Option<u32>,
    /// Refusals with no successful call between.
    pub refusals: u32,
    lowered_at: Option<Duration>,
    changed_at: Duration,
}

impl Throttle {
    pub fn refused(&mut self, agents_running: u32, now: Duration) {
        if self.lowered_at.is_none_or(|at| now >= at + STEP) {
            let limit = Some((self.limit.unwrap_or(u32::MAX).min(agents_running) / 2).max(1));
            *self = Self {
                limit,
                refusals: self.refusals.saturating_add(1),
                lowered_at: Some(now),
                changed_at: now,
            };
        }
    }

    /// A call went through. `most` is the limit that applies anyway. True if this one rose.
    pub fn succeeded(&mut self, most: u32, now: Duration) -> bool {
        self.refusals = 0;
        let rises = self.limit.is_some() && now >= self.changed_at + STEP;
        if rises {
            self.rise(most, now);
        }
        rises
    }

    pub fn rise(&mut self, most: u32, now: Duration) {
        self.limit = self.limit.map(|limit| limit + 1).filter(|&limit| limit < most);
        self.changed_at = now;
    }
}

/// The wait after this many earlier refusals in a row.
pub fn backoff(first: Duration, refusals: u32) -> Duration {
    first.max(Duration::from_secs(1)).saturating_mul(1 << refusals.min(10)).min(LONGEST_WAIT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_halves_the_limit_once_and_it_climbs_back() {
        let (mut throttle, at) = (Throttle::default(), Duration::from_secs);
        (0..3).for_each(|second| throttle.refused(8, at(second)));
        assert_eq!(throttle.limit, Some(4));
        throttle.refused(8, at(5));
        let limits =
            [6, 10, 11, 15].map(|second| (throttle.succeeded(4, at(second)), throttle.limit).1);
        assert_eq!(limits, [Some(2), Some(3), Some(3), None]);
    }

    #[test]
    fn waits_double_up_to_five_minutes() {
        assert_eq!(
            [0, 2, 99].map(|refusals| backoff(Duration::from_secs(5), refusals).as_secs()),
            [5, 20, 300]
        );
    }
}
