//! Why an attempt did not complete, who is to blame, and what that means for its task.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::budget::Cap;
use crate::error::{Error, Kind};
use crate::retry::RetryPolicy;
use crate::state::BlockedReason;

/// How long a run that watches waits before it tries again what only a person can mend.
const PERSON_RETRY: Duration = Duration::from_mins(5);
/// How long a client may be missing and still be taken to be in the middle of an update.
const LONGEST_UPDATE: Duration = Duration::from_mins(2);
const UPDATE_POLL: Duration = Duration::from_secs(5);
/// The interruption in a row that blocks a task.
const MOST_INTERRUPTIONS: u32 = 8;
/// The wait after a second interruption is `retry.delay`, within these bounds.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const USUAL_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_mins(1);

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
    /// It may come again whenever this task runs, so it blocks the task if it keeps coming. Until
    /// then the task goes on, after at least this wait.
    Interrupted(Duration),
    /// It would have met any task, so it is waited out however often it comes, for at least this long.
    Outage(Duration),
    /// The client was there a moment ago.
    ClientUpdating,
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

/// A task's latest attempts in a row that an interruption or an outage ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Streak {
    pub length: u32,
    /// Those of them since the last outage.
    pub since_outage: u32,
}

impl Streak {
    /// The first goes on at once, so that a single crash costs no task its turn.
    fn pause(self, retry_delay: Duration) -> Duration {
        let Some(doublings) = self.length.checked_sub(2) else { return Duration::ZERO };
        let first = retry_delay.clamp(SHORTEST_PAUSE, USUAL_PAUSE);
        first.saturating_mul(1 << doublings.min(10)).min(LONGEST_PAUSE)
    }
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

    pub fn outage(cause: impl ToString, wait: Duration) -> Self {
        Self::new(Blame::Machine(MachineFault::Outage(wait)), cause)
    }

    /// A client that had been found has been gone for this long.
    pub fn client_missing(cause: impl ToString, gone_for: Duration) -> Self {
        let fault = match gone_for < LONGEST_UPDATE {
            true => MachineFault::ClientUpdating,
            false => MachineFault::NoClient,
        };
        Self::new(Blame::Machine(fault), cause)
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

    /// Whether it brings the task nearer to failing or to being blocked.
    pub fn counts_against_task(&self) -> bool {
        matches!(self.blame, Blame::Task | Blame::Machine(MachineFault::Interrupted(_)))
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
            Blame::Machine(MachineFault::ClientUpdating) => Some(HoldFor::Backoff(UPDATE_POLL)),
            _ => None,
        }
    }

    /// The streak with this fault in it, or `None` if the fault ends it.
    pub fn extend(&self, earlier: Streak) -> Option<Streak> {
        let since_outage = match self.blame {
            Blame::Machine(MachineFault::Interrupted(_)) => earlier.since_outage.saturating_add(1),
            Blame::Machine(MachineFault::Outage(_)) => 0,
            _ => return None,
        };
        Some(Streak { length: earlier.length.saturating_add(1), since_outage })
    }

    /// `streak` has this fault in it. `None` if that is for another supervisor to say.
    pub fn consequence(
        &self,
        policy: RetryPolicy,
        retries_used: u32,
        streak: Streak,
    ) -> Option<Consequence> {
        Some(match self.blame {
            Blame::Task => {
                policy.next_delay(retries_used).map_or(Consequence::Fail, Consequence::Retry)
            }
            Blame::Machine(MachineFault::Interrupted(_))
                if streak.since_outage >= MOST_INTERRUPTIONS =>
            {
                Consequence::Block(BlockedReason::Interrupted)
            }
            Blame::Machine(MachineFault::Interrupted(wait) | MachineFault::Outage(wait)) => {
                Consequence::Resume(wait.max(streak.pause(policy.delay)))
            }
            Blame::Account(AccountFault::Refused { wait, .. }) => Consequence::Resume(wait),
            Blame::Account(AccountFault::DeliveryRefused) => Consequence::HoldDelivery,
            Blame::Machine(MachineFault::NoClient | MachineFault::ClientUpdating)
            | Blame::User(UserFault::RunStopped) => Consequence::Resume(Duration::ZERO),
            Blame::Machine(MachineFault::LeaseLost) => return None,
            Blame::User(UserFault::Mistake) => Consequence::Fail,
            Blame::User(UserFault::Blocked(reason)) => Consequence::Block(reason),
            Blame::User(UserFault::CapReached(_)) => Consequence::Block(BlockedReason::Budget),
            Blame::User(UserFault::Cancelled) => Consequence::Cancel,
        })
    }
}

/// An error is Sentra's own, and never the task's fault. A step that blames the task says so itself.
impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        match error.kind {
            Kind::Unreachable => Self::outage(error.message, Duration::ZERO),
            Kind::Transient => Self::interrupted(error.message, Duration::from_secs(1)),
            Kind::Input | Kind::Failed => Self::interrupted(error, Duration::ZERO),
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
            (Error::failed("").into(), 3, Some(now)),
            (Error::input("").into(), 3, Some(now)),
            (Fault::client_missing("", second), 3, Some(now)),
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
            let streak = fault.extend(Streak::default()).unwrap_or_default();
            assert_eq!(
                fault.consequence(RetryPolicy::default(), used, streak),
                expected,
                "{fault:?}"
            );
        }
    }

    /// The seconds waited after each fault: `k`illed, `e`rror, `o`utage, usage `l`imit or Ctrl-`c`.
    fn waits_after(faults: &str, delay: Duration) -> String {
        let mut streak = Streak::default();
        let waits = faults.chars().map(|letter| {
            let fault = match letter {
                'k' => Fault::keeper_lost(),
                'e' => Error::failed("").into(),
                'o' => Fault::outage("", Duration::ZERO),
                'l' => Fault::refused("", HoldFor::Backoff(delay), Duration::ZERO),
                _ => Fault::of_user(UserFault::RunStopped, ""),
            };
            streak = fault.extend(streak).unwrap_or_default();
            match fault.consequence(RetryPolicy { delay, ..RetryPolicy::default() }, 0, streak) {
                Some(Resume(wait)) => wait.as_secs_f64().to_string(),
                Some(Block(reason)) => reason.to_string(),
                other => format!("{other:?}"),
            }
        });
        waits.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn interruptions_back_off_and_block_while_outages_are_waited_out() {
        let cases = [
            ("kkkkkkkk", 5, "0 1 2 4 8 16 32 interrupted"),
            ("ekekekek", 0, "0 0.1 0.2 0.4 0.8 1.6 3.2 interrupted"),
            ("oooooooooo", 5, "0 1 2 4 8 16 32 60 60 60"),
            ("kkkkkkkokk", 5, "0 1 2 4 8 16 32 60 60 60"),
            ("llllllllk", 5, "0 0 0 0 0 0 0 0 0"),
            ("kkkkkkkckk", 5, "0 1 2 4 8 16 32 0 0 1"),
        ];
        for (faults, delay, expected) in cases {
            assert_eq!(waits_after(faults, Duration::from_secs(delay)), expected, "{faults}");
        }
    }

    #[test]
    fn a_missing_client_needs_a_person_only_once_an_update_would_be_over() {
        let hold = |seconds| Fault::client_missing("", Duration::from_secs(seconds)).hold();
        assert_eq!(hold(119), Some(HoldFor::Backoff(UPDATE_POLL)));
        assert_eq!(hold(120), Some(HoldFor::Person(PERSON_RETRY)));
    }

    #[test]
    fn what_every_agent_would_meet_holds_them_all() {
        let no_client = Fault::new(Blame::Machine(MachineFault::NoClient), "");
        let holds = [Fault::unpaid(""), no_client, Fault::keeper_lost(), Fault::of_task("")];
        let person = Some(HoldFor::Person(PERSON_RETRY));
        assert_eq!(holds.map(|fault| fault.hold()), [person, person, None, None]);
    }
}
