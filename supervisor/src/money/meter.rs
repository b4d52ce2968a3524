//! One conversation's calls, on their way from the client to the ledger.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use chrono::Utc;
use sentra_shared::ledger::{Sighting, Tally};
use sentra_shared::money::Usd;
use sentra_shared::state::Phase;
use sentra_shared::transcript::Reply;

use super::Transcripts;
use super::transcript::Count;
use crate::config::Config;
use crate::error::Result;
use crate::store::{Balance, Moment, Payer, Statement, Store};

pub struct Meter {
    pub payer: Payer,
    store: Store,
    config: Arc<Config>,
    seen: Mutex<Seen>,
    /// Held for the whole of a write, so whoever gets it next finds that write finished.
    source: tokio::sync::Mutex<Source>,
}

#[derive(Default)]
struct Seen {
    tally: Tally<Moment>,
    /// The reply that asked for each use of a tool.
    asked_by: HashMap<String, String>,
}

struct Source {
    transcripts: Transcripts,
    reconciled: Option<Count>,
}

impl Meter {
    pub fn new(store: Store, config: Arc<Config>, payer: Payer, transcripts: Transcripts) -> Self {
        Self {
            payer,
            store,
            config,
            seen: Mutex::default(),
            source: Source { transcripts, reconciled: None }.into(),
        }
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        crate::sync::lock(&self.seen)
    }

    pub fn see(&self, sighting: Sighting, tool_uses: Vec<String>, moment: Moment) {
        let mut seen = self.seen();
        seen.asked_by.extend(tool_uses.into_iter().map(|tool_use| (tool_use, sighting.id.clone())));
        seen.tally.see(sighting, moment);
    }

    /// Whether the reply that asked for this use of a tool has its true count. `None` if unseen.
    pub fn has_counted(&self, tool_use: &str) -> Option<bool> {
        let seen = self.seen();
        seen.tally.is_final(seen.asked_by.get(tool_use)?)
    }

    /// What has been spent, but is not in the ledger yet.
    pub fn unwritten_cost(&self) -> Usd {
        self.seen().tally.unwritten_cost(&self.config.prices)
    }

    /// The id of every reply that was seen.
    pub fn calls(&self) -> Vec<String> {
        self.seen().tally.ids().map(str::to_owned).collect()
    }

    pub fn dearest_call(&self) -> Usd {
        self.seen().tally.dearest
    }

    /// Reads what the transcripts have gained, and writes all that is new. If there was any, `then`
    /// gets the balance before anybody else can write.
    pub async fn write(&self, phase: Option<Phase>, then: impl Fn(Balance)) -> Result<()> {
        let mut source = self.source.lock().await;
        if !self.seen().asked_by.is_empty() {
            source.transcripts.locate(&self.payer.session_id);
        }
        while let Some(replies) = source.transcripts.read() {
            for Reply { sighting, at, tool_uses, .. } in replies {
                self.see(
                    sighting,
                    tool_uses,
                    Moment { timestamp: at.unwrap_or_else(Utc::now), phase },
                );
            }
            tokio::task::yield_now().await;
        }
        let count = source.transcripts.count.clone();
        let is_new = self.payer.scope.is_none() && count != source.reconciled;
        let statement =
            is_new.then(|| transcript_statement(&source.transcripts, &self.payer)).flatten();
        self.charge(statement.as_ref()).await?.map(then);
        source.reconciled = count;
        Ok(())
    }

    /// The client's last count in the transcript, as far as `write` has read.
    pub async fn count(&self) -> Option<Count> {
        self.source.lock().await.transcripts.count.clone()
    }

    pub async fn locate_transcript(&self) {
        self.source.lock().await.transcripts.locate(&self.payer.session_id);
    }

    /// Writes all that is new, and reconciles it with `statement`. `None` if there was nothing to do.
    pub async fn charge(&self, statement: Option<&Statement>) -> Result<Option<Balance>> {
        let (unwritten, prices) = (self.seen().tally.unwritten(), &self.config.prices);
        if unwritten.is_empty() && statement.is_none() {
            return Ok(None);
        }
        let balance = self.store.charge(&self.payer, &unwritten, statement, prices).await?;
        let mut seen = self.seen();
        unwritten.iter().for_each(|(sighting, _)| seen.tally.written(sighting, prices));
        Ok(Some(balance))
    }

    pub async fn note_lost_call(&self, model: Option<&str>, moment: Moment) -> Result<()> {
        self.store.note_lost_call(&self.payer, model, moment).await
    }
}

/// The client's count, if it speaks for the whole conversation and for no other's calls.
pub(super) fn transcript_statement(transcripts: &Transcripts, payer: &Payer) -> Option<Statement> {
    let count =
        transcripts.count.as_ref().filter(|count| count.is_current && !transcripts.is_fork)?;
    Some(Statement {
        scope: count.origin.map_or(payer.session_id.0.clone(), |origin| format!("since-{origin}")),
        totals: count.totals.clone(),
        calls: Vec::new(),
        is_complete: true,
        moment: Moment { timestamp: count.at.unwrap_or_else(Utc::now), phase: None },
    })
}
