use super::Verdict::{Capped, UnknownCost, Wait};
use super::*;
use crate::budget::Budget;

const START: Verdict = Verdict::Start { reserved_until: None };
const USUAL_COST: i64 = 3;

fn usd(dollars: i64) -> Usd {
    Usd(dollars.into())
}

fn until(dollars: i64) -> Verdict {
    Verdict::Start { reserved_until: Some(usd(dollars)) }
}

fn open() -> Limits {
    Limits { max_parallel: 9, ..Limits::default() }
}

fn month(spent: i64, limit: i64) -> Limits {
    let budget = Some(Budget { limit: usd(limit), alert_percent: 80.into() });
    Limits { standing: Standing { spent: usd(spent), budget, ..Standing::default() }, ..open() }
}

fn allowance(left: i64) -> Option<Allowance> {
    Some(Allowance { limit: usd(50), left: usd(left) })
}

fn one_agent_with(dollars: i64) -> Reserved {
    Reserved { amount: usd(dollars), agents: 1 }
}

fn command() -> Candidate {
    Candidate::default()
}

fn agent() -> Candidate {
    Candidate { needs_claude: true, ..command() }
}

fn budgeted(spent: i64, budget: i64) -> Candidate {
    Candidate { spent: usd(spent), budget: Some(usd(budget)), ..agent() }
}

fn other() -> Candidate {
    Candidate { other_agent: Some("aider".into()), ..command() }
}

fn locking(locks: &[&str]) -> Candidate {
    Candidate { locks: locks.iter().map(|&lock| lock.into()).collect(), ..command() }
}

fn queued(queue: &str) -> Candidate {
    Candidate { queue: Some(queue.into()), ..command() }
}

fn unknown() -> Verdict {
    UnknownCost("aider".into())
}

/// Offers the tasks in order, as the store does.
#[track_caller]
fn check<const N: usize>(limits: Limits, offers: [(Candidate, Verdict); N]) {
    let mut admission = Admission::new(limits);
    for (at, (task, expected)) in offers.into_iter().enumerate() {
        let cost = if admission.needs_usual_cost(&task) { usd(USUAL_COST) } else { Usd::ZERO };
        assert_eq!(admission.judge(&task, cost), expected, "offer {at}");
    }
}

#[test]
fn slots_are_what_running_attempts_a_pause_and_the_breaker_leave() {
    check(
        Limits { running: 7, ..open() },
        [(command(), START), (agent(), until(0)), (command(), Wait)],
    );
    check(Limits { running: 12, ..open() }, [(command(), Wait)]);
    check(Limits { task_room: Some(0), ..open() }, [(command(), Wait)]);
    check(Limits { task_room: Some(1), ..open() }, [(command(), START), (command(), Wait)]);
}

#[test]
fn what_holds_agents_back_lets_commands_pass() {
    check(
        Limits { agent_room: Some(1), ..open() },
        [(agent(), until(0)), (agent(), Wait), (command(), START)],
    );
    check(Limits { agents_are_held: true, ..open() }, [(agent(), Wait), (command(), START)]);
}

#[test]
fn a_task_takes_all_its_locks_or_none() {
    check(
        open(),
        [(locking(&["a"]), START), (locking(&["b", "a"]), Wait), (locking(&["b"]), START)],
    );
    let locked_agent = Candidate { needs_claude: true, ..locking(&["a"]) };
    check(
        Limits { agents_are_held: true, ..open() },
        [(locked_agent, Wait), (locking(&["a"]), START)],
    );
}

#[test]
fn a_queue_starts_no_more_than_its_capacity() {
    let limits = Limits { queues: [("slow".into(), 1)].into(), ..open() };
    check(limits, [(queued("slow"), START), (queued("slow"), Wait), (queued("any"), START)]);
}

#[test]
fn running_attempts_keep_what_they_hold() {
    let queues = [("full".into(), 1), ("roomy".into(), 2)].into();
    let mut admission = Admission::new(Limits { queues, ..open() });
    for queue in ["full", "full", "roomy"] {
        admission.hold(Some(queue), &[]);
    }
    admission.hold(None, &["a".into()]);
    assert_eq!(admission.full_queues(), ["full"]);
    let verdicts = [locking(&["a"]), queued("full"), queued("roomy")]
        .map(|task| admission.judge(&task, Usd::ZERO));
    assert_eq!(verdicts, [Wait, Wait, START]);
}

#[test]
fn an_agent_reserves_the_rest_of_its_budget_or_else_the_usual_cost() {
    let retried = Candidate { spent: usd(2), ..agent() };
    check(
        month(0, 10),
        [(retried, until(5)), (budgeted(4, 8), until(8)), (agent(), until(3)), (agent(), Wait)],
    );
}

#[test]
fn a_dear_task_starts_alone_and_no_cheaper_agent_passes_it() {
    check(month(9, 10), [(budgeted(0, 50), until(50)), (budgeted(0, 1), Wait)]);
    let busy = Limits { reserved_in_project: one_agent_with(4), ..month(0, 10) };
    check(busy, [(budgeted(0, 7), Wait), (budgeted(0, 1), Wait), (command(), START)]);
}

#[test]
fn a_run_counts_only_its_own_reservations_and_the_tighter_cap_decides() {
    let run = || Limits { allowance: allowance(5), ..month(0, 100) };
    check(
        Limits { reserved_in_project: one_agent_with(4), ..run() },
        [(agent(), until(3)), (agent(), Wait)],
    );
    check(Limits { reserved_in_run: one_agent_with(4), ..run() }, [(agent(), Wait)]);
    check(Limits { reserved_in_project: one_agent_with(98), ..run() }, [(agent(), Wait)]);
}

#[test]
fn a_task_is_blocked_exactly_at_its_own_budget() {
    check(open(), [(budgeted(5, 5), Capped(Cap::Task(usd(5)))), (budgeted(4, 5), until(5))]);
}

#[test]
fn another_agent_works_under_no_budget_unless_it_is_allowed() {
    check(open(), [(other(), START), (Candidate { budget: Some(usd(1)), ..other() }, unknown())]);
    check(month(0, 10), [(other(), unknown())]);
    check(Limits { allowance: allowance(5), ..open() }, [(other(), unknown())]);
    let reviewed = Candidate { needs_claude: true, ..other() };
    check(
        Limits { uncapped_agents: vec!["aider".into()], ..month(0, 10) },
        [(other(), START), (reviewed, until(3))],
    );
}

#[test]
fn a_spent_month_comes_before_a_spent_run() {
    let cases = [
        (9, 1, None),
        (10, 1, Some(Cap::Month(usd(10)))),
        (9, 0, Some(Cap::Run(usd(50)))),
        (10, 0, Some(Cap::Month(usd(10)))),
    ];
    for (spent, left, cap) in cases {
        assert_eq!(Limits { allowance: allowance(left), ..month(spent, 10) }.reached_cap(), cap);
    }
}

#[test]
fn a_runs_own_budget_blocks_nothing_that_another_run_could_take() {
    // The month's spending, what the run has left, and whether there is another.
    let cases = [
        (9, Some(0), true, Some(LeftToOthers::Agents(Cap::Run(usd(50))))),
        (9, Some(1), true, Some(LeftToOthers::UnknownCosts)),
        (9, Some(0), false, None),
        (10, Some(0), true, None),
        (9, None, true, None),
    ];
    for (spent, left, has_other_runs, expected) in cases {
        let allowance = left.and_then(allowance);
        let limits = Limits { allowance, has_other_runs, ..month(spent, 10) };
        assert_eq!(limits.left_to_others(), expected, "{spent} {left:?} {has_other_runs}");
    }
}
