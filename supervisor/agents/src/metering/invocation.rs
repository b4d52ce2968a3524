//! One client process, whose calls are counted from its stream and confirmed by its totals.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};
use sentra_input::config::Config;
use sentra_os::log::OrLog;
use sentra_os::runtime::boxed;
use sentra_os::sync::lock;
use sentra_shared::error::{Context, Result};
use sentra_shared::money::Usd;
use sentra_shared::session::{Activity, ClientEvent, Conversation};
use sentra_shared::state::Phase;
use sentra_shared::usage::Totals;
use sentra_store::{Payer, Stamp, Statement, Store};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Account, Meter, Wallet};
use crate::adapter::{Count, Decoded, Decoder, Format, Status};
use crate::claude::ClaudeCode;

/// Of a manifest. Released versions have left files with this ending.
const EXTENSION: &str = "leg";

/// What a replay of the journal needs. Its file exists until the invocation is reconciled.
#[derive(Serialize, Deserialize)]
struct Manifest {
    payer: Payer,
    began: DateTime<Utc>,
    phase: Phase,
    /// As far as they had come before.
    transcripts: Value,
    /// What the client starts counting from, if that is known.
    baseline: Option<Totals>,
}

pub struct Invocation {
    pub meter: Meter,
    file: PathBuf,
    baseline: Option<Totals>,
    earlier_count: Option<Totals>,
    decoder: Mutex<Box<dyn Decoder>>,
    has_unseen_calls: AtomicBool,
}

impl Invocation {
    /// Leaves the manifest beside `journal`, before the client starts.
    pub fn announce(
        format: &dyn Format,
        payer: Payer,
        journal: &Path,
        phase: Phase,
        conversation: &Conversation,
    ) -> Result<Announced> {
        let mut transcript = format.transcript(None);
        let is_located = transcript.locate(&payer.session_id);
        while transcript.read().is_some() {}
        // A client that was killed wrote no count, and the next one goes on from the one before.
        let on_disk = transcript.count().map(|count| count.totals.clone()).unwrap_or_default();
        let baseline = if is_located { Some(on_disk) } else { conversation.reported.clone() };
        let transcripts = transcript.position();
        let manifest = Manifest { payer, began: Utc::now(), phase, transcripts, baseline };
        let file = journal.with_extension(EXTENSION);
        fs::write(&file, serde_json::to_vec(&manifest).cannot("write", &file)?)
            .cannot("write", &file)?;
        Ok(Announced { manifest, file })
    }

    pub fn status(&self) -> Status {
        lock(&self.decoder).status().clone()
    }

    /// Whatever the ledger gets of this client is a lower bound.
    pub fn note_unseen_calls(&self) {
        self.has_unseen_calls.store(true, Ordering::Relaxed);
    }

    /// Takes in one line of the stream. Gives what it means, and whether it ended a call.
    pub fn read(&self, line: &[u8], stamp: Stamp) -> (ClientEvent, bool) {
        let decoded = lock(&self.decoder).decode(line);
        self.count(decoded, stamp)
    }

    fn count(
        &self,
        Decoded { event, call, cut, .. }: Decoded,
        stamp: Stamp,
    ) -> (ClientEvent, bool) {
        cut.into_iter().for_each(|cut| self.meter.see(cut, Vec::new(), stamp));
        let ended = call.as_ref().is_some_and(|(sighting, _)| sighting.is_final);
        if let Some((sighting, tool_uses)) = call {
            self.meter.see(sighting, tool_uses, stamp);
        }
        (event, ended)
    }

    /// Writes what is new. Once somebody else has reconciled it, the transcript may be the next
    /// invocation's, whose calls and totals must not be taken for this one's.
    pub async fn write(&self, phase: Option<Phase>) -> Result<()> {
        if self.file.exists() { self.meter.write(phase).await } else { Ok(()) }
    }

    /// Writes the last calls and compares them with the client's totals, once that is gone. Safe to repeat.
    pub async fn reconcile(&self, stamp: Stamp) -> Result<()> {
        let cut = lock(&self.decoder).end();
        cut.into_iter().for_each(|cut| self.meter.see(cut, Vec::new(), stamp));
        self.meter.locate_transcript().await;
        self.write(stamp.phase).await?;
        if self.file.exists() {
            let at_exit = self.meter.count().await;
            let at_exit =
                at_exit.filter(|count| Some(&count.totals) != self.earlier_count.as_ref());
            self.meter.charge(self.statement(at_exit, stamp).as_ref()).await?;
            let Status { activity, model, .. } = self.status();
            let is_unseen = self.has_unseen_calls.load(Ordering::Relaxed);
            if (activity == Activity::Calling || is_unseen) && self.meter.calls().is_empty() {
                self.meter.note_lost_call(model.as_deref(), stamp).await?;
            }
            fs::remove_file(&self.file).or_log("remove a manifest");
        }
        Ok(())
    }

    fn statement(&self, at_exit: Option<Count>, stamp: Stamp) -> Option<Statement> {
        let Status {
            activity,
            has_subagents,
            reported,
            counts_from_zero,
            quotes,
            has_cut_call,
            ..
        } = self.status();
        let (at_exit, last_quotes) = at_exit.map(|count| (count.totals, count.quotes)).unzip();
        let mut totals = reported.or(at_exit.clone())?;
        totals.merge(&at_exit.unwrap_or_default());
        let may_lack_calls =
            has_subagents || has_cut_call || self.has_unseen_calls.load(Ordering::Relaxed);
        Some(Statement {
            scope: self.meter.payer.scope.clone()?,
            totals: if counts_from_zero { totals } else { totals.since(self.baseline.as_ref()?) },
            calls: self.meter.calls(),
            quotes: if quotes.is_empty() { last_quotes.unwrap_or_default() } else { quotes },
            is_complete: activity != Activity::Calling && !may_lack_calls,
            moment: stamp,
        })
    }
}

/// An invocation whose manifest is on disk.
pub struct Announced {
    manifest: Manifest,
    file: PathBuf,
}

impl Announced {
    pub fn metered(
        self,
        format: &dyn Format,
        store: &Store,
        config: &Arc<Config>,
        account: Arc<Account>,
    ) -> Invocation {
        let Self { manifest: Manifest { payer, transcripts, baseline, .. }, file } = self;
        let transcript = format.transcript(Some(transcripts));
        let earlier_count = transcript.count().map(|count| count.totals.clone());
        let decoder = format.decoder(transcript.last_message_id()).into();
        let meter = Meter::new(store.clone(), Arc::clone(config), payer, transcript, account);
        Invocation { meter, file, baseline, earlier_count, decoder, has_unseen_calls: false.into() }
    }
}

/// Ends what still runs in `folder`, and counts from their journals the invocations that it left open.
#[boxed]
pub async fn reconcile_journals(store: &Store, config: &Arc<Config>, folder: &Path) -> Result<()> {
    sentra_os::keeper::reclaim(folder).await?;
    for file in manifests(folder).collect::<Vec<_>>() {
        let bytes = fs::read(&file).cannot("read", &file);
        let manifest = bytes.and_then(|bytes| serde_json::from_slice(&bytes).cannot("read", &file));
        let Some::<Manifest>(manifest) = manifest.or_log("replay a journal") else { continue };
        let mut stamp = Stamp { timestamp: manifest.began, phase: Some(manifest.phase) };
        let journal = fs::File::open(file.with_extension("log")).map(BufReader::new);
        // The process that spent this is gone, and its wallet with it.
        let account = Wallet::new(None).open(None, Usd::ZERO);
        let invocation = Announced { manifest, file }.metered(&ClaudeCode, store, config, account);
        for line in journal.into_iter().flat_map(|all| all.split(b'\n').map_while(Result::ok)) {
            let decoded = lock(&invocation.decoder).decode(&line);
            stamp.timestamp = decoded.written_at.unwrap_or(stamp.timestamp);
            invocation.count(decoded, stamp);
        }
        store.persist(|| invocation.reconcile(stamp)).await?;
    }
    Ok(())
}

pub fn has_unreconciled(folder: &Path) -> bool {
    manifests(folder).next().is_some()
}

fn manifests(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let files = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    files.filter(|file| file.extension().is_some_and(|extension| extension == EXTENSION))
}
