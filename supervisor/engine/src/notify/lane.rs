//! Delivering one channel's notifications, oldest first, until none is due or the channel seems dead.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sentra_input::config::Config;
use sentra_shared::error::Result;
use sentra_store::{NextTry, Store};
use tokio::sync::watch;

use super::failure::Failure;
use super::sender::Site;
use crate::project::Project;

/// Longer than any sender takes. After a crash, a notification waits this long.
const CLAIM: Duration = Duration::from_mins(1);
/// One notification that is refused says nothing yet about the next.
const FAILURES_IN_A_ROW: u32 = 3;
/// A failure that takes this long is not worth repeating at once.
const SLOW: Duration = Duration::from_secs(2);
/// How long a server may take to answer, once the service is to stop.
const LAST_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Lane {
    store: Store,
    site: Site,
    channel: String,
    closing: watch::Receiver<bool>,
}

#[derive(Default)]
pub(super) struct Ended {
    pub warning: Option<String>,
    pub rest: Option<Rest>,
}

/// A time in which a channel is left alone.
#[derive(Clone, Copy)]
pub(super) struct Rest {
    pub length: Duration,
    /// It fails quickly, so trying once more does not delay the end of a run.
    pub allows_last_try: bool,
}

impl Rest {
    pub const UNANSWERED: Self = Self { length: Duration::from_secs(10), allows_last_try: false };
    const REFUSED: Self = Self { allows_last_try: true, ..Self::UNANSWERED };
}

/// Ends this long after the service is to stop, or after now if that is later.
pub(super) async fn after_closing(mut closing: watch::Receiver<bool>, wait: Duration) {
    let _ = closing.wait_for(|&closing| closing).await;
    if !wait.is_zero() {
        tokio::time::sleep(wait).await;
    }
}

impl Lane {
    pub fn new(
        project: &Project,
        config: &Arc<Config>,
        channel: String,
        closing: watch::Receiver<bool>,
    ) -> Self {
        Self { store: project.store.clone(), site: Site::new(project, config), channel, closing }
    }

    pub async fn deliver_all(self) -> Ended {
        let mut warning = None;
        let rest = self.work(&mut warning).await.unwrap_or(Some(Rest::UNANSWERED));
        Ended { warning, rest }
    }

    async fn work(&self, warning: &mut Option<String>) -> Result<Option<Rest>> {
        let (store, channel) = (&self.store, &self.channel);
        let sender = match self.site.sender(channel) {
            Ok(sender) => sender,
            Err(error) => {
                let cause = warning.insert(self.site.explain(channel, &error.into()));
                store.once(store.note_obstacle(channel, cause)).await?;
                return Ok(Some(Rest::REFUSED));
            }
        };
        let mut failures = 0;
        while let Some(notification) = store.once(store.next_notification(channel, CLAIM)).await? {
            let (id, began) = (notification.id, Instant::now());
            let sent = tokio::select! {
                sent = sender.send(&self.site, notification) => sent,
                () = after_closing(self.closing.clone(), LAST_TIMEOUT), if sender.is_remote() => {
                    Err(Failure::new("did not answer in time"))
                }
            };
            let Err(failure) = sent else {
                store.persist(|| store.note_delivered(id)).await?;
                failures = 0;
                continue;
            };
            let (cause, took) = (self.site.explain(channel, &failure), began.elapsed());
            store.persist(|| store.note_undelivered(id, &cause, failure.next)).await?;
            *warning = Some(format!("{cause}; `sentra status` counts what is not delivered"));
            failures += 1;
            match failure.next {
                NextTry::NotBefore(length) => return Ok(Some(Rest { length, ..Rest::UNANSWERED })),
                _ if took > SLOW => return Ok(Some(Rest::UNANSWERED)),
                _ if failures == FAILURES_IN_A_ROW => return Ok(Some(Rest::REFUSED)),
                _ => {}
            }
        }
        Ok(None)
    }
}
