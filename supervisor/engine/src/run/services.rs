//! Keeping a run's services going, also through a panic.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sentra_shared::error::Error;
use tracing::Instrument;

use crate::attempt::Supervisor;
use crate::panics;

/// A service that panics more often than this, with no calm between, ends the run.
const MOST_RESTARTS: u32 = 3;
const CALM: Duration = Duration::from_mins(10);
const PAUSE: Duration = Duration::from_millis(100);

/// The service that `start` gives, started again after each panic.
pub(super) fn service<F, S>(
    supervisor: &Arc<Supervisor>,
    name: &'static str,
    start: S,
) -> impl Future<Output = ()> + use<F, S>
where
    F: Future<Output = ()>,
    S: Fn(Arc<Supervisor>) -> F,
{
    let supervisor = Arc::clone(supervisor);
    let keep_going = async move {
        let mut restarts = 0;
        loop {
            let (began, work) = (Instant::now(), Box::pin(start(Arc::clone(&supervisor))));
            let ended = panics::catch(async {
                panics::fail_point(name);
                work.await
            });
            let Err(bug) = ended.await else { return };
            restarts = if began.elapsed() > CALM { 1 } else { restarts + 1 };
            if restarts > MOST_RESTARTS {
                return supervisor.fail(bug_in(name, &bug));
            }
            if supervisor.has_ended() {
                return supervisor.console.say(&format!("warning: {}", bug_in(name, &bug).message));
            }
            supervisor
                .console
                .say(&format!("warning: the {name} service starts again, since {bug}"));
            tokio::time::sleep(PAUSE).await;
        }
    };
    keep_going.instrument(tracing::info_span!("service", name))
}

pub(super) fn bug_in(service: &str, bug: &str) -> Error {
    Error::failed(format!("the {service} service cannot go on, since {bug}")).hint(
        "The work is kept, and the same command goes on from there. `sentra doctor --bundle` writes a file for a bug report.",
    )
}
