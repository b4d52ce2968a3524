//! Words for what keeps ready tasks from starting. A run and `status` both use them.

use chrono::{DateTime, Utc};
use sentra_os::local_time;
use sentra_shared::text::one_line;
use sentra_store::{Dispatch, Hold, Machine, Tied};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Wait {
    pub kind: WaitKind,
    pub what: String,
    pub until: Option<DateTime<Utc>>,
    pub machine: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WaitKind {
    Paused,
    Breaker,
    /// Or an outage of the API.
    UsageLimit,
    /// Or empty credit.
    Login,
    Draining,
    Shortage,
    RateLimit,
    Reserved,
    Machine,
}

impl Wait {
    pub fn open(kind: WaitKind, what: String) -> Self {
        Self { kind, what, until: None, machine: None }
    }

    pub fn words(&self) -> String {
        self.until.map_or(self.what.clone(), |until| {
            format!("{}; waiting until {}", self.what, local_time::date_and_clock(until))
        })
    }
}

pub fn of_project(dispatch: &Dispatch) -> Vec<Wait> {
    let paused = dispatch.paused.then(|| {
        Wait::open(WaitKind::Paused, "paused: no task starts until `sentra resume`".to_owned())
    });
    let breaker = dispatch.breaker_until.map(|until| match until > dispatch.now {
        true => Wait {
            until: Some(until),
            ..Wait::open(
                WaitKind::Breaker,
                "the circuit breaker is open, after too many failed attempts in a row".to_owned(),
            )
        },
        false => Wait::open(
            WaitKind::Breaker,
            "the circuit breaker lets one task try; if it completes, the others start".to_owned(),
        ),
    });
    paused.into_iter().chain(breaker).collect()
}

pub fn of_this_machine(dispatch: &Dispatch, shortage: Option<&str>) -> Vec<Wait> {
    let hold = dispatch
        .hold
        .as_ref()
        .map(|Hold { cause, until, needs_person }| held(cause, Some(*until), *needs_person));
    machine_waits(dispatch.draining, shortage, hold)
}

pub fn of_machine(machine: &Machine) -> Vec<Wait> {
    let hold = machine
        .hold_cause
        .as_ref()
        .map(|cause| held(cause, machine.hold_until, machine.hold_needs_person));
    let limited = machine.agent_limit.map(|limit| {
        Wait::open(
            WaitKind::RateLimit,
            format!("the API refuses requests, so the number of agents is held to {limit}"),
        )
    });
    machine_waits(machine.draining, machine.shortage.as_deref(), hold)
        .into_iter()
        .chain(limited)
        .collect()
}

fn machine_waits(draining: bool, shortage: Option<&str>, hold: Option<Wait>) -> Vec<Wait> {
    let draining = draining.then(|| {
        Wait::open(
            WaitKind::Draining,
            "draining: no task starts until `sentra machines undrain`".to_owned(),
        )
    });
    let shortage = shortage
        .map(|shortage| Wait::open(WaitKind::Shortage, format!("no task starts while {shortage}")));
    [draining, shortage, hold].into_iter().flatten().collect()
}

fn held(cause: &str, until: Option<DateTime<Utc>>, needs_person: bool) -> Wait {
    let sentences: Vec<_> = cause.lines().map(|line| line.trim_end_matches('.')).collect();
    let cause = one_line(&sentences.join(". "), 300);
    match needs_person {
        true => Wait::open(
            WaitKind::Login,
            format!(
                "no agent starts until you mend this: {cause}. Then use `sentra resume`, or start a new run"
            ),
        ),
        false => {
            Wait { until, ..Wait::open(WaitKind::UsageLimit, format!("no agent starts: {cause}")) }
        }
    }
}

pub fn of_tied_task(task: &Tied) -> Wait {
    let names = |machines: &[String]| one_line(&machines.join(" and "), 200);
    Wait::open(
        WaitKind::Machine,
        match (&task.pinned_to, &task.work_is_on[..]) {
            (Some(machine), []) => {
                format!("{} waits for the machine {}", task.key, one_line(machine, 100))
            }
            (_, machines) => format!(
                "{} needs work that is only on {}; set cluster.remote to share work between machines",
                task.key,
                names(machines)
            ),
        },
    )
}
