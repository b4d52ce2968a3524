//! Stopping a run. The first signal stops it cleanly; the second stops it at once.

use std::sync::Arc;
use std::time::Duration;

use sentra_engine::attempt::Supervisor;
use sentra_os::runtime::Signals;

use crate::screen::Screen;

const EXIT_ON_SECOND_SIGNAL: i32 = 130;

pub(super) async fn obey(mut signals: Signals, supervisor: Arc<Supervisor>, screen: Screen) {
    signals.next().await;
    // A closing terminal may send several, and none of them asks for haste.
    signals.ignore_hangup();
    supervisor.console.say("stopping, and keeping the work; press Ctrl-C again to stop at once");
    supervisor.stop();

    signals.next().await;
    let attempts = supervisor.attempts();
    attempts.iter().for_each(|live| live.hurry());
    let all_ended =
        futures_util::future::join_all(attempts.iter().map(|live| live.end_processes()));
    let _ = tokio::time::timeout(Duration::from_secs(1), all_ended).await;
    supervisor.console.say(
        "stopped at once; the work is in the worktrees, and the same command goes on from there",
    );
    tokio::time::timeout(Duration::from_secs(1), screen.clear()).await.ok();
    tokio::task::spawn_blocking(crate::log::flush).await.ok();
    std::process::exit(EXIT_ON_SECOND_SIGNAL);
}
