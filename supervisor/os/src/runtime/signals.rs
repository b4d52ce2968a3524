//! Ctrl-C and its kin.

use sentra_shared::error::{Context, Result};
use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hangup: Option<Signal>,
}

impl Signals {
    pub fn catch() -> Result<Self> {
        let catch = |kind| signal(kind).context("cannot catch signals");
        // Under `nohup`, the run must outlive its terminal.
        let hangup =
            (!crate::sys::signals::hangup_is_ignored()).then(|| catch(SignalKind::hangup()));
        Ok(Self {
            interrupt: catch(SignalKind::interrupt())?,
            terminate: catch(SignalKind::terminate())?,
            hangup: hangup.transpose()?,
        })
    }

    pub fn ignore_hangup(&mut self) {
        self.hangup = None;
    }

    pub async fn next(&mut self) {
        let hangup = async { self.hangup.as_mut()?.recv().await };
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
            Some(()) = hangup => {}
        }
    }
}
