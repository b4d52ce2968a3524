//! When tasks would start and end, were each to take as long as expected.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use rust_decimal::Decimal;

use crate::task::Priority;

pub struct Job {
    pub priority: Priority,
    pub duration: Duration,
    /// Places in the same list.
    pub dependencies: Vec<usize>,
}

/// Each job's place in `jobs` and its start, in the order that the scheduler would take them.
pub fn starts(jobs: &[Job], slots: usize) -> Vec<(usize, Duration)> {
    let mut dependents = vec![Vec::new(); jobs.len()];
    for (at, job) in jobs.iter().enumerate() {
        job.dependencies.iter().for_each(|&needed| dependents[needed].push(at));
    }
    let mut waits_for: Vec<_> = jobs.iter().map(|job| job.dependencies.len()).collect();
    let rank = |at: usize| (jobs[at].priority, Reverse(at));
    let mut ready: BinaryHeap<_> =
        (0..jobs.len()).filter(|&at| waits_for[at] == 0).map(rank).collect();
    let (mut running, mut starts, mut now) = (BinaryHeap::new(), Vec::new(), Duration::ZERO);
    loop {
        while running.len() < slots
            && let Some((_, Reverse(at))) = ready.pop()
        {
            starts.push((at, now));
            running.push(Reverse((now.saturating_add(jobs[at].duration), at)));
        }
        let Some(Reverse((end, ended))) = running.pop() else { return starts };
        now = end;
        for &dependent in &dependents[ended] {
            waits_for[dependent] -= 1;
            if waits_for[dependent] == 0 {
                ready.push(rank(dependent));
            }
        }
    }
}

pub fn median(mut values: Vec<Decimal>) -> Option<Decimal> {
    values.sort();
    let (low, high) =
        (values.get(values.len().checked_sub(1)? / 2)?, values.get(values.len() / 2)?);
    Some((low + high) / Decimal::TWO)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_dependencies_and_priority_shape_the_plan() {
        let job = |priority, seconds, dependencies: &[usize]| Job {
            priority,
            duration: Duration::from_secs(seconds),
            dependencies: dependencies.to_vec(),
        };
        let jobs = [
            job(Priority::Low, 1, &[]),
            job(Priority::Medium, 2, &[]),
            job(Priority::Medium, 9, &[]),
            job(Priority::High, 3, &[1]),
        ];
        let plan: Vec<_> =
            starts(&jobs, 2).into_iter().map(|(at, start)| (at, start.as_secs())).collect();
        assert_eq!(plan, [(1, 0), (2, 0), (3, 2), (0, 5)]);
    }
}
