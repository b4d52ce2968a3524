//! A run's progress on stderr: plain lines, and below them the live ones.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use sentra_shared::text::{one_line, printable};

use crate::show;
use crate::store::Task;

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

    pub fn started(&self, task: &Task) {
        let again =
            if task.attempts > 1 { format!(" attempt {}", task.attempts) } else { String::new() };
        self.say(&format!("{}: started{again}: {}", task.key, one_line(&task.title, 100)));
    }

    /// Whether live lines can be shown.
    pub fn is_terminal(&self) -> bool {
        !self.panel.is_hidden()
    }

    pub fn redraw(&self, live_lines: String) {
        self.panel.set_message(live_lines);
    }

    pub fn clear(&self) {
        self.panel.finish_and_clear();
    }
}
