//! The notification service, for the length of a run.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use crate::attempt::Supervisor;
use crate::notify;

/// After Ctrl-C, what takes longer than this is left for the next run.
const WHEN_STOPPED: Duration = Duration::from_secs(2);

pub(super) async fn keep_attending(supervisor: Arc<Supervisor>) {
    let asked = tokio::sync::Notify::new();
    let say = |news: &str| supervisor.console.say(news);
    let service = pin!(notify::serve(&supervisor.project, say, asked.notified()));
    let cut_short = async {
        supervisor.attend_now.notified().await;
        asked.notify_one();
        supervisor.unless_stopped(std::future::pending()).await;
        tokio::time::sleep(WHEN_STOPPED).await;
    };
    tokio::select! {
        () = service => {}
        () = cut_short => {}
    }
}
