//! A conversation started by hand: its events, its cost, its slot, and the verdict on its hooks.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::{DateTime, Utc};
use sentra_agents::claude::Transcripts;
use sentra_agents::metering::Meter;
use sentra_agents::session::gate_by_transcript;
use sentra_input::config;
use sentra_os::sync::lock;
use sentra_os::sys::process::{Identity, Tracking};
use sentra_shared::error::Result;
use sentra_shared::hook::{EventName, Repeats, Verdict};
use sentra_shared::money::Usd;
use sentra_shared::state::Phase;
use sentra_store::{Origin, Payer};
use tokio::time::Instant;

use super::Request;
use super::site::Site;
use crate::project::user_name;

/// An agent that is interrupted fires no hook, so a slot is also freed after this much silence.
const LONGEST_SILENCE: Duration = Duration::from_mins(15);

pub struct Conversation {
    meter: Meter,
    state: Mutex<State>,
}

struct State {
    phase: Option<Phase>,
    repeats: Repeats,
    client: Option<Identity>,
    last_event: Instant,
    slot_renewed: Option<Instant>,
    tools_used: u64,
}

impl Conversation {
    pub fn has_slot(&self) -> bool {
        lock(&self.state).slot_renewed.is_some()
    }

    fn client_is_gone(&self) -> bool {
        !lock(&self.state).client.is_some_and(|client| Tracking::default().is_alive(client))
    }
}

impl Site {
    /// The verdict on a hook that is waiting for one. After an error, its event is not recorded.
    pub async fn judge(&self, request: &Request<'_>) -> Result<Verdict> {
        let Some(conversation) = self.conversation(request) else { return Ok(Verdict::Go) };
        let verdict = match request.event.name {
            EventName::PreToolUse | EventName::PostToolUse | EventName::PostToolBatch => {
                self.gate(&conversation, request).await?
            }
            EventName::PostToolUseFailure | EventName::SubagentStop => Verdict::Go,
            EventName::Stop | EventName::SessionEnd => {
                self.free_slot(&conversation).await?;
                Verdict::Go
            }
        };
        self.record(&conversation, request);
        Ok(verdict)
    }

    /// Records a request that was spooled.
    pub fn catch_up(&self, request: &Request<'_>) {
        self.conversation(request)
            .into_iter()
            .for_each(|conversation| self.record(&conversation, request));
    }

    fn conversation(&self, request: &Request<'_>) -> Option<Arc<Conversation>> {
        let (session_id, mut site) = (request.event.session()?, lock(&self.state));
        let config = Arc::clone(&site.config);
        let conversation = site.conversations.entry(session_id.clone()).or_insert_with(|| {
            let transcripts =
                request.event.text("transcript_path").map(|path| Transcripts::at(path.into()));
            let payer = Payer {
                task_id: None,
                attempt: None,
                user_id: user_name(),
                session_id,
                scope: None,
            };
            let meter = Meter::new(
                self.project.store.clone(),
                config,
                payer,
                Box::new(transcripts.unwrap_or_default()),
                self.wallet.open(None, Usd::ZERO),
            );
            let state = State {
                phase: None,
                repeats: Repeats::default(),
                client: None,
                last_event: Instant::now(),
                slot_renewed: None,
                tools_used: 0,
            };
            Arc::new(Conversation { meter, state: state.into() })
        });
        let mut state = lock(&conversation.state);
        state.last_event = Instant::now();
        if state.client.is_none_or(|client| client.pid != request.caller.pid) {
            state.client = Tracking::default().identify(request.caller.pid);
        }
        Some(Arc::clone(conversation))
    }

    fn record(&self, conversation: &Conversation, request: &Request<'_>) {
        let mut state = lock(&conversation.state);
        if request.event.name != EventName::PostToolBatch && state.repeats.is_new(request.payload) {
            state.phase = request.event.named_phase().or(state.phase);
            let timestamp =
                DateTime::from_timestamp_micros(request.caller.at).unwrap_or_else(Utc::now);
            let session_id = Some(conversation.meter.payer.session_id.clone());
            let origin =
                Origin { task_id: None, attempt: None, session_id, phase: state.phase, timestamp };
            self.recorder.event(origin, request.event.name, request.payload);
        }
    }

    async fn gate(&self, conversation: &Conversation, request: &Request<'_>) -> Result<Verdict> {
        let phase = lock(&conversation.state).phase;
        if let Some(cap) = gate_by_transcript(&conversation.meter, &request.event, phase).await? {
            self.check_alerts().await?;
            self.free_slot(conversation).await?;
            return Ok(Verdict::Halt(format!(
                "Sentra stopped this conversation: {}.",
                cap.explain("")
            )));
        }
        if request.event.name == EventName::PreToolUse
            && !conversation.has_slot()
            && !self.find_slot(conversation).await?
        {
            let most = lock(&self.state).config.hooks.max_conversations;
            return Ok(Verdict::Halt(format!(
                "Sentra stopped this conversation: {most} started by hand may work at once in this project, and that many are. \
                 Try again when one has finished, or raise hooks.max_conversations in {}.",
                config::PATH
            )));
        }
        if request.event.name == EventName::PostToolUse
            && self.lacks_transcript(conversation, request)
        {
            return Ok(Verdict::Warn("Sentra cannot count this conversation toward the budget, since it keeps no transcript.".to_owned()));
        }
        Ok(lock(&self.state)
            .news
            .take()
            .map_or(Verdict::Go, |news| Verdict::Warn(format!("Sentra: {news}."))))
    }

    /// True once, for a conversation under a budget that is well under way with no transcript.
    fn lacks_transcript(&self, conversation: &Conversation, request: &Request<'_>) -> bool {
        let is_capped = conversation.meter.account.has_cap();
        let mut state = lock(&conversation.state);
        state.tools_used += 1;
        is_capped
            && state.tools_used == 5
            && !request
                .event
                .text("transcript_path")
                .is_some_and(|path| std::path::Path::new(path).exists())
    }

    async fn find_slot(&self, conversation: &Conversation) -> Result<bool> {
        if self.take_slot(conversation).await? {
            return Ok(true);
        }
        self.tend_conversations().await?;
        self.take_slot(conversation).await
    }

    async fn take_slot(&self, conversation: &Conversation) -> Result<bool> {
        let config = Arc::clone(&lock(&self.state).config);
        let (session, most) =
            (&conversation.meter.payer.session_id, config.hooks.max_conversations);
        let taken = self.project.store.take_slot(session, most, config.cluster.lease).await?;
        lock(&conversation.state).slot_renewed = taken.then(Instant::now);
        Ok(taken)
    }

    async fn free_slot(&self, conversation: &Conversation) -> Result<()> {
        if lock(&conversation.state).slot_renewed.take().is_some() {
            self.project.store.free_slot(&conversation.meter.payer.session_id).await?;
        }
        Ok(())
    }

    /// Writes each conversation's new calls, renews or frees its slot, and forgets those that ended.
    pub async fn tend_conversations(&self) -> Result<()> {
        let renew_after = lock(&self.state).config.cluster.lease / 3;
        for conversation in self.conversations() {
            // The client writes its totals after its last hook, so its end is seen before the last read.
            let is_gone = conversation.client_is_gone();
            let phase = lock(&conversation.state).phase;
            conversation.meter.write(phase).await?;
            let (silence, renewed) = {
                let state = lock(&conversation.state);
                (state.last_event.elapsed(), state.slot_renewed)
            };
            if is_gone || silence > LONGEST_SILENCE {
                self.free_slot(&conversation).await?;
            } else if renewed.is_some_and(|renewed| renewed.elapsed() > renew_after) {
                self.take_slot(&conversation).await?;
            }
            if is_gone && silence > renew_after {
                lock(&self.state).conversations.remove(&conversation.meter.payer.session_id);
            }
        }
        Ok(())
    }
}
