//! Why an attempt did not complete, who is to blame, and what that means for its task.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::budget::Cap;
use crate::error::{Error, Kind};
use crate::retry::RetryPolicy;
use crate::state::BlockedReason;

/// How long a run that watches waits before it tries again what only a person can mend.
const PERSON_RETRY: Duration = Duration::from_mins(5);

#[derive(Debug, Clone, PartialEq)]
pub struct Fault {
    pub blame: Blame,
    /// For people. No code reads it.
    pub cause: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Blame {
    /// Only this uses a retry.
    Task,
    Account(AccountFault),
    Machine(MachineFault),
    User(UserFault),
}

/// The model's API or GitHub says no.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum AccountFault {
    /// No other agent on this machine would do better during `hold`. The task goes on after `wait`.
    Refused { hold: HoldFor, wait: Duration },
    /// GitHub will not take the verified work.
    DeliveryRefused,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum MachineFault {
    /// The task goes on after this wait.
    Interrupted(Duration),
    /// The client is missing, or cannot work.
    NoClient,
    /// The task is another supervisor's now.
    LeaseLost,
}

/// The user asked for it, or alone can mend it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum UserFault {
    /// In the task or the config.
    Mistake,
    Blocked(BlockedReason),
    CapReached(Cap),
    Cancelled,
    RunStopped,
}

/// How long a machine's agents wait.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum HoldFor {
    /// Until a time that the API named, and at least this long, in case that time is wrong.
    Reset(DateTime<Utc>, Duration),
    Backoff(Duration),
    /// Until somebody starts a run or resumes, or else a watching run tries again after this long.
    Person(Duration),
}

/// What becomes of a task whose attempt did not complete.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Consequence {
    /// It uses a retry, after this wait.
    Retry(Duration),
    Fail,
    Block(BlockedReason),
    /// Its work is done and may not be handed over. It goes on from there when the user retries it.
    HoldDelivery,
    /// It goes on after this wait.
    Resume(Duration),
    /// The user has decided that already.
    Cancel,
}

impl Fault {
    pub fn new(blame: Blame, cause: impl ToString) -> Self {
        Self { blame, cause: cause.to_string() }
    }

    pub fn of_task(cause: impl ToString) -> Self {
        Self::new(Blame::Task, cause)
    }

    pub fn of_user(fault: UserFault, cause: impl ToString) -> Self {
        Self::new(Blame::User(fault), cause)
    }

    pub fn mistake(cause: impl ToString) -> Self {
        Self::of_user(UserFault::Mistake, cause)
    }

    pub fn blocked(reason: BlockedReason, cause: impl ToString) -> Self {
        Self::of_user(UserFault::Blocked(reason), cause)
    }

    /// `key` names the task that the cap stopped.
    pub fn capped(cap: Cap, key: &str) -> Self {
        Self::of_user(UserFault::CapReached(cap), cap.explain(key))
    }

    pub fn interrupted(cause: impl ToString, wait: Duration) -> Self {
        Self::new(Blame::Machine(MachineFault::Interrupted(wait)), cause)
    }

    pub fn keeper_lost() -> Self {
        Self::interrupted("its processes were ended from outside", Duration::ZERO)
    }

    pub fn lease_lost() -> Self {
        Self::new(Blame::Machine(MachineFault::LeaseLost), "its lease was lost")
    }

    pub fn refused(cause: impl ToString, hold: HoldFor, wait: Duration) -> Self {
        Self::new(Blame::Account(AccountFault::Refused { hold, wait }), cause)
    }

    /// There is no login, or no credit.
    pub fn unpaid(cause: impl ToString) -> Self {
        Self::refused(cause, HoldFor::Person(PERSON_RETRY), Duration::ZERO)
    }

    pub fn is_tasks(&self) -> bool {
        self.blame == Blame::Task
    }

    pub fn is_users(&self) -> bool {
        matches!(self.blame, Blame::User(_))
    }

    pub fn is_lease_lost(&self) -> bool {
        self.blame == Blame::Machine(MachineFault::LeaseLost)
    }

    pub fn cap(&self) -> Option<Cap> {
        match self.blame {
            Blame::User(UserFault::CapReached(cap)) => Some(cap),
            _ => None,
        }
    }

    /// How long no agent should start on this machine.
    pub fn hold(&self) -> Option<HoldFor> {
        match self.blame {
            Blame::Account(AccountFault::Refused { hold, .. }) => Some(hold),
            Blame::Machine(MachineFault::NoClient) => Some(HoldFor::Person(PERSON_RETRY)),
            _ => None,
        }
    }

    /// `None` if that is for another supervisor to say.
    pub fn consequence(&self, policy: RetryPolicy, retries_used: u32) -> Option<Consequence> {
        Some(match self.blame {
            Blame::Task => {
                policy.next_delay(retries_used).map_or(Consequence::Fail, Consequence::Retry)
            }
            Blame::Account(AccountFault::Refused { wait, .. })
            | Blame::Machine(MachineFault::Interrupted(wait)) => Consequence::Resume(wait),
            Blame::Account(AccountFault::DeliveryRefused) => Consequence::HoldDelivery,
            Blame::Machine(MachineFault::NoClient) | Blame::User(UserFault::RunStopped) => {
                Consequence::Resume(Duration::ZERO)
            }
            Blame::Machine(MachineFault::LeaseLost) => return None,
            Blame::User(UserFault::Mistake) => Consequence::Fail,
            Blame::User(UserFault::Blocked(reason)) => Consequence::Block(reason),
            Blame::User(UserFault::CapReached(_)) => Consequence::Block(BlockedReason::Budget),
            Blame::User(UserFault::Cancelled) => Consequence::Cancel,
        })
    }
}

/// An error's kind is given where it arises, and decides the blame.
impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error.kind {
            Kind::Unreachable => Self::interrupted(error.message, Duration::ZERO),
            Kind::Transient => Self::interrupted(error.message, Duration::from_secs(1)),
            Kind::Input | Kind::Failed => Self::of_task(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Consequence::*;
    use super::*;
    use crate::money::Usd;

    #[test]
    fn only_the_tasks_own_fault_uses_a_retry() {
        let (second, now) = (Duration::from_secs(1), Resume(Duration::ZERO));
        let unreachable = Error { kind: Kind::Unreachable, ..Error::input("") };
        let of = |blame| Fault::new(blame, "");
        let cases = [
            (Fault::of_task(""), 0, Some(Retry(Duration::from_secs(5)))),
            (Fault::of_task(""), 3, Some(Fail)),
            (Error::failed("").into(), 0, Some(Retry(Duration::from_secs(5)))),
            (Error::transient("").into(), 3, Some(Resume(second))),
            (unreachable.into(), 3, Some(now)),
            (Fault::refused("", HoldFor::Backoff(second), second), 3, Some(Resume(second))),
            (Fault::unpaid(""), 3, Some(now)),
            (of(Blame::Account(AccountFault::DeliveryRefused)), 0, Some(HoldDelivery)),
            (of(Blame::Machine(MachineFault::NoClient)), 3, Some(now)),
            (Fault::keeper_lost(), 3, Some(now)),
            (Fault::lease_lost(), 0, None),
            (Fault::mistake(""), 0, Some(Fail)),
            (Fault::blocked(BlockedReason::Conflict, ""), 0, Some(Block(BlockedReason::Conflict))),
            (Fault::capped(Cap::Run(Usd::ZERO), "a"), 0, Some(Block(BlockedReason::Budget))),
            (Fault::of_user(UserFault::Cancelled, ""), 0, Some(Cancel)),
            (Fault::of_user(UserFault::RunStopped, ""), 3, Some(now)),
        ];
        for (fault, used, expected) in cases {
            assert_eq!(fault.consequence(RetryPolicy::default(), used), expected, "{fault:?}");
        }
    }

    #[test]
    fn what_every_agent_would_meet_holds_them_all() {
        let no_client = Fault::new(Blame::Machine(MachineFault::NoClient), "");
        let holds = [Fault::unpaid(""), no_client, Fault::keeper_lost(), Fault::of_task("")];
        let person = Some(HoldFor::Person(PERSON_RETRY));
        assert_eq!(holds.map(|fault| fault.hold()), [person, person, None, None]);
    }
}
