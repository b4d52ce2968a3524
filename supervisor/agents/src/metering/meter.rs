//! One conversation's calls, on their way from the client to the ledger and on to an account.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use chrono::Utc;
use sentra_input::config::Config;
use sentra_os::sync::lock;
use sentra_shared::budget::Standing;
use sentra_shared::error::Result;
use sentra_shared::ledger::{Sighting, Tally};
use sentra_shared::money::Usd;
use sentra_shared::state::Phase;
use sentra_shared::transcript::Reply;
use sentra_store::{Payer, Stamp, Statement, Store};

use super::Account;
use crate::adapter::{Count, Transcript};

pub struct Meter {
    pub payer: Payer,
    pub account: Arc<Account>,
    store: Store,
    config: Arc<Config>,
    seen: Mutex<Seen>,
    /// Held for the whole of a write, so whoever gets it next finds that write finished.
    source: tokio::sync::Mutex<Source>,
}

#[derive(Default)]
struct Seen {
    tally: Tally<Stamp>,
    /// The reply that asked for each use of a tool.
    asked_by: HashMap<String, String>,
}

struct Source {
    transcript: Box<dyn Transcript>,
    reconciled: Option<Count>,
}

impl Seen {
    fn add(&mut self, sighting: Sighting, tool_uses: Vec<String>, stamp: Stamp) {
        self.asked_by.extend(tool_uses.into_iter().map(|tool_use| (tool_use, sighting.id.clone())));
        self.tally.see(sighting, stamp);
    }
}

impl Meter {
    pub fn new(
        store: Store,
        config: Arc<Config>,
        payer: Payer,
        transcript: Box<dyn Transcript>,
        account: Arc<Account>,
    ) -> Self {
        let source = Source { transcript, reconciled: None }.into();
        Self { payer, account, store, config, seen: Mutex::default(), source }
    }

    pub(super) fn see(&self, sighting: Sighting, tool_uses: Vec<String>, stamp: Stamp) {
        let mut seen = lock(&self.seen);
        seen.add(sighting, tool_uses, stamp);
        self.post(&seen, None);
    }

    /// A conversation that is known from its transcript alone may be in the ledger already, so
    /// nothing of it counts until it is written.
    fn post(&self, seen: &Seen, written: Option<(Standing, Usd)>) {
        let unwritten =
            self.payer.scope.as_ref().map(|_| seen.tally.unwritten_cost(&self.config.prices));
        self.account.post(unwritten.unwrap_or_default(), written);
    }

    /// Whether the reply that asked for this use of a tool has its true count. `None` if unseen.
    pub(crate) fn has_counted(&self, tool_use: &str) -> Option<bool> {
        let seen = lock(&self.seen);
        seen.tally.is_final(seen.asked_by.get(tool_use)?)
    }

    /// The id of every reply that was seen.
    pub(super) fn calls(&self) -> Vec<String> {
        lock(&self.seen).tally.ids().map(str::to_owned).collect()
    }

    pub(crate) fn dearest_call(&self) -> Usd {
        lock(&self.seen).tally.dearest
    }

    /// Reads what the transcript has gained, and writes all that is new.
    pub async fn write(&self, phase: Option<Phase>) -> Result<()> {
        let mut source = self.source.lock().await;
        if !lock(&self.seen).asked_by.is_empty() {
            source.transcript.locate(&self.payer.session_id);
        }
        while let Some(replies) = source.transcript.read() {
            self.see_replies(replies, phase);
            tokio::task::yield_now().await;
        }
        let count = source.transcript.count().cloned();
        let is_new = self.payer.scope.is_none() && count != source.reconciled;
        let statement =
            is_new.then(|| transcript_statement(&*source.transcript, &self.payer)).flatten();
        self.charge(statement.as_ref()).await?;
        source.reconciled = count;
        Ok(())
    }

    fn see_replies(&self, replies: Vec<Reply>, phase: Option<Phase>) {
        let mut seen = lock(&self.seen);
        for Reply { sighting, at, tool_uses, .. } in replies {
            seen.add(sighting, tool_uses, Stamp { timestamp: at.unwrap_or_else(Utc::now), phase });
        }
        self.post(&seen, None);
    }

    /// The client's last count in the transcript, as far as `write` has read.
    pub(super) async fn count(&self) -> Option<Count> {
        self.source.lock().await.transcript.count().cloned()
    }

    pub(crate) async fn locate_transcript(&self) {
        self.source.lock().await.transcript.locate(&self.payer.session_id);
    }

    /// Writes all that is new, and reconciles it with `statement`.
    pub(super) async fn charge(&self, statement: Option<&Statement>) -> Result<()> {
        let (unwritten, prices) = (lock(&self.seen).tally.unwritten(), &self.config.prices);
        if unwritten.is_empty() && statement.is_none() {
            return Ok(());
        }
        let balance = self.store.charge(&self.payer, &unwritten, statement, prices).await?;
        let total = match &self.payer {
            Payer { task_id: None, scope: Some(_), session_id, .. } => {
                self.store.spent_in(std::slice::from_ref(session_id)).await?.cost
            }
            _ => balance.task_spent,
        };
        let mut seen = lock(&self.seen);
        unwritten.iter().for_each(|(sighting, _)| seen.tally.written(sighting, prices));
        self.post(&seen, Some((balance.project, total)));
        Ok(())
    }

    pub(super) async fn note_lost_call(&self, model: Option<&str>, stamp: Stamp) -> Result<()> {
        Ok(self.store.note_lost_call(&self.payer, model, stamp).await?)
    }
}

/// The client's count, if it speaks for the whole conversation and for no other's calls.
pub fn transcript_statement(transcript: &dyn Transcript, payer: &Payer) -> Option<Statement> {
    let count = transcript.count().filter(|count| count.is_current && !transcript.is_fork())?;
    Some(Statement {
        scope: count.origin.map_or(payer.session_id.0.clone(), |origin| format!("since-{origin}")),
        totals: count.totals.clone(),
        calls: Vec::new(),
        quotes: count.quotes.clone(),
        is_complete: true,
        moment: Stamp { timestamp: count.at.unwrap_or_else(Utc::now), phase: None },
    })
}
