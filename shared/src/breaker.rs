//! The circuit breaker, which keeps one broken thing from failing every task in turn.

use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Policy {
    /// This many failed attempts in a row open it.
    pub failures: u32,
    pub cooldown: Duration,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Breaker {
    pub failures: u32,
    pub is_open: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// A cooldown begins.
    Opened,
    Closed,
}

impl Default for Policy {
    fn default() -> Self {
        Self { failures: 5, cooldown: Duration::from_mins(1) }
    }
}

impl Breaker {
    pub fn succeeded(&mut self) -> Option<Change> {
        std::mem::take(self).is_open.then_some(Change::Closed)
    }

    /// An attempt that began before it opened does not prolong the cooldown; the probe does.
    pub fn failed(&mut self, was_probe: bool, policy: Policy) -> Option<Change> {
        self.failures = self.failures.saturating_add(1);
        let opens = if self.is_open { was_probe } else { self.failures >= policy.failures };
        self.is_open |= opens;
        opens.then_some(Change::Opened)
    }

    /// How many attempts may start. `None` for any number.
    pub fn room(self, has_cooled: bool, is_probing: bool) -> Option<u32> {
        self.is_open.then_some(u32::from(has_cooled && !is_probing))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn it_is_open_exactly_after_enough_failures_in_a_row(
            ends in prop::collection::vec((prop::bool::weighted(0.8), any::<bool>()), 0..40),
            failures in 1..7u32,
        ) {
            let (policy, mut breaker) = (Policy { failures, ..Policy::default() }, Breaker::default());
            for (at, &(failed, was_probe)) in ends.iter().enumerate() {
                let was_open = breaker.is_open;
                let change = if failed { breaker.failed(was_probe, policy) } else { breaker.succeeded() };
                let in_a_row = ends[..=at].iter().rev().take_while(|end| end.0).count() as u32;
                prop_assert_eq!(breaker.is_open, in_a_row >= failures);
                prop_assert_eq!(change == Some(Change::Closed), was_open && !failed);
                prop_assert_eq!(change == Some(Change::Opened), breaker.is_open && (!was_open || was_probe));
                let rooms = [(false, false), (true, true), (true, false)].map(|(cooled, probing)| breaker.room(cooled, probing));
                prop_assert_eq!(rooms, if breaker.is_open { [Some(0), Some(0), Some(1)] } else { [None; 3] });
            }
        }
    }
}
