//! One attempt at one task, from its claim to its release. `sentra_shared::attempt` decides each
//! step, `driver` takes it, and the folders here hold the steps.

mod checkout;
mod checkpoint;
mod close;
mod deliver;
mod driver;
mod jobs;
mod journals;
mod live;
mod output;
mod prepare;
mod prove;
mod released;
mod supervisor;
mod work;
mod workspace;

use std::sync::Arc;
use std::time::Duration;

pub use close::disk::make_room;
pub use close::recover;
pub use deliver::split_branch;
pub use journals::{journal_folder, journals};
pub use live::Live;
pub use prepare::{first_free_ports, setup_commands};
use sentra_shared::error::{Error, Kind};
use sentra_shared::fault::Fault;
use sentra_shared::throttle::backoff;
use sentra_store::{Claim, Store, Task};
pub use supervisor::{Options, Supervisor};
pub use workspace::{Workspace, attempt_ref};

use crate::panics;

/// What no step changes.
#[derive(Clone, Copy)]
struct Attempt<'a> {
    supervisor: &'a Supervisor,
    claim: &'a Claim,
    live: &'a Live,
}

/// Does the attempt and records how it ended, whatever happens.
pub async fn perform(supervisor: Arc<Supervisor>, claim: Claim, live: Arc<Live>) {
    let attempt = Attempt { supervisor: &supervisor, claim: &claim, live: &live };
    let mut workspace = None;
    let result = tokio::select! {
        result = panics::catch(Box::pin(driver::drive(attempt, &mut workspace))) => result,
        never = live.end_at_limit(attempt.time_limit()) => never,
    };
    let result = result.unwrap_or_else(|bug| Err(Fault::interrupted(bug, live.config.retry.delay)));
    Box::pin(close::close(&supervisor, &claim.task, &live, workspace, result)).await;
}

impl<'a> Attempt<'a> {
    fn task(self) -> &'a Task {
        &self.claim.task
    }

    fn store(self) -> &'a Store {
        &self.supervisor.project.store
    }

    fn time_limit(self) -> Duration {
        let task = self.task();
        task.options.timeout.unwrap_or_else(|| self.live.config.time_limit(&task.kind))
    }

    /// The user has told its agent something that it has not been sent.
    fn is_told(self) -> bool {
        self.task().needs_agent() && self.live.mailbox.has_new()
    }

    /// The wait for a server that is away, which grows with each try.
    fn backoff(self) -> Duration {
        backoff(self.live.config.retry.delay, self.claim.interruptions)
    }

    /// A remote that is away is waited out.
    fn remote_fault(self, error: Error) -> Fault {
        match error.kind {
            Kind::Transient if self.live.config.cluster.remote.is_some() => {
                Fault::outage(error.message, self.backoff())
            }
            _ => error.into(),
        }
    }

    /// On the terminal and in the task's log.
    fn warn(self, news: &str) {
        self.supervisor.console.say(&format!("{}: warning: {news}", self.live.key));
        self.live.log.warn(news);
    }
}
