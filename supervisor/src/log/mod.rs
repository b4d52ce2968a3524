//! The diagnostic log: `tracing` events, as redacted lines in a file and on stderr.

mod file;
mod filter;
mod layer;
mod queue;
mod repeats;
mod secrets;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::Write;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use sentra_os::home::Home;
use tracing_subscriber::layer::SubscriberExt;

pub use self::file::tail;
use self::layer::{Lines, Outlet};
use self::queue::Queue;
pub use self::secrets::hide_own_secrets;
use crate::{screen, terminal};

/// A disk or a terminal that takes nothing holds up the exit no longer than this.
const LONGEST_FLUSH: Duration = Duration::from_secs(1);

static QUEUES: OnceLock<Vec<Arc<Queue>>> = OnceLock::new();

/// What this process is, which each line says.
#[derive(Clone, Copy, PartialEq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    Run,
    Plan,
    Serve,
    Relay,
    /// Any other command. It writes no file.
    Command,
}

/// Never fails: the work goes on without whatever part of the log cannot be had.
pub fn start(role: Role) {
    let asked = filter::from_env().unwrap_or_else(|error| {
        terminal::note(format!("warning: {error}"));
        None
    });
    if role == Role::Command && asked.is_none() {
        return;
    }
    let home = Home::from_env().ok();
    hide_own_secrets(home.as_ref());
    let process = format!("{role}[{}]", std::process::id());

    let file = home.filter(|_| role != Role::Command).and_then(|home| {
        let file = file::LogFile::of(&home);
        let queue = Queue::start(process.clone(), move |text| file.append(text)).ok()?;
        Some(Outlet { queue, filters: asked.iter().cloned().chain([filter::usual()]).collect() })
    });
    let stderr = asked.and_then(|asked| {
        let write = |text: &str| {
            terminal::above_live_lines(|| std::io::stderr().write_all(text.as_bytes()))
        };
        Some(Outlet { queue: Queue::start(process, write).ok()?, filters: vec![asked] })
    });
    let outlets: Vec<_> = file.into_iter().chain(stderr).collect();
    QUEUES.get_or_init(|| outlets.iter().map(|outlet| Arc::clone(&outlet.queue)).collect());
    // A program that embeds this one may have a subscriber of its own.
    let subscriber = tracing_subscriber::registry().with(Lines::new(outlets));
    if tracing::subscriber::set_global_default(subscriber).is_ok() {
        log_panics();
        tracing::info!("Sentra {} starts", env!("CARGO_PKG_VERSION"));
    }
}

/// Waits until all that was logged so far is written. Call it before the process ends.
pub fn flush() {
    let deadline = Instant::now() + LONGEST_FLUSH;
    QUEUES.get().into_iter().flatten().for_each(|queue| queue.flush(deadline));
}

fn log_panics() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let message = panic.payload_as_str().unwrap_or("no message");
        tracing::error!(at = panic.location().map(tracing::field::display), "panic: {message}");
        flush();
        // The work outlives a panic on any thread but the first, so that thread must not wait.
        match screen::current().filter(|_| std::thread::current().name() != Some("main")) {
            Some(screen) => screen.note(&match Backtrace::capture() {
                trace if trace.status() == BacktraceStatus::Captured => format!("{panic}\n{trace}"),
                _ => panic.to_string(),
            }),
            None => print(panic),
        }
    }));
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// The subscriber and the hook are a whole process's, so the test starts itself again.
    #[test]
    fn a_panic_is_in_the_file_before_the_process_dies() {
        if std::env::var_os("PANIC_NOW").is_some() {
            std::panic::set_hook(Box::new(|_| std::process::exit(3)));
            start(Role::Run);
            panic!("out of tea");
        }
        let home = tempfile::tempdir().unwrap();
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.arg("a_panic_is_in_the_file").env("PANIC_NOW", "1").env("SENTRA_HOME", home.path());
        assert_eq!(again.output().unwrap().status.code(), Some(3));
        let log = tail(&Home::at(home.path()).unwrap(), 4096).unwrap();
        assert!(log.contains(&format!("panic: out of tea at={}:", file!())), "{log}");
    }
}
