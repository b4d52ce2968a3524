//! Progress on stderr: plain lines, and below them a run's live ones. A thread of its own
//! writes them, so a terminal that takes nothing holds up no work.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, OnceLock};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use sentra_engine::console::Console;
use sentra_os::local_time;
use sentra_os::sync::lock;
use sentra_shared::error::{Context, Result};
use sentra_shared::text::{count, printable};

use crate::terminal;

/// Past this many unwritten lines, new ones are only counted.
const LONGEST_BACKLOG: usize = 10_000;

static OPEN: OnceLock<Screen> = OnceLock::new();

/// The screen, once this process has begun work that must not wait for a terminal.
pub fn current() -> Option<&'static Screen> {
    OPEN.get()
}

/// A note from code that works beside others.
pub fn note(text: &str) {
    current().map_or_else(|| terminal::note(text), |screen| screen.note(text));
}

#[derive(Clone)]
pub struct Screen {
    orders: SyncSender<Order>,
    pending: Arc<Pending>,
    /// Whether live lines can be shown.
    pub is_terminal: bool,
}

#[derive(Default)]
struct Pending {
    dropped: AtomicUsize,
    /// The latest live lines, until they are drawn.
    frame: Mutex<Option<String>>,
}

enum Order {
    Line(String),
    Redraw,
    /// The sender is dropped once that is done.
    Clear(mpsc::Sender<()>),
}

impl Screen {
    pub fn open() -> Result<Self> {
        let panel = ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr());
        if let Ok(style) = ProgressStyle::with_template("{msg}") {
            panel.set_style(style);
        }
        terminal::LIVE_LINES.get_or_init(|| panel.clone());
        Self::start(panel)
    }

    /// One with no live lines.
    pub fn plain() -> Result<Self> {
        Self::start(ProgressBar::hidden())
    }

    fn start(panel: ProgressBar) -> Result<Self> {
        let (orders, inbox) = mpsc::sync_channel(LONGEST_BACKLOG);
        let screen = Self { orders, pending: Arc::default(), is_terminal: !panel.is_hidden() };
        let pending = Arc::clone(&screen.pending);
        std::thread::Builder::new()
            .name("screen".to_owned())
            .spawn(move || write(&panel, &inbox, &pending))
            .context("cannot start a thread")?;
        OPEN.get_or_init(|| screen.clone());
        Ok(screen)
    }

    pub fn note(&self, text: &str) {
        if self.orders.try_send(Order::Line(printable(text))).is_err() {
            self.pending.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Shows the engine's news, each with its time.
    pub fn console(&self) -> Console {
        let screen = self.clone();
        Console::new(move |news| {
            screen.note(&format!("{} {news}", local_time::clock(chrono::Utc::now())));
        })
    }

    pub fn redraw(&self, live_lines: String) {
        let mut frame = lock(&self.pending.frame);
        if frame.is_some() || self.orders.try_send(Order::Redraw).is_ok() {
            *frame = Some(live_lines);
        }
    }

    /// Removes the live lines, and returns once all that was said so far is written.
    pub async fn clear(&self) {
        let (orders, (done, wait)) = (self.orders.clone(), mpsc::channel());
        let clear = move || orders.send(Order::Clear(done)).is_ok() && wait.recv().is_ok();
        tokio::task::spawn_blocking(clear).await.ok();
    }
}

fn write(panel: &ProgressBar, inbox: &Receiver<Order>, pending: &Pending) {
    let print = |line: String| match panel.is_hidden() || panel.is_finished() {
        true => terminal::note(line),
        false => panel.println(line),
    };
    for order in inbox {
        if let dropped @ 1.. = pending.dropped.swap(0, Ordering::Relaxed) {
            print(format!(
                "warning: nothing could be shown for a while, so {} will be missing",
                count(dropped, "line")
            ));
        }
        match order {
            Order::Line(line) => print(line),
            Order::Redraw => {
                let frame = lock(&pending.frame).take();
                frame
                    .into_iter()
                    .filter(|_| !panel.is_finished())
                    .for_each(|frame| panel.set_message(frame));
            }
            Order::Clear(_done) => panel.finish_and_clear(),
        }
    }
}
