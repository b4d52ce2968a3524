//! Dependency graphs. Nothing here recurses, so a chain may be any length.

/// Orders nodes `0..n` so that each comes after its dependencies.
///
/// The error is one cycle: each node in it depends on the next, and the last on the first.
pub fn dependencies_first(dependencies: &[Vec<usize>]) -> Result<Vec<usize>, Vec<usize>> {
    #[derive(Clone, Copy, PartialEq)]
    enum Mark {
        New,
        OnPath,
        Done,
    }
    let mut marks = vec![Mark::New; dependencies.len()];
    let mut order = Vec::with_capacity(dependencies.len());
    for root in 0..dependencies.len() {
        if marks[root] != Mark::New {
            continue;
        }
        marks[root] = Mark::OnPath;
        let mut path = vec![(root, dependencies[root].iter())];
        while let Some((node, rest)) = path.last_mut() {
            match rest.next().map(|&next| (next, marks[next])) {
                Some((_, Mark::Done)) => {}
                Some((next, Mark::New)) => {
                    marks[next] = Mark::OnPath;
                    path.push((next, dependencies[next].iter()));
                }
                Some((next, Mark::OnPath)) => {
                    return Err(path
                        .iter()
                        .map(|step| step.0)
                        .skip_while(|&n| n != next)
                        .collect());
                }
                None => {
                    marks[*node] = Mark::Done;
                    order.push(*node);
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_very_long_chain_is_ordered() {
        let chain: Vec<_> =
            (1..=100_000).map(|n| if n < 100_000 { vec![n] } else { vec![] }).collect();
        assert_eq!(dependencies_first(&chain).unwrap()[0], 99_999);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn gives_a_true_order_or_a_true_cycle(graph in prop::collection::vec(prop::collection::vec(0..6usize, 0..2), 6)) {
            match dependencies_first(&graph) {
                Ok(order) => {
                    prop_assert_eq!(order.len(), graph.len());
                    for (at, node) in order.iter().enumerate() {
                        prop_assert!(graph[*node].iter().all(|needed| order[..at].contains(needed)));
                    }
                }
                Err(cycle) => {
                    prop_assert!(!cycle.is_empty());
                    for (at, node) in cycle.iter().enumerate() {
                        prop_assert!(graph[*node].contains(&cycle[(at + 1) % cycle.len()]));
                    }
                }
            }
        }
    }
}
