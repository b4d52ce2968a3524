//! Noticing what no trigger can: a changed config, time that has passed, and what needs a person.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sentra_input::config::Config;
use sentra_os::log::OrLog;
use sentra_shared::error::Result;
use sentra_shared::text::one_line;
use sentra_store::{LONGEST_QUERY_TIMEOUT, QUERY_TIMEOUT};
use tokio::sync::watch;
use tokio::time::timeout;

use super::{Say, command};
use crate::project::Project;

const POLL: Duration = Duration::from_secs(5);
/// With no change of state, only the clock or an edit can raise an escalation.
const QUIET_POLL: Duration = Duration::from_mins(1);
const MOST_NAMED: usize = 20;
const PRUNING: Duration = Duration::from_hours(1);

struct Monitor<'a> {
    project: &'a Project,
    config: &'a watch::Sender<Arc<Config>>,
    say: Say<'a>,
    /// Whether Postgres may hold channels of this config's.
    may_be_subscribed: bool,
    reviewed: Option<Review>,
    pruned_at: Option<Instant>,
}

/// The last review of escalations.
struct Review {
    ended_at: Instant,
    took: Duration,
    last_change: Option<i64>,
}

pub(super) async fn keep_monitoring(
    project: &Project,
    config: &watch::Sender<Arc<Config>>,
    say: Say<'_>,
    stop: impl Future<Output = ()>,
) {
    let mut monitor =
        Monitor { project, config, say, may_be_subscribed: true, reviewed: None, pruned_at: None };
    let mut stop = pin!(stop);
    // What fails is left for the next round.
    loop {
        let mut round = pin!(timeout(LONGEST_QUERY_TIMEOUT, monitor.round()));
        tokio::select! {
            ended = &mut round => log_failure(ended),
            () = &mut stop => break log_failure(timeout(QUERY_TIMEOUT, round).await.flatten()),
        }
        if timeout(POLL, &mut stop).await.is_ok() {
            break;
        }
    }
    monitor.reviewed = None;
    log_failure(timeout(QUERY_TIMEOUT, monitor.round()).await);
}

fn log_failure(round: Result<Result<()>, tokio::time::error::Elapsed>) {
    round.or_log("review alerts in time").and_then(|round| round.or_log("review alerts"));
}

impl Monitor<'_> {
    async fn round(&mut self) -> Result<()> {
        let (store, config) = (&self.project.store, self.follow_config().await);
        let has_channels = !config.notify.channels.is_empty();
        if has_channels || self.may_be_subscribed {
            store.subscribe(self.project.repository.checkout(), &config.notify).await?;
            self.may_be_subscribed = has_channels;
        }
        store.review_alerts(&config.notify.alerts).await?;
        self.review_escalations(&config).await?;
        if self.pruned_at.is_none_or(|at| at.elapsed() > PRUNING) {
            self.pruned_at = Some(Instant::now());
            store.prune_notifications().await?;
            command::clear_leftovers(&self.project.home).await;
        }
        Ok(())
    }

    async fn follow_config(&self) -> Arc<Config> {
        let config = self.project.followed.current().await.config;
        if config != *self.config.borrow() {
            self.config.send_replace(Arc::clone(&config));
        }
        config
    }

    async fn review_escalations(&mut self, config: &Config) -> Result<()> {
        let store = &self.project.store;
        let last_change = store.last_change().await?;
        // A review reads every open task, so in a large project it comes less often.
        let is_due = self.reviewed.as_ref().is_none_or(|last| {
            let has_changed = last.last_change != last_change;
            let pause =
                if has_changed { 100 * last.took } else { QUIET_POLL.max(1000 * last.took) };
            last.ended_at.elapsed() >= pause
        });
        if !is_due {
            return Ok(());
        }
        let began = Instant::now();
        let raised = store.review_escalations(&config.scheduling).await?;
        // One stall must not put the next review off for hours.
        let took = began.elapsed().min(Duration::from_secs(1));
        self.reviewed = Some(Review { ended_at: Instant::now(), took, last_change });
        for escalation in raised.iter().take(MOST_NAMED) {
            let to = one_line(&escalation.escalated_to, 100);
            (self.say)(&format!("{}: escalated to {to}: {}", escalation.key, escalation.reason));
        }
        if raised.len() > MOST_NAMED {
            let rest = raised.len() - MOST_NAMED;
            (self.say)(&format!("and {rest} more, which `sentra escalations` lists"));
        }
        Ok(())
    }
}
