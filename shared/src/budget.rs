//! When a budget warns, stops the spending, or makes a task wait.

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::money::Usd;

/// A project's month, as Postgres had it at one moment.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
pub struct Standing {
    /// As `2026-12`, in UTC.
    pub month: String,
    /// When it ends, in seconds since 1970.
    pub month_ends: u64,
    pub spent: Usd,
    /// Rises with each change of `spent`.
    pub version: i64,
    pub budget: Option<Budget>,
    /// Microseconds since 1970.
    pub read_at: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub struct Budget {
    pub limit: Usd,
    pub alert_percent: Decimal,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Alert {
    BudgetWarning,
    BudgetExceeded,
}

/// A cap that has been reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cap {
    Month(Usd),
    Run(Usd),
    Task(Usd),
}

/// Whose budget a cap is.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr, utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum CapKind {
    Month,
    Run,
    Task,
}

/// What a claim may still promise, under one cap.
#[derive(Debug, Clone, Copy)]
pub struct Headroom {
    pub left: Usd,
    /// What running attempts have reserved and not yet spent.
    pub reserved: Usd,
    pub agents_running: usize,
}

#[deprecated = "renamed to `Headroom`"]
pub type Purse = Headroom;

impl Standing {
    /// Takes what is newer in `other`. Answers can arrive in another order than they were read.
    pub fn update(&mut self, other: Self) {
        if other.read_at >= self.read_at {
            (self.budget, self.read_at) = (other.budget, other.read_at);
        }
        if (&other.month, other.version) >= (&self.month, self.version) {
            *self = Self { budget: self.budget, read_at: self.read_at, ..other };
        }
    }

    pub fn month_began(&self) -> Option<chrono::DateTime<chrono::Utc>> {
        format!("{}-01T00:00:00Z", self.month).parse().ok()
    }

    pub fn left(&self) -> Option<Usd> {
        self.budget.map(|budget| budget.limit - self.spent)
    }

    /// The cap, if it is reached once `unwritten` is counted too.
    pub fn reached(&self, unwritten: Usd) -> Option<Cap> {
        self.budget
            .filter(|budget| self.spent + unwritten >= budget.limit)
            .map(|budget| Cap::Month(budget.limit))
    }

    /// Every alert that is due, the gravest last.
    pub fn alerts(&self) -> Vec<Alert> {
        let Some(budget) = self.budget else { return Vec::new() };
        let past_threshold =
            self.spent.percent_of(budget.limit).is_some_and(|used| used >= budget.alert_percent);
        let due = [
            (Alert::BudgetWarning, past_threshold),
            (Alert::BudgetExceeded, self.spent >= budget.limit),
        ];
        due.into_iter().filter_map(|(alert, is_due)| is_due.then_some(alert)).collect()
    }
}

impl Cap {
    pub fn kind(self) -> CapKind {
        match self {
            Self::Month(_) => CapKind::Month,
            Self::Run(_) => CapKind::Run,
            Self::Task(_) => CapKind::Task,
        }
    }

    /// What happened, and how to go on. `key` names the task that was stopped.
    pub fn explain(self, key: &str) -> String {
        match self {
            Self::Month(limit) => format!(
                "the monthly budget of {limit} is spent; raise it with `sentra budget set USD`"
            ),
            Self::Run(limit) => {
                format!("the run's budget of {limit} is spent; another `sentra run` goes on")
            }
            Self::Task(limit) => format!(
                "its own budget of {limit} is spent; raise it with `sentra budget set USD --task {key}`"
            ),
        }
    }
}

impl Headroom {
    /// A reservation only makes a task wait: with nothing running, any money at all lets one start.
    pub fn admits(&self, reservation: Usd) -> bool {
        let free = self.left - self.reserved;
        self.left > Usd::ZERO
            && (self.agents_running == 0 || (free > Usd::ZERO && reservation <= free))
    }

    pub fn reserve(&mut self, reservation: Usd) {
        self.reserved += reservation;
        self.agents_running += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn usd(dollars: i64) -> Usd {
        Usd(dollars.into())
    }

    fn standing(spent: i64, version: i64, limit: i64, read_at: i64) -> Standing {
        let budget = Some(Budget { limit: usd(limit), alert_percent: 80.into() });
        Standing {
            month: "2026-12".into(),
            month_ends: 0,
            spent: usd(spent),
            version,
            budget,
            read_at,
        }
    }

    #[test]
    fn a_late_answer_never_lowers_the_spending() {
        let mut known = standing(9, 5, 10, 100);
        known.update(standing(7, 4, 20, 200));
        assert_eq!(known, standing(9, 5, 20, 200));
        known.update(Standing { month: "2027-01".into(), ..standing(0, 0, 20, 300) });
        assert_eq!(known.spent, Usd::ZERO);
    }

    #[test]
    fn alerts_begin_exactly_at_their_levels() {
        assert_eq!([79, 80, 100].map(|spent| standing(spent, 0, 100, 0).alerts().len()), [0, 1, 2]);
        assert_eq!(standing(0, 0, 0, 0).alerts(), [Alert::BudgetExceeded]);
    }

    #[test]
    fn a_reservation_makes_others_wait_but_never_stalls_the_project() {
        let mut headroom = Headroom { left: usd(5), reserved: Usd::ZERO, agents_running: 0 };
        assert!(headroom.admits(usd(50)));
        headroom.reserve(usd(3));
        assert!(headroom.admits(usd(2)) && !headroom.admits(usd(3)));
        assert!(
            !Headroom { left: Usd::ZERO, reserved: Usd::ZERO, agents_running: 0 }.admits(Usd::ZERO)
        );
    }
}
