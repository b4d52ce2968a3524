//! On a terminal, a bar for the run and a live line for each attempt.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use console::{Term, style, truncate_str};
use sentra_engine::attempt::{Live, Supervisor};
use sentra_os::log::OrLog;
use sentra_shared::format;
use sentra_shared::state::Status;

use crate::screen::Screen;
use crate::terminal;

const FRAME: Duration = Duration::from_millis(200);
const RECOUNT: Duration = Duration::from_secs(1);
const BAR_WIDTH: usize = 24;

pub(super) async fn draw(supervisor: Arc<Supervisor>, screen: Screen) {
    let (store, began) = (&supervisor.project.store, Instant::now());
    if !screen.is_terminal {
        return;
    }
    let counts = tokio::sync::watch::Sender::new(BTreeMap::new());
    let count = async {
        loop {
            let asked = Instant::now();
            if let Some(fresh) =
                store.once(store.counts(&supervisor.options.scope)).await.or_log("count the tasks")
            {
                counts.send_replace(fresh);
            }
            // A large backlog takes long to count, and is counted less often.
            tokio::time::sleep(RECOUNT.max(asked.elapsed() * 20)).await;
        }
    };
    let paint = async {
        loop {
            let (height, width) = Term::stderr().size();
            let lines = frame(&counts.borrow(), began.elapsed(), &supervisor, height.into());
            let fitted: Vec<_> = lines
                .iter()
                .map(|line| truncate_str(line, usize::from(width).saturating_sub(1), "…"))
                .collect();
            screen.redraw(fitted.join("\n"));
            tokio::time::sleep(FRAME).await;
        }
    };
    tokio::join!(count, paint);
}

fn frame(
    counts: &BTreeMap<Status, usize>,
    elapsed: Duration,
    supervisor: &Supervisor,
    height: usize,
) -> Vec<String> {
    use Status::{Cancelled, Completed, Failed, Skipped};
    let attempts = supervisor.attempts();
    let total: usize = counts.values().sum();
    let ended: usize = [Completed, Failed, Skipped, Cancelled]
        .iter()
        .filter_map(|status| counts.get(status))
        .sum();
    let filled = (ended * BAR_WIDTH).checked_div(total).unwrap_or(0);
    let bar = format!(
        "{}{}",
        style("━".repeat(filled)).for_stderr().green(),
        style("─".repeat(BAR_WIDTH - filled)).for_stderr().dim()
    );
    let mut lines = vec![format!(
        "{bar} {ended}/{total}  {}  {}  {}",
        format::duration(elapsed),
        supervisor.wallet.spent(),
        format::counts(counts)
    )];

    let room = height.saturating_sub(3).max(1);
    let row = |live: &Arc<Live>| {
        let (phase, action) = (live.log.phase(), live.log.action());
        let phase = style(phase).for_stderr().cyan().to_string();
        vec![
            format!("  {}", live.key),
            phase,
            format::duration(live.started.elapsed()),
            live.driver.account.spent().to_string(),
            action,
        ]
    };
    lines.extend(
        terminal::table(&attempts.iter().take(room).map(row).collect::<Vec<_>>())
            .lines()
            .map(str::to_owned),
    );
    if attempts.len() > room {
        lines.push(format!("  and {} more", attempts.len() - room));
    }
    lines
}
