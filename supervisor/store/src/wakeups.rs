//! LISTEN and NOTIFY. A wake-up only shortens a wait, so losing one loses nothing.

use std::time::Duration;

use sentra_os::log::OrLog;
use sqlx::PgConnection;
use sqlx::postgres::PgListener;
use strum::{Display, EnumString};

use super::Store;
use crate::error::Result;

pub(super) const CHANNEL: &str = "sentra";
const QUIET: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Display, EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Wakeup {
    /// A task may have become ready, or a slot free.
    Work,
    /// Work, which whoever ended the attempt knows of already. A listener never hears this one.
    #[strum(to_string = "ended {0}")]
    Ended(uuid::Uuid),
    /// Work, and a running task may have been cancelled or told something.
    Steering,
    /// Only the merge queue has changed.
    Merges,
}

impl Store {
    pub(super) fn announcement(&self, wakeup: Wakeup) -> String {
        format!("{} {wakeup}", self.project)
    }

    pub(super) async fn announce(&self, tx: &mut PgConnection, wakeup: Wakeup) -> Result<()> {
        sqlx::query!("SELECT pg_notify($1, $2)", CHANNEL, self.announcement(wakeup))
            .execute(tx)
            .await?;
        Ok(())
    }

    /// Calls `wake` for each of this project's announcements, and after each gap in listening.
    pub async fn listen(&self, wake: impl Fn(Wakeup)) {
        loop {
            // The scheduler's poll reports an outage, and covers it.
            self.listen_until_cut_off(&wake).await.or_log("listen for wake-ups");
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }

    async fn listen_until_cut_off(&self, wake: &impl Fn(Wakeup)) -> Result<()> {
        if self.pool().is_pooled() {
            // A pooler passes no notifications on, so this becomes a quicker poll.
            tokio::time::sleep(Duration::from_millis(500)).await;
            wake(Wakeup::Steering);
            return Ok(());
        }
        let connect = async {
            let mut listener = PgListener::connect_with(&self.pool().current()).await?;
            listener.eager_reconnect(false);
            listener.listen(CHANNEL).await?;
            Ok::<_, sqlx::Error>(listener)
        };
        let mut listener = self.once(connect).await?;
        wake(Wakeup::Steering);
        loop {
            let Ok(heard) = tokio::time::timeout(QUIET, listener.try_recv()).await else {
                // A line that was cut is as quiet as an idle one, until it is asked something.
                self.once(sqlx::raw_sql("SELECT").execute(&mut listener)).await?;
                continue;
            };
            let Some(notice) = heard? else { return Ok(()) };
            if let Some((project, wakeup)) = notice.payload().split_once(' ')
                && project == self.project.as_str()
            {
                wake(match wakeup.strip_prefix("ended ") {
                    Some(sender) if sender == self.sender.to_string() => Wakeup::Merges,
                    Some(_) => Wakeup::Work,
                    None => wakeup.parse().unwrap_or(Wakeup::Steering),
                });
            }
        }
    }
}
