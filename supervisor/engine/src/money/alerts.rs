//! Telling people that a budget is nearly spent, or spent.

use std::fs;
use std::path::{Path, PathBuf};

use sentra_os::home::Home;
use sentra_os::log::{OrLog, if_present};
use sentra_shared::budget::{Alert, Budget, Standing};
use sentra_shared::error::Result;
use sentra_shared::money::Usd;
use sentra_store::Store;

use crate::console::Console;
use crate::project::Project;

/// The month, its budget, and the alerts that are due.
type Situation = (String, Option<Budget>, Vec<Alert>);

pub struct Alerts {
    store: Store,
    home: Home,
    checkout: PathBuf,
    /// What was last acted on, so that an unchanged standing costs nothing.
    last: tokio::sync::Mutex<Option<Situation>>,
}

impl Alerts {
    pub fn new(project: &Project) -> Self {
        let checkout = project.repository.checkout().to_owned();
        Self {
            store: project.store.clone(),
            home: project.home.clone(),
            checkout,
            last: None.into(),
        }
    }

    /// As `check`, with the words as a warning.
    pub async fn warn(&self, standing: &Standing, console: &Console) -> Result<()> {
        self.check(standing)
            .await?
            .iter()
            .for_each(|news| console.say(&format!("warning: {news}")));
        Ok(())
    }

    /// Records each alert that is due. Returns words for the gravest that nobody has given before.
    pub async fn check(&self, standing: &Standing) -> Result<Option<String>> {
        let (mut last, alerts) = (self.last.lock().await, standing.alerts());
        let now = Some((standing.month.clone(), standing.budget, alerts.clone()));
        if *last == now {
            return Ok(None);
        }
        leave_notice(&self.home, &self.checkout, standing);
        let mut news = None;
        for alert in alerts {
            if let Some(budget) = standing.budget
                && self.store.raise(alert, standing, budget).await?
            {
                let share = standing.spent.percent_of(budget.limit).unwrap_or(100.into()).floor();
                news = Some(format!(
                    "{} of this month's budget of {} is spent ({share}%)",
                    standing.spent, budget.limit
                ));
            }
        }
        *last = now;
        Ok(news)
    }
}

/// Leaves word for a hook that gets no answer, which lets a person through unless the money is gone.
fn leave_notice(home: &Home, checkout: &Path, standing: &Standing) {
    let relay = home.relay();
    let notice = relay.spent_notice(checkout);
    // It is a second line of defence, and no reason to stop the first.
    let written = match standing.reached(Usd::ZERO) {
        Some(cap) if home.folder(&relay.folder).or_log("make the relay's folder").is_some() => {
            fs::write(notice, format!("{}\n{}", standing.month_ends, cap.explain("")))
        }
        _ => fs::remove_file(notice),
    };
    if_present(written).or_log("update the notice of a spent budget");
}
