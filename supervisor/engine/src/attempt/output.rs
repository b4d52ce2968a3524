//! A command's output, on its way to the task's log.

use sentra_os::keeper::Job;
use sentra_shared::state::Level;
use sentra_shared::text::{head, printable, tail};
use serde_json::json;

use super::Live;

/// The log takes this many lines of one command, and then only its end. The journal has more.
const LOGGED_LINES: usize = 1000;
const LONGEST_LINE: usize = 2000;
const KEPT_TAIL: usize = 8000;

/// Logs a command's lines, and remembers how they ended.
pub(super) struct Output<'a> {
    live: &'a Live,
    name: &'static str,
    lines: usize,
    end: String,
    /// Some lines were not read, so they were not counted.
    has_skipped: bool,
    has_overflowed: bool,
    /// The redactor sees one line at a time, so it cannot tell the inside of a key.
    in_private_key: bool,
}

impl<'a> Output<'a> {
    pub fn new(live: &'a Live, name: &'static str) -> Self {
        Self {
            live,
            name,
            lines: 0,
            end: String::new(),
            has_skipped: false,
            has_overflowed: false,
            in_private_key: false,
        }
    }

    /// Comes before each read. A command can print faster than its lines are read, and the reading
    /// counts toward its timeout, so lines that the log would not take are skipped.
    pub fn keep_up(&mut self, job: &mut Job) {
        self.has_overflowed = job.has_overflowed();
        if self.lines >= LOGGED_LINES && job.skip_backlog() {
            self.has_skipped = true;
            self.end.push_str("…\n");
        }
    }

    pub fn push(&mut self, line: &[u8]) {
        let line = String::from_utf8_lossy(line);
        let line = printable(head(line.trim_end(), LONGEST_LINE).as_ref());
        let is_edge = |edge: &str| line.contains(edge) && line.contains("PRIVATE KEY-----");
        let is_key_text = !line.contains(' ') && line.len() <= 80;
        if self.in_private_key && is_key_text {
            return;
        }
        if self.has_skipped && !self.in_private_key && is_edge("-----END") {
            // The key's first line may have been skipped, and then the rest of it was kept.
            self.end.clear();
        }
        self.in_private_key = is_edge("-----BEGIN") && !is_edge("-----END");
        self.lines += 1;
        if self.lines <= LOGGED_LINES {
            self.live.log.write(Level::Info, &line, json!({ "output": self.name }), None);
        }
        self.end.extend([&line, "\n"]);
        if self.end.len() > 4 * KEPT_TAIL {
            self.end = tail(&self.end, KEPT_TAIL).into_owned();
        }
    }

    /// The end of the output.
    pub fn finish(&self) -> String {
        let end = tail(self.end.trim_end(), KEPT_TAIL).into_owned();
        if self.has_overflowed {
            let message = format!(
                "{} printed over 1 GiB. Of the rest, its journal has only the last lines",
                self.name
            );
            self.live.log.write(Level::Warn, message, json!({ "output": self.name }), None);
        }
        if self.lines > LOGGED_LINES || self.has_skipped {
            let over = if self.has_skipped || self.has_overflowed { "at least " } else { "" };
            let message =
                format!("[{over}{} lines in all, which end like this]\n{end}", self.lines);
            self.live.log.write(Level::Info, message, json!({ "output": self.name }), None);
        }
        end
    }
}
