//! The planner's caps. Unlike a task, it cannot wait for Postgres, so a cap that cannot be checked
//! counts as reached.

use std::sync::Arc;
use std::time::Duration;

use sentra_agents::session::{Driver, Halt, HookCall, Reply, Responder};
use sentra_shared::budget::Cap;
use sentra_shared::error::{Error, Result};
use sentra_shared::hook::{EventName, Verdict};
use sentra_shared::session::Expiry;
use sentra_store::Store;
use tokio::sync::watch;

use crate::console::Console;
use crate::money::alerts::Alerts;
use crate::project::Project;

/// This often the caps are checked for what others have spent.
const CHECK_PERIOD: Duration = Duration::from_secs(2);

pub struct Caps {
    pub driver: Arc<Driver>,
    /// Why no further call may start.
    pub refusal: watch::Sender<Option<Error>>,
    store: Store,
    alerts: Alerts,
    console: Console,
}

impl Caps {
    pub async fn new(project: &Project, driver: Arc<Driver>, console: Console) -> Result<Self> {
        let (store, alerts) = (project.store.clone(), Alerts::new(project));
        driver.account.wallet.update_standing(store.standing().await?);
        Ok(Self { driver, refusal: watch::Sender::default(), store, alerts, console })
    }

    pub fn refusal(&self) -> Option<Error> {
        self.refusal.borrow().clone()
    }

    pub fn reach(&self, cap: Cap) {
        self.refuse(Error::failed(match cap {
            Cap::Run(budget) => format!("the --budget of {budget} is spent"),
            _ => cap.explain(""),
        }));
    }

    pub fn halt(&self, halt: Halt) {
        match halt {
            Halt::Capped(cap) => self.reach(cap),
            Halt::Unmetered => self
                .refuse(Error::failed(format!("the planner was stopped: {}", Expiry::UNMETERED))),
        }
    }

    fn refuse(&self, why: Error) {
        self.refusal.send_modify(|refusal| _ = refusal.get_or_insert(why));
    }

    /// Reads the project's standing, gives the alerts that are due, and looks at the caps.
    pub async fn check(&self) {
        let account = &self.driver.account;
        let refresh = || async {
            account.wallet.update_standing(self.store.standing().await?);
            self.alerts.warn(&account.wallet.standing(), &self.console).await
        };
        match self.store.persist(refresh).await {
            Ok(()) => account.reached_cap().into_iter().for_each(|cap| self.reach(cap)),
            Err(error) if account.has_cap() => self.refuse(error),
            Err(error) => tracing::warn!("cannot read the budget: {error}"),
        }
    }

    pub async fn keep_checking(&self) -> ! {
        loop {
            tokio::time::sleep(CHECK_PERIOD).await;
            self.check().await;
        }
    }
}

impl Responder for Caps {
    async fn respond(&self, call: HookCall<'_>) -> Reply {
        if call.caller != self.driver.token || call.event.name == EventName::SessionEnd {
            return Reply::Verdict(Verdict::Go);
        }
        self.driver.note_hook();
        self.driver.gate(&call.event).await.into_iter().for_each(|halt| self.halt(halt));
        if self.driver.account.has_cap() {
            self.check().await;
        }
        Reply::Verdict(self.refusal().map_or(Verdict::Go, |refusal| {
            Verdict::Halt(format!("Sentra has stopped planning for now: {}", refusal.message))
        }))
    }
}
