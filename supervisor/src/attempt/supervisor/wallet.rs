//! What a run knows about money: the project's standing, its own spending, and which cap is reached.

use sentra_shared::budget::{Cap, Standing};
use sentra_shared::money::Usd;

use crate::attempt::{Live, Supervisor};
use crate::store::{Allowance, Balance};

#[derive(Default)]
pub struct Wallet {
    standing: Standing,
    /// By this run's attempts, as far as the ledger has it.
    spent: Usd,
}

impl Supervisor {
    /// Takes in the answer to a write of this attempt's calls.
    pub fn account(&self, live: &Live, balance: Balance) {
        self.wallet.send_modify(|wallet| {
            wallet.spent += live.set_task_spent(balance.task_spent);
            wallet.standing.update(balance.project);
        });
    }

    pub fn update_standing(&self, standing: Standing) {
        self.wallet.send_modify(|wallet| wallet.standing.update(standing));
    }

    pub fn standing(&self) -> Standing {
        self.wallet.borrow().standing.clone()
    }

    pub fn spent(&self) -> Usd {
        self.wallet.borrow().spent
    }

    pub fn allowance(&self) -> Option<Allowance> {
        self.options.budget.map(|limit| Allowance { limit, left: limit - self.spent() })
    }

    pub fn has_cap(&self, live: &Live) -> bool {
        self.options.budget.is_some()
            || live.task_money().1.is_some()
            || self.wallet.borrow().standing.budget.is_some()
    }

    /// The cap that stops this attempt, counting the calls that Postgres has not heard of yet.
    pub fn reached_cap(&self, live: &Live) -> Option<Cap> {
        self.has_cap(live).then_some(())?;
        // Read before the sums: a write in between is then missed for an instant, not counted twice.
        let (standing, run_spent) = {
            let wallet = self.wallet.borrow();
            (wallet.standing.clone(), wallet.spent)
        };
        let (task_spent, task_budget) = live.task_money();
        let unwritten: Usd = self.attempts().iter().map(|each| each.unwritten_cost()).sum();
        let own =
            task_budget.filter(|&limit| task_spent + live.unwritten_cost() >= limit).map(Cap::Task);
        let run = self.options.budget.filter(|&limit| run_spent + unwritten >= limit).map(Cap::Run);
        own.or(standing.reached(unwritten)).or(run)
    }
}
