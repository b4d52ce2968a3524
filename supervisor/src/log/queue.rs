//! A bounded queue of lines, and the thread that redacts and writes them.

use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Instant;

use chrono::{DateTime, SecondsFormat, Utc};
use sentra_os::sync::lock;
use sentra_shared::secret::Redactor;
use sentra_shared::text::{count, one_line, printable};
use tracing::Level;

/// Past this many unwritten lines, new ones are only counted.
const LONGEST_BACKLOG: usize = 10_000;
const LONGEST_LINE: usize = 2000;
/// Far more than is written, so that a secret at the line's end is still whole when it is looked for.
const LONGEST_TEXT: usize = 8 * LONGEST_LINE;
const LINES_PER_WRITE: usize = 64;

#[derive(Clone)]
pub struct Line {
    time: DateTime<Utc>,
    level: Level,
    text: Arc<str>,
}

impl Line {
    pub fn new(level: Level, text: &str) -> Self {
        let text = text[..text.floor_char_boundary(LONGEST_TEXT)].into();
        Self { time: Utc::now(), level, text }
    }

    fn render(&self, process: &str, redactor: &Redactor) -> String {
        // Colour codes go first, since one may stand in the middle of a secret.
        let text = one_line(&redactor.text(&printable(&self.text)), LONGEST_LINE);
        let time = self.time.to_rfc3339_opts(SecondsFormat::Millis, true);
        format!("{time} {:<5} {process} {text}\n", self.level.as_str())
    }
}

#[derive(Default)]
pub struct Queue {
    backlog: Mutex<Backlog>,
    arrived: Condvar,
    written: Condvar,
}

#[derive(Default)]
struct Backlog {
    lines: Vec<Line>,
    dropped: usize,
    /// How many lines have ever been queued, and how many of those the thread is done with.
    queued: usize,
    done: usize,
}

impl Queue {
    /// `write` gets whole lines, and may block.
    pub fn start(
        process: String,
        write: impl FnMut(&str) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Arc<Self>> {
        let queue = Arc::new(Self::default());
        let ours = Arc::clone(&queue);
        std::thread::Builder::new()
            .name("log".to_owned())
            .spawn(move || ours.write_forever(&process, write))?;
        Ok(queue)
    }

    pub fn push(&self, line: Line) {
        let mut backlog = lock(&self.backlog);
        if backlog.lines.len() >= LONGEST_BACKLOG {
            backlog.dropped += 1;
            return;
        }
        backlog.lines.push(line);
        backlog.queued += 1;
        if backlog.lines.len() == 1 {
            self.arrived.notify_one();
        }
    }

    pub fn flush(&self, deadline: Instant) {
        let backlog = lock(&self.backlog);
        let (queued, limit) = (backlog.queued, deadline.saturating_duration_since(Instant::now()));
        drop(self.written.wait_timeout_while(backlog, limit, |backlog| backlog.done < queued));
    }

    fn write_forever(&self, process: &str, mut write: impl FnMut(&str) -> io::Result<()>) {
        let mut lost = 0;
        loop {
            let (lines, dropped) = self.take();
            let redactor = sentra_os::log::redactor();
            for chunk in lines.chunks(LINES_PER_WRITE) {
                let text: String = chunk.iter().map(|it| it.render(process, &redactor)).collect();
                lost += write(&text).map_or(chunk.len(), |()| 0);
            }
            lost += dropped;
            if lost > 0 {
                let news = format!("the log dropped {}", count(lost, "line"));
                if write(&Line::new(Level::WARN, &news).render(process, &redactor)).is_ok() {
                    lost = 0;
                }
            }
            lock(&self.backlog).done += lines.len();
            self.written.notify_all();
        }
    }

    /// Waits for lines, and returns them with how many were dropped after them.
    fn take(&self) -> (Vec<Line>, usize) {
        let waited = self.arrived.wait_while(lock(&self.backlog), |it| it.lines.is_empty());
        let mut backlog = waited.unwrap_or_else(PoisonError::into_inner);
        (std::mem::take(&mut backlog.lines), std::mem::take(&mut backlog.dropped))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_line_is_one_short_line_with_no_secret() {
        let redactor = Redactor::default().and(["open-sesame".to_owned()]);
        let at_the_cut = format!("{} open-sesame", "x".repeat(LONGEST_LINE - 5));
        for text in ["a\nopen-\x1b[1msesame\x07\r\0", &at_the_cut, &"é".repeat(100_000)] {
            let line = Line::new(Level::INFO, text).render("run[1]", &redactor);
            assert!(!line.contains("open") && line.len() < LONGEST_LINE + 50, "{line}");
            assert_eq!(line.matches(char::is_control).collect::<String>(), "\n");
        }
    }

    #[test]
    fn lines_that_a_stuck_or_failed_write_cost_are_counted() {
        let ((wrote, written), (answer, answers)) = (mpsc::channel(), mpsc::channel());
        let write = move |text: &str| {
            wrote.send(text.to_owned()).unwrap();
            answers.recv().unwrap_or(Ok(()))
        };
        let queue = Queue::start("run[1]".to_owned(), write).unwrap();
        queue.push(Line::new(Level::INFO, "first"));
        written.recv().unwrap();
        (0..LONGEST_BACKLOG + 7).for_each(|_| queue.push(Line::new(Level::INFO, "more")));
        queue.flush(Instant::now());

        answer.send(Err(io::ErrorKind::StorageFull.into())).unwrap();
        drop(answer);
        queue.flush(Instant::now() + Duration::from_mins(1));
        let text: String = written.try_iter().collect();
        assert_eq!(text.matches("more").count(), LONGEST_BACKLOG);
        assert!(text.contains("dropped 1 line\n") && text.ends_with("dropped 7 lines\n"));
    }
}
