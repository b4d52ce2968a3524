//! What one process knows about money. Meters write here, and every cap is read from here.

use std::sync::{Arc, Mutex};

use sentra_os::sync::lock;
use sentra_shared::budget::{Cap, Standing};
use sentra_shared::money::Usd;
use sentra_store::Allowance;
use tokio::sync::watch;

#[derive(Clone)]
pub struct Wallet(Arc<Shared>);

struct Shared {
    /// The command's own `--budget`.
    limit: Option<Usd>,
    funds: Mutex<Funds>,
    changed: watch::Sender<()>,
}

#[derive(Default)]
struct Funds {
    standing: Standing,
    /// By all accounts, as far as the ledger has it.
    spent: Usd,
    unwritten: Usd,
}

/// One spender: an attempt, a planner, or a conversation started by hand.
pub struct Account {
    pub wallet: Wallet,
    /// Locked before the wallet's funds.
    own: Mutex<Own>,
}

#[derive(Default)]
struct Own {
    budget: Option<Usd>,
    /// What the ledger has for the task, or for the conversation if there is no task.
    total: Usd,
    /// The part of that which this account has added.
    spent: Usd,
    unwritten: Usd,
}

impl Wallet {
    pub fn new(limit: Option<Usd>) -> Self {
        Self(Arc::new(Shared { limit, funds: Mutex::default(), changed: watch::Sender::default() }))
    }

    /// `budget` caps a `total` that has come this far.
    pub fn open(&self, budget: Option<Usd>, total: Usd) -> Arc<Account> {
        let own = Own { budget, total, ..Own::default() };
        Arc::new(Account { wallet: self.clone(), own: own.into() })
    }

    /// Changes with every answer from the ledger.
    pub fn subscribe(&self) -> watch::Receiver<()> {
        self.0.changed.subscribe()
    }

    pub fn update_standing(&self, standing: Standing) {
        lock(&self.0.funds).standing.update(standing);
        self.0.changed.send_replace(());
    }

    pub fn standing(&self) -> Standing {
        lock(&self.0.funds).standing.clone()
    }

    pub fn spent(&self) -> Usd {
        lock(&self.0.funds).spent
    }

    pub fn allowance(&self) -> Option<Allowance> {
        self.0.limit.map(|limit| Allowance { limit, left: limit - self.spent() })
    }
}

impl Account {
    pub fn set_budget(&self, budget: Option<Usd>) {
        lock(&self.own).budget = budget;
    }

    /// For a spender that goes on to another conversation, which has cost this much before.
    pub fn start_from(&self, total: Usd) {
        lock(&self.own).total = total;
    }

    pub fn total(&self) -> Usd {
        lock(&self.own).total
    }

    pub fn spent(&self) -> Usd {
        lock(&self.own).spent
    }

    /// Spent, and not in the ledger yet.
    pub fn unwritten(&self) -> Usd {
        lock(&self.own).unwritten
    }

    pub fn has_cap(&self) -> bool {
        let (own, shared) = (lock(&self.own), &self.wallet.0);
        own.budget.is_some()
            || shared.limit.is_some()
            || lock(&shared.funds).standing.budget.is_some()
    }

    /// The cap that stops this spender, counting the calls that Postgres has not heard of yet.
    pub fn reached_cap(&self) -> Option<Cap> {
        let (own, shared) = (lock(&self.own), &self.wallet.0);
        let funds = lock(&shared.funds);
        let task = own.budget.filter(|&limit| own.total + own.unwritten >= limit).map(Cap::Task);
        let run =
            shared.limit.filter(|&limit| funds.spent + funds.unwritten >= limit).map(Cap::Run);
        task.or(funds.standing.reached(funds.unwritten)).or(run)
    }

    /// `written` is the ledger's answer: the project's standing and this account's total. Both
    /// figures change in one step, so no call is missed or counted twice in between.
    pub(super) fn post(&self, unwritten: Usd, written: Option<(Standing, Usd)>) {
        let (mut own, shared) = (lock(&self.own), &self.wallet.0);
        let mut funds = lock(&shared.funds);
        funds.unwritten += unwritten - std::mem::replace(&mut own.unwritten, unwritten);
        if let Some((standing, total)) = written {
            let growth = total - std::mem::replace(&mut own.total, total);
            own.spent += growth;
            funds.spent += growth;
            funds.standing.update(standing);
            shared.changed.send_replace(());
        }
    }
}

impl Drop for Account {
    /// Its journal is replayed later, which would count the rest a second time.
    fn drop(&mut self) {
        self.post(Usd::ZERO, None);
    }
}

#[cfg(test)]
mod tests {
    use sentra_shared::budget::Budget;

    use super::*;

    fn usd(dollars: i64) -> Usd {
        Usd(dollars.into())
    }

    fn standing(spent: i64, limit: Option<i64>) -> Standing {
        let budget = limit.map(|limit| Budget { limit: usd(limit), alert_percent: 80.into() });
        Standing { spent: usd(spent), version: spent, budget, ..Standing::default() }
    }

    #[test]
    fn calls_count_toward_each_cap_before_the_ledger_has_them() {
        // The task's, month's and run's budget. The task has spent 5, and 1 more that is unwritten. Another has 2 unwritten.
        let cases = [
            ((None, None, None), None),
            ((Some(7), Some(9), Some(6)), None),
            ((Some(6), Some(8), Some(5)), Some(Cap::Task(usd(6)))),
            ((Some(7), Some(8), Some(5)), Some(Cap::Month(usd(8)))),
            ((None, None, Some(5)), Some(Cap::Run(usd(5)))),
        ];
        for ((task, month, run), expected) in cases {
            let wallet = Wallet::new(run.map(usd));
            let (account, other) = (wallet.open(task.map(usd), usd(3)), wallet.open(None, usd(0)));
            account.post(usd(1), Some((standing(5, month), usd(5))));
            other.post(usd(2), None);
            assert_eq!(account.reached_cap(), expected, "{task:?} {month:?} {run:?}");
            assert_eq!(account.has_cap(), task.or(month).or(run).is_some());
            assert_eq!((account.spent(), wallet.spent()), (usd(2), usd(2)));
        }
    }

    #[test]
    fn an_account_that_closes_takes_its_unwritten_calls_along() {
        let wallet = Wallet::new(Some(usd(2)));
        let (account, other) = (wallet.open(None, usd(0)), wallet.open(None, usd(0)));
        other.post(usd(2), None);
        assert_eq!(account.reached_cap(), Some(Cap::Run(usd(2))));
        drop(other);
        assert_eq!(account.reached_cap(), None);
    }
}
