//! Writes events and logs in batches, so that no hook waits for Postgres.

mod spool;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use sentra_input::config::Config;
use sentra_os::home::Home;
use sentra_shared::error::{Context, Kind};
use sentra_shared::hook::EventName;
use sentra_shared::json;
use sentra_shared::secret::Redactor;
use sentra_shared::text::{head, printable};
use sentra_store::{Batch, EventRow, LogRow, Origin, Progress, Store};
use tokio::sync::{Notify, oneshot};

use self::spool::Spool;
use crate::console::Console;

/// How long a record waits for others to share its write.
const GATHER: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(1);
const IDLE: Duration = Duration::from_hours(1);
/// Records past this many bytes between two writes are dropped.
const LONGEST_BACKLOG: usize = 8 << 20;
const ROW_OVERHEAD: usize = 400;
const LONGEST_MESSAGE: usize = 16_000;
const LONGEST_EVENT_STRING: usize = 2000;
const LONGEST_EVENT: usize = 32_000;

#[derive(Clone)]
pub struct Recorder(Arc<Shared>);

struct Shared {
    redactor: Mutex<Arc<Redactor>>,
    waiting: Mutex<Waiting>,
    arrived: Notify,
    urgent: Notify,
}

#[derive(Default)]
struct Waiting {
    batch: Batch,
    bytes: usize,
    dropped: usize,
    flushes: Vec<oneshot::Sender<()>>,
}

impl Recorder {
    pub fn new(redactor: Redactor) -> Self {
        Self(Arc::new(Shared {
            redactor: Mutex::new(redactor.into()),
            waiting: Mutex::default(),
            arrived: Notify::new(),
            urgent: Notify::new(),
        }))
    }

    /// From now on, beside all that it knew.
    pub fn hide_secrets_of(&self, config: &Config) {
        let mut redactor = sentra_os::sync::lock(&self.0.redactor);
        *redactor = Redactor::clone(&redactor).and(crate::project::secrets_of(config)).into();
    }

    fn redactor(&self) -> Arc<Redactor> {
        Arc::clone(&sentra_os::sync::lock(&self.0.redactor))
    }

    pub fn redact(&self, text: &str) -> String {
        self.redactor().text(text)
    }

    pub fn event(&self, origin: Origin, name: EventName, payload: &str) {
        let short = json::tame(payload.as_bytes(), LONGEST_EVENT_STRING);
        let short = head(&short, LONGEST_EVENT);
        let mut event_data = json::leading_fields(&short).into();
        self.redactor().json(&mut event_data);
        self.add(short.len(), |batch| {
            batch.events.push(EventRow { origin, hook_name: name.into(), event_data })
        });
    }

    pub fn log(&self, mut row: LogRow) {
        row.message = printable(&head(&self.redact(&row.message), LONGEST_MESSAGE));
        self.redactor().json(&mut row.metadata);
        self.add(row.message.len(), |batch| batch.logs.push(row));
    }

    pub fn progress(&self, progress: Progress) {
        let all = &mut self.waiting().batch.progress;
        all.retain(|older| older.id != progress.id);
        all.push(progress);
        self.0.arrived.notify_one();
    }

    /// Returns once all that was recorded so far is in Postgres, or on disk.
    pub async fn flush(&self) {
        let (written, wait) = oneshot::channel();
        self.waiting().flushes.push(written);
        self.0.arrived.notify_one();
        self.0.urgent.notify_one();
        let _ = wait.await;
    }

    fn add(&self, bytes: usize, add: impl FnOnce(&mut Batch)) {
        let mut waiting = self.waiting();
        if waiting.bytes > LONGEST_BACKLOG {
            waiting.dropped += 1;
            return;
        }
        waiting.bytes += bytes + ROW_OVERHEAD;
        add(&mut waiting.batch);
        self.0.arrived.notify_one();
    }

    fn waiting(&self) -> MutexGuard<'_, Waiting> {
        sentra_os::sync::lock(&self.0.waiting)
    }

    pub async fn write_batches(self, store: Store, home: Home, console: Console) {
        let spool = Spool::new(&home, &store, console.clone());
        // An earlier run may have left some.
        let mut is_behind = !spool.deliver(&store).await;
        loop {
            let _ = tokio::time::timeout(
                if is_behind { RETRY } else { IDLE },
                self.0.arrived.notified(),
            )
            .await;
            let _ = tokio::time::timeout(GATHER, self.0.urgent.notified()).await;
            is_behind = is_behind && !spool.deliver(&store).await;
            // Dropping the flushes tells those who wait for them.
            let Waiting { batch, bytes, dropped, flushes: _flushes } =
                std::mem::take(&mut *self.waiting());
            if dropped > 0 {
                console.say(&format!(
                    "warning: {dropped} log lines came faster than they could be kept"
                ));
            }
            if bytes == 0 && batch.progress.is_empty() {
                continue;
            }
            let written = async {
                let batch = batch.seal().context("cannot encode them")?;
                if !is_behind {
                    match store.within(batch.time_limit(), store.record(&batch)).await {
                        Err(error) if error.kind == Kind::Unreachable => is_behind = true,
                        result => return result,
                    }
                }
                spool.keep(&batch)
            };
            if let Err(error) = written.await {
                console.say(&format!("warning: some log lines are lost: {error}"));
            }
        }
    }
}
