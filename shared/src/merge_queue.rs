//! An attempt's next move in the merge queue. Each checks its own merge, on top of the merges ahead
//! of it as if they will pass, and moves the branch once it is first.

use crate::id::ObjectId;

/// From this return on, the task keeps the head of the queue, so that nothing overtakes it again.
const HOLDS_FROM: u32 = 2;

/// What an attempt's merge would be built on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Footing {
    /// No merge that may pass is ahead. `is_first` if no other attempt is, either.
    Branch { is_first: bool },
    /// The merge of the nearest attempt ahead.
    Candidate(ObjectId),
    /// That is not made yet, or enough checks are running.
    NotYet,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Move {
    Try,
    Wait,
    /// Move the branch to the merge.
    Advance,
    SendBack,
}

/// What becomes of work that cannot be merged at the head of the queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    GoesBack { keeps_place: bool },
    Fails,
}

/// `hopeful` counts those `ahead` whose merge has not failed, and `nearest` is the last one's merge.
pub fn footing(
    ahead: u32,
    hopeful: u32,
    nearest: Option<&ObjectId>,
    checks_at_once: u32,
) -> Footing {
    match nearest {
        _ if hopeful == 0 => Footing::Branch { is_first: ahead == 0 },
        Some(candidate) if hopeful < checks_at_once => Footing::Candidate(candidate.clone()),
        _ => Footing::NotYet,
    }
}

/// `tried` is what the last merge was built on, and whether it passed.
pub fn next_move(onto: &ObjectId, is_first: bool, tried: Option<(&ObjectId, bool)>) -> Move {
    match tried.filter(|(then, _)| *then == onto) {
        None => Move::Try,
        Some(_) if !is_first => Move::Wait,
        Some((_, true)) => Move::Advance,
        Some((_, false)) => Move::SendBack,
    }
}

/// `returns` includes this one. `had_it_all` says that the branch has nothing that the work lacked.
pub fn refusal(returns: u32, rounds: u32, has_agent: bool, had_it_all: bool) -> Refusal {
    match returns > rounds || (had_it_all && !has_agent) {
        true => Refusal::Fails,
        false => Refusal::GoesBack { keeps_place: returns >= HOLDS_FROM.min(rounds) },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(name: &str) -> ObjectId {
        ObjectId(name.into())
    }

    #[test]
    fn a_merge_is_built_on_the_nearest_that_may_pass() {
        let cases = [
            (0, 0, None, Footing::Branch { is_first: true }),
            (2, 0, None, Footing::Branch { is_first: false }),
            (1, 1, None, Footing::NotYet),
            (3, 2, Some(id("m")), Footing::Candidate(id("m"))),
            (3, 3, Some(id("m")), Footing::NotYet),
        ];
        for (ahead, hopeful, nearest, expected) in cases {
            assert_eq!(footing(ahead, hopeful, nearest.as_ref(), 3), expected, "{ahead} {hopeful}");
        }
    }

    #[test]
    fn only_the_first_acts_and_only_on_a_merge_with_what_is_there_now() {
        let (now, old) = (id("now"), id("old"));
        let cases = [
            (true, None, Move::Try),
            (true, Some((&old, true)), Move::Try),
            (true, Some((&old, false)), Move::Try),
            (false, Some((&now, true)), Move::Wait),
            (false, Some((&now, false)), Move::Wait),
            (true, Some((&now, true)), Move::Advance),
            (true, Some((&now, false)), Move::SendBack),
        ];
        for (is_first, tried, expected) in cases {
            assert_eq!(next_move(&now, is_first, tried), expected, "{is_first} {tried:?}");
        }
    }

    #[test]
    fn refused_work_goes_back_while_that_can_help() {
        let back = |keeps_place| Refusal::GoesBack { keeps_place };
        let cases = [
            ((1, 3, true, false), back(false)),
            ((2, 3, true, false), back(true)),
            ((1, 1, true, false), back(true)),
            ((4, 3, true, false), Refusal::Fails),
            ((1, 3, true, true), back(false)),
            ((1, 3, false, false), back(false)),
            ((1, 3, false, true), Refusal::Fails),
        ];
        for (case @ (returns, rounds, has_agent, had_it_all), expected) in cases {
            assert_eq!(refusal(returns, rounds, has_agent, had_it_all), expected, "{case:?}");
        }
    }
}
