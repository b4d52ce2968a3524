//! A run's progress on stderr: plain lines, and on a terminal a live line for each attempt.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use console::{Term, style, truncate_str};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use sentra_shared::state::Status;
use sentra_shared::text::{one_line, printable};

use super::Supervisor;
use crate::attempt::Live;
use crate::show;
use crate::store::Task;

const FRAME: Duration = Duration::from_millis(200);
const RECOUNT: Duration = Duration::from_secs(1);
const BAR_WIDTH: usize = 24;

pub struct Console {
    /// The live lines, which stay below the plain ones. Hidden when stderr is no terminal.
    panel: ProgressBar,
}

impl Console {
    pub(super) fn new() -> Self {
        let panel = ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr());
        if let Ok(style) = ProgressStyle::with_template("{msg}") {
            panel.set_style(style);
        }
        Self { panel }
    }

    pub fn say(&self, news: &str) {
        let line = format!("{} {}", show::clock(chrono::Utc::now()), printable(news));
        if self.panel.is_hidden() || self.panel.is_finished() {
            show::note(line);
        } else {
            self.panel.println(line);
        }
    }

    pub(super) fn started(&self, task: &Task) {
        let again =
            if task.attempts > 1 { format!(" attempt {}", task.attempts) } else { String::new() };
        self.say(&format!("{}: started{again}: {}", task.key, one_line(&task.title, 100)));
    }

    pub(super) fn clear(&self) {
        self.panel.finish_and_clear();
    }
}

pub async fn draw(supervisor: Arc<Supervisor>) {
    let (panel, store, began) =
        (&supervisor.console.panel, &supervisor.project.store, Instant::now());
    if panel.is_hidden() {
        return;
    }
    let counts = tokio::sync::watch::Sender::new(BTreeMap::new());
    let count = async {
        loop {
            let asked = Instant::now();
            if let Ok(fresh) = store.once(store.counts(&supervisor.options.scope)).await {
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
            panel.set_message(fitted.join("\n"));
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
        show::duration(elapsed),
        supervisor.spent(),
        show::counts(counts)
    )];

    let room = height.saturating_sub(3).max(1);
    let row = |live: &Arc<Live>| {
        let (phase, action) = live.doing();
        let phase = style(phase).for_stderr().cyan().to_string();
        vec![
            format!("  {}", live.key),
            phase,
            show::duration(live.started.elapsed()),
            live.spent().to_string(),
            action,
        ]
    };
    lines.extend(
        show::table(&attempts.iter().take(room).map(row).collect::<Vec<_>>())
            .lines()
            .map(str::to_owned),
    );
    if attempts.len() > room {
        lines.push(format!("  and {} more", attempts.len() - room));
    }
    lines
}
