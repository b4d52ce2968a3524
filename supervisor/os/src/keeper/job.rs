//! The supervisor's handle on one job.

use tokio::sync::watch;

use super::Exit;
use super::lines::{Lines, Step};
use super::link::{Link, Progress};
use super::wire::{JobId, Request};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Event {
    /// Without its newline, and cut at [`MAX_LINE_BYTES`](super::MAX_LINE_BYTES).
    Line(Vec<u8>),
    Exited(Exit),
}

/// Dropping it leaves the job running until its keeper finishes.
pub struct Job {
    id: JobId,
    link: Link,
    progress: watch::Receiver<Progress>,
    lines: Lines,
    /// The length past which the keeper was last asked to report growth.
    watched: Option<u64>,
    /// The exit, and how much of the journal comes before it.
    last: Option<(Exit, u64)>,
}

impl Job {
    pub(super) fn new(
        id: JobId,
        link: Link,
        progress: watch::Receiver<Progress>,
        lines: Lines,
    ) -> Self {
        Self { id, link, progress, lines, watched: None, last: None }
    }

    /// The journal's lines in order, then the main process's exit, again and again. Cancel-safe.
    pub async fn next(&mut self) -> Event {
        loop {
            tokio::task::coop::consume_budget().await;
            // Read first: once the link is down, what it last said is final.
            let link_down = self.progress.has_changed().is_err();
            let (length, exit, keeper_gone) = {
                let progress = self.progress.borrow_and_update();
                self.lines.add_unstored(&progress.unstored);
                (progress.length, progress.exit, progress.keeper_gone)
            };
            if self.last.is_none() {
                let lost =
                    || (keeper_gone || link_down).then(|| (Exit::Lost, self.lines.file_length()));
                self.last = exit.map(|exit| (exit, length)).or_else(lost);
            }
            match (self.lines.step(self.last.map_or(length, |(_, length)| length)), self.last) {
                (Step::Line(line), _) => return Event::Line(line),
                (Step::Progress, _) => {}
                (Step::CaughtUp, Some((exit, _))) => {
                    return self.lines.remainder().map_or(Event::Exited(exit), Event::Line);
                }
                (Step::CaughtUp, None) => {
                    if self.watched.replace(length) != Some(length) {
                        self.link.send(Request::Watch(self.id, length));
                    }
                    let _ = self.progress.changed().await;
                }
            }
        }
    }

    /// For a reader that wants only the end: leaves out all but the last lines, if very many are
    /// unread. True if it did.
    pub fn skip_backlog(&mut self) -> bool {
        self.lines.skip_backlog(self.length())
    }

    /// Whether the journal has reached its limit, past which only the last lines are kept.
    pub fn has_overflowed(&self) -> bool {
        self.length() >= super::MAX_JOURNAL_BYTES
    }

    fn length(&self) -> u64 {
        self.last.map_or_else(|| self.progress.borrow().length, |(_, length)| length)
    }

    /// Resolves once output has been lost, so that `next` does not give all the lines.
    pub fn gap(&self) -> impl Future<Output = ()> + use<> {
        let mut progress = self.progress.clone();
        async move {
            if progress.wait_for(|progress| progress.has_gap).await.is_err() {
                std::future::pending().await
            }
        }
    }

    /// Begins to end this job's whole tree: TERM, the grace, KILL. Other jobs are spared.
    pub fn end(&self) {
        self.link.send(Request::End(self.id));
    }

    /// Ends the job's tree and waits until nothing of it is left. Cancel-safe.
    pub async fn ended(&mut self) {
        self.end();
        // The link hangs up on a job when it is gone, by the keeper's word or after a sweep.
        while self.progress.changed().await.is_ok() {}
    }
}
