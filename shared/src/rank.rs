//! Which ready task goes first.

use std::time::Duration;

use crate::graph::dependencies_first;
use crate::task::Priority;

const HOUR: Duration = Duration::from_hours(1);

/// What a task takes over from those that wait for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rank {
    pub priority: Priority,
    /// The longest chain of work.
    pub chain: Duration,
}

/// Each task's rank with its own duration in it. `behind` has its own priority, and whatever is known
/// of dependents that are not in the list.
pub fn ranks(
    mut behind: Vec<Rank>,
    durations: &[Duration],
    dependencies: &[Vec<usize>],
) -> Vec<Rank> {
    // Only SQL can make a cycle, and then any order will do.
    let order = dependencies_first(dependencies).unwrap_or_else(|_| (0..behind.len()).collect());
    for at in order.into_iter().rev() {
        behind[at].chain = behind[at].chain.saturating_add(durations[at]);
        let Rank { priority, chain } = behind[at];
        for &needed in &dependencies[at] {
            behind[needed] = Rank {
                priority: priority.max(behind[needed].priority),
                chain: chain.max(behind[needed].chain),
            };
        }
    }
    behind
}

/// The trigger `keep_score` says the same, and is the one that decides. This one is for forecasts.
pub fn score(priority: Priority, until_deadline: Option<Duration>, ready_for: Duration) -> u64 {
    let base = match priority {
        Priority::Critical => 100,
        Priority::High => 75,
        Priority::Medium => 50,
        Priority::Low => 25,
    };
    let deadline = match until_deadline {
        Some(left) if left < HOUR => 50,
        Some(left) if left < 4 * HOUR => 25,
        _ => 0,
    };
    base + deadline + 10 * (ready_for.as_secs() / HOUR.as_secs())
}

#[cfg(test)]
mod tests {
    use Priority::*;

    use super::*;

    #[test]
    fn priority_and_the_longest_chain_pass_down_every_path() {
        let own =
            [Low, Low, Medium, Critical].map(|priority| Rank { priority, chain: Duration::ZERO });
        let ranked = ranks(
            own.to_vec(),
            &[1, 2, 9, 4].map(Duration::from_secs),
            &[vec![], vec![0], vec![0], vec![1]],
        );
        let ranked: Vec<_> =
            ranked.iter().map(|rank| (rank.priority, rank.chain.as_secs())).collect();
        assert_eq!(ranked, [(Critical, 10), (Critical, 6), (Medium, 9), (Critical, 4)]);
    }
}
