//! When a failed task is tried again.

use std::time::Duration;

const LONGEST_DELAY: Duration = Duration::from_hours(24);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RetryPolicy {
    pub max_retries: u32,
    pub delay: Duration,
    pub factor: f64,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self { max_retries: 3, delay: Duration::from_secs(5), factor: 1.5 }
    }
}

impl RetryPolicy {
    /// The wait before the next try, or `None` when the retries are used up.
    pub fn next_delay(&self, retries_used: u32) -> Option<Duration> {
        (retries_used < self.max_retries).then(|| {
            let growth = self.factor.powf(f64::from(retries_used)).min(f64::MAX);
            Duration::try_from_secs_f64(self.delay.as_secs_f64() * growth)
                .map_or(LONGEST_DELAY, |delay| delay.min(LONGEST_DELAY))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_grow_until_the_retries_are_used() {
        let delays =
            [0, 1, 2, 3].map(|used| RetryPolicy::default().next_delay(used).map(|d| d.as_millis()));
        assert_eq!(delays, [Some(5000), Some(7500), Some(11250), None]);
    }

    #[test]
    fn a_huge_delay_is_capped() {
        let policy = RetryPolicy { max_retries: u32::MAX, factor: 100.0, ..RetryPolicy::default() };
        assert_eq!(policy.next_delay(900), Some(LONGEST_DELAY));
    }
}
