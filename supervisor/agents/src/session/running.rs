//! One client process, from its start until its calls are in the ledger.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use sentra_os::keeper::{Event, Exit, Job};
use sentra_shared::error::Result;
use sentra_shared::session::{
    Activity, CapWatch, ClientEvent, Conversation, Deadlines, Expiry, Report, Stand,
};
use sentra_shared::text::tail;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::Instrument;

use super::Driver;
use crate::adapter::{Format, Status, errors_of};
use crate::metering::Invocation;

/// How often placeholders, and subagents' transcripts, are written between the ends of calls.
const WRITE_PERIOD: Duration = Duration::from_millis(300);
const LONGEST_STDERR: usize = 2000;

/// Its owner takes [`next`](Self::next) until the end, or until it has a reason of its own to stop.
/// In any case [`stop`](Self::stop), [`finish`](Self::finish) and [`reconcile`](Self::reconcile) follow.
pub struct Session {
    driver: Arc<Driver>,
    format: &'static dyn Format,
    invocation: Arc<Invocation>,
    job: Job,
    journal: PathBuf,
    conversation: Conversation,
    report: Report,
    began: Instant,
    deadlines: Deadlines,
    wallet: watch::Receiver<()>,
    writer: JoinSet<()>,
}

pub enum Update {
    Line { event: ClientEvent, ended_call: bool },
    Ended(End),
}

#[derive(Debug, Clone, Copy)]
pub enum End {
    Exited(Exit),
    /// It still runs, and is to be stopped.
    Expired(Expiry),
}

impl Session {
    pub(super) fn new(
        driver: Arc<Driver>,
        format: &'static dyn Format,
        invocation: Arc<Invocation>,
        job: Job,
        journal: PathBuf,
        conversation: Conversation,
    ) -> Self {
        let mut writer = JoinSet::new();
        writer.spawn(keep_writing(Arc::clone(&driver), Arc::clone(&invocation)).in_current_span());
        Self {
            deadlines: Deadlines::new(driver.config.agent.stall_timeout),
            wallet: driver.account.wallet.subscribe(),
            driver,
            format,
            invocation,
            job,
            journal,
            conversation,
            report: Report::default(),
            began: Instant::now(),
            writer,
        }
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Update {
        loop {
            let now = self.began.elapsed();
            let (at, expiry) = self.deadlines.next(now, self.cap_watch());
            // Lines that wait may show that it was not silent. A cap gives them no time.
            if at <= now && matches!(expiry, Expiry::Capped(_)) {
                return Update::Ended(End::Expired(expiry));
            }
            let gap = self.job.gap();
            tokio::select! {
                biased;
                () = gap, if self.driver.account.has_cap() => {
                    self.invocation.note_unseen_calls();
                    return Update::Ended(End::Expired(Expiry::Unmetered));
                }
                event = self.job.next() => return match event {
                    Event::Exited(exit) => Update::Ended(End::Exited(exit)),
                    Event::Line(line) => self.read(&line),
                },
                _ = self.wallet.changed() => {},
                () = sleep(at.saturating_sub(now)) => if !matches!(expiry, Expiry::Capped(_)) {
                    return Update::Ended(End::Expired(expiry));
                },
            }
        }
    }

    fn cap_watch(&self) -> Option<CapWatch> {
        let (cap, status) = (self.driver.account.reached_cap()?, self.invocation.status());
        let Status { activity, has_subagents, is_retrying, .. } = status;
        let hooks_fire = self.driver.hooks_fire();
        Some(CapWatch { cap, activity, has_subagents, hooks_fire, is_retrying })
    }

    fn read(&mut self, line: &[u8]) -> Update {
        let (event, ended_call) = self.invocation.read(line, self.driver.stamp());
        if ended_call {
            self.driver.call_ended.notify_one();
            self.driver.call_counted.notify_waiters();
        }
        self.report.add(&event, Utc::now());
        self.deadlines.heard(self.began.elapsed(), self.report.stand);
        Update::Line { event, ended_call }
    }

    /// The agent has ended its turn, and gets another once a command ends.
    pub fn is_waiting(&self) -> bool {
        self.report.is_waiting()
    }

    pub fn is_calling(&self) -> bool {
        self.invocation.status().activity == Activity::Calling
    }

    /// As far as it has come.
    pub fn conversation(&self) -> Conversation {
        let begun = self.conversation.begun || self.report.has_begun;
        Conversation { begun, ..self.conversation.clone() }
    }

    /// Ends the client, with all that it left running.
    pub async fn stop(&mut self) {
        self.writer.shutdown().await;
        self.job.ended().await;
    }

    /// Reads the rest of a client that has gone. Gives what it told, and how it left the conversation.
    pub async fn finish(&mut self) -> (Report, Conversation) {
        while let Event::Line(line) = self.job.next().await {
            let (event, _) = self.invocation.read(&line, self.driver.stamp());
            // What it says as it is ended must not replace its result.
            if self.report.stand == Stand::Working {
                self.report.add(&event, Utc::now());
            }
        }
        let stderr = std::fs::read(errors_of(&self.journal)).unwrap_or_default();
        self.report.stderr =
            tail(String::from_utf8_lossy(&stderr).trim(), LONGEST_STDERR).into_owned();
        self.report.refuses_conversation = self.format.refuses_conversation(&self.report);
        // The totals of a client that did not start are zero, whatever the conversation has cost.
        let reported =
            self.invocation.status().reported.filter(|_| self.report.start_failure().is_none());
        (self.report.clone(), Conversation { reported, ..self.conversation() })
    }

    /// If this fails, the journal is left for a later replay.
    pub async fn reconcile(self) -> Result<()> {
        self.driver.store.persist(|| self.invocation.reconcile(self.driver.stamp())).await
    }
}

async fn keep_writing(driver: Arc<Driver>, invocation: Arc<Invocation>) {
    loop {
        let _ = timeout(WRITE_PERIOD, driver.call_ended.notified()).await;
        driver.write_usage(&invocation).await;
    }
}
