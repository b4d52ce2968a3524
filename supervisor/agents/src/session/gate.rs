//! The gate that hooks pass. Before each call, all the agent's earlier ones are in the ledger and
//! the sum is under every cap, so at most one call per agent can pass one. An agent whose calls
//! cannot be seen does not pass.

use std::sync::atomic::Ordering;
use std::time::Duration;

use sentra_os::sync::lock;
use sentra_shared::budget::Cap;
use sentra_shared::error::Result;
use sentra_shared::hook::{Event, EventName};
use sentra_shared::money::Usd;
use sentra_shared::state::Phase;
use tokio::time::{Instant, sleep, timeout};

use super::Driver;
use crate::metering::Meter;

/// With no answer from Postgres by then, the last known balance and this machine's own count decide.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a hook waits to see the reply that asked for its tool. A subagent's is only on disk.
const SIGHTING_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a hook waits for that reply to end. A tool starts while its reply still streams.
const STREAM_TIMEOUT: Duration = Duration::from_secs(15);
/// How long the last hook before a call waits for any sign of the call before, until it stops the agent.
const DOUBT_TIMEOUT: Duration = Duration::from_secs(10);
/// The end of a reply mostly follows its tool's hook this closely, and waiting for it saves a write.
const USUAL_LAG: Duration = Duration::from_millis(20);
/// How long a hook waits for a transcript to catch up, when the budget is nearly spent.
const TRANSCRIPT_TIMEOUT: Duration = Duration::from_millis(500);
/// The budget counts as nearly spent within this many of the conversation's dearest calls.
const NEAR_CALLS: usize = 5;

/// Why a hook must stop its client.
#[derive(Debug, Clone, Copy)]
pub enum Halt {
    Capped(Cap),
    /// It works under a cap, and its calls cannot be seen.
    Unmetered,
}

impl Driver {
    pub fn hooks_fire(&self) -> bool {
        self.hooks_fire.load(Ordering::Relaxed)
    }

    /// To be called first for each hook of this driver's clients.
    pub fn note_hook(&self) {
        self.hooks_fire.store(true, Ordering::Relaxed);
    }

    /// Why the client must stop, if it must. With no cap set, this costs nothing. Cancel-safe.
    pub async fn gate(&self, event: &Event) -> Option<Halt> {
        let leads_to_a_call = !matches!(event.name, EventName::Stop | EventName::SessionEnd);
        let invocation = lock(&self.current).clone();
        let invocation = invocation.filter(|_| leads_to_a_call && self.account.has_cap())?;
        let (began, tool_use, is_main) =
            (Instant::now(), event.tool_use(), !event.is_from_subagent());
        let has_counted = || tool_use.map_or(Some(true), |id| invocation.meter.has_counted(id));
        while has_counted() != Some(true) && is_main && began.elapsed() < USUAL_LAG {
            let _ = timeout(USUAL_LAG, self.call_counted.notified()).await;
        }
        // A tool can run others that no reply asked for, and the client has helpers that leave no record.
        let must_be_seen = event.name == EventName::PostToolBatch
            && (is_main || invocation.status().has_subagents);
        loop {
            let counted = has_counted();
            let _ = timeout(WRITE_TIMEOUT, self.write_usage(&invocation)).await;
            let cap = self.account.reached_cap();
            // Before a tool there is no need to wait long, unless the wait lets the last call end whole.
            let can_wait = event.name != EventName::PreToolUse || cap.is_some();
            let streams = counted == Some(false) && is_main && invocation.status().is_streaming;
            let is_in_doubt = must_be_seen && counted.is_none() && cap.is_none();
            let limit = match (is_in_doubt, streams && can_wait) {
                (true, _) => DOUBT_TIMEOUT,
                (_, true) => STREAM_TIMEOUT,
                _ => SIGHTING_TIMEOUT,
            };
            if is_in_doubt && began.elapsed() > limit && has_counted().is_none() {
                invocation.note_unseen_calls();
                return Some(Halt::Unmetered);
            }
            if !is_in_doubt && (counted == Some(true) || began.elapsed() > limit) {
                return cap.map(Halt::Capped);
            }
            if is_in_doubt && began.elapsed() > SIGHTING_TIMEOUT {
                // The transcript may have what the stream has not shown.
                invocation.meter.locate_transcript().await;
                sleep(USUAL_LAG).await;
            }
            sleep(Duration::from_millis(5)).await;
        }
    }
}

/// The same for a client that somebody else started, so that there is no stream to read.
pub async fn gate_by_transcript(
    meter: &Meter,
    event: &Event,
    phase: Option<Phase>,
) -> Result<Option<Cap>> {
    let (began, tool_use) = (Instant::now(), event.tool_use().unwrap_or_default());
    while meter.account.has_cap() {
        meter.write(phase).await?;
        let left = meter.account.wallet.standing().left().unwrap_or_default();
        let near: Usd = [meter.dearest_call(); NEAR_CALLS].into_iter().sum();
        let must_wait =
            left > Usd::ZERO && left < near && meter.has_counted(tool_use) != Some(true);
        if !must_wait || began.elapsed() > TRANSCRIPT_TIMEOUT {
            break;
        }
        sleep(Duration::from_millis(10)).await;
    }
    Ok(meter.account.reached_cap())
}
