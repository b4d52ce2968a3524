//! A leg: one client process, whose calls are counted from its stream and confirmed by its totals.

use std::collections::BTreeSet;
use std::fs;
use std::io::BufRead;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use chrono::{DateTime, Utc};
use sentra_shared::ledger::Sighting;
use sentra_shared::state::Phase;
use sentra_shared::usage::{self, Totals, Usage};
use sentra_shared::version::ClientVersion;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Meter, Transcripts};
use crate::agent::{Conversation, stream};
use crate::config::Config;
use crate::error::{Context, Result};
use crate::store::{Balance, Moment, Payer, Statement, Store};

const EXTENSION: &str = "leg";

/// What a replay of the journal needs. Its file exists until the leg is settled.
#[derive(Serialize, Deserialize)]
struct Manifest {
    payer: Payer,
    began: DateTime<Utc>,
    phase: Phase,
    /// As far as they had come before this leg.
    transcripts: Transcripts,
    /// What the client starts counting from, if that is known.
    baseline: Option<Totals>,
}

pub struct Leg {
    pub meter: Meter,
    file: PathBuf,
    baseline: Option<Totals>,
    earlier_count: Option<Totals>,
    stream: Mutex<Stream>,
}

#[derive(Default)]
struct Stream {
    activity: Activity,
    /// Those at work, in the foreground or the background.
    subagents: BTreeSet<String>,
    current: Option<String>,
    model: Option<String>,
    starts_from_zero: bool,
    /// It still says that it is requesting then, but sends nothing.
    is_shutting_down: bool,
    reported: Option<Totals>,
}

/// What the main agent is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Activity {
    #[default]
    Starting,
    Calling,
    UsingTools,
    /// Its last reply asked for no tool.
    Finishing,
}

impl Leg {
    pub fn begin(
        store: &Store,
        config: &Arc<Config>,
        payer: Payer,
        journal: &Path,
        phase: Phase,
        conversation: &Conversation,
    ) -> Result<Self> {
        let mut transcripts = Transcripts::default();
        transcripts.locate(&payer.session_id);
        while transcripts.read().is_some() {}
        // A client that was killed wrote no count, and the next one goes on from the one before.
        let on_disk = transcripts.count.clone().map(|count| count.totals).unwrap_or_default();
        let baseline =
            if transcripts.is_located() { Some(on_disk) } else { conversation.reported.clone() };
        let manifest = Manifest { payer, began: Utc::now(), phase, transcripts, baseline };
        let file = journal.with_extension(EXTENSION);
        fs::write(&file, serde_json::to_vec(&manifest).cannot("write", &file)?)
            .cannot("write", &file)?;
        Ok(Self::new(store, config, manifest, file))
    }

    fn new(store: &Store, config: &Arc<Config>, manifest: Manifest, file: PathBuf) -> Self {
        let earlier_count = manifest.transcripts.count.clone().map(|count| count.totals);
        let meter =
            Meter::new(store.clone(), Arc::clone(config), manifest.payer, manifest.transcripts);
        Self { meter, file, baseline: manifest.baseline, earlier_count, stream: Mutex::default() }
    }

    fn stream(&self) -> MutexGuard<'_, Stream> {
        crate::sync::lock(&self.stream)
    }

    pub fn activity(&self) -> Activity {
        self.stream().activity
    }

    pub fn has_subagents(&self) -> bool {
        !self.stream().subagents.is_empty()
    }

    /// Takes in one event of the stream. Returns true if it ended a call.
    pub fn hear(&self, event: &Value, moment: Moment) -> bool {
        let (mut stream, inner) = (self.stream(), &event["event"]);
        let is_main = !event["parent_tool_use_id"].is_string();
        let mut tool_uses = Vec::new();
        let sighting =
            match (event["type"].as_str(), inner["type"].as_str().or(event["subtype"].as_str())) {
                (Some("stream_event"), Some("message_start")) => {
                    stream.current = usage::name(&inner["message"]["id"]);
                    stream.activity = if is_main { Activity::Calling } else { stream.activity };
                    Sighting::of_message(&inner["message"])
                        .map(|start| Sighting { is_final: false, ..start })
                }
                (Some("stream_event"), Some("message_delta")) => {
                    let id = usage::name(&event["api_message_id"]).or(stream.current.clone());
                    id.map(|id| Sighting {
                        id,
                        model: None,
                        usage: Usage::read(&inner["usage"]),
                        is_final: true,
                    })
                }
                (Some("assistant"), _) => {
                    let blocks = event["message"]["content"].as_array().into_iter().flatten();
                    tool_uses.extend(blocks.filter_map(|block| usage::name(&block["id"])));
                    Sighting::of_message(&event["message"])
                }
                (kind, subtype) => {
                    stream.take_note(event, kind, subtype);
                    None
                }
            };
        let Some(sighting) = sighting else { return false };
        let ended = sighting.is_final;
        if ended && is_main {
            let asks_for_tools = [&inner["delta"], &event["message"]]
                .iter()
                .any(|part| part["stop_reason"] == "tool_use");
            stream.activity =
                if asks_for_tools { Activity::UsingTools } else { Activity::Finishing };
        }
        self.meter.see(sighting, tool_uses, moment);
        ended
    }

    /// The totals of the client's last result.
    pub fn reported(&self) -> Option<Totals> {
        self.stream().reported.clone()
    }

    /// Writes what is new. Once somebody else has settled the leg, the transcript may be the next
    /// leg's, whose calls and totals must not be taken for this one's.
    pub async fn write(&self, phase: Option<Phase>, then: impl Fn(Balance)) -> Result<()> {
        if self.file.exists() { self.meter.write(phase, then).await } else { Ok(()) }
    }

    /// Writes the leg's last calls and reconciles it, once its client is gone. Safe to repeat.
    pub async fn settle(&self, moment: Moment, then: impl Fn(Balance)) -> Result<()> {
        self.meter.locate_transcript().await;
        self.write(moment.phase, &then).await?;
        if self.file.exists() {
            let at_exit = self
                .meter
                .count()
                .await
                .map(|count| count.totals)
                .filter(|totals| Some(totals) != self.earlier_count.as_ref());
            self.meter.charge(self.statement(at_exit, moment).as_ref()).await?.map(then);
            if self.activity() == Activity::Calling && self.meter.calls().is_empty() {
                let model = self.stream().model.clone();
                self.meter.note_lost_call(model.as_deref(), moment).await?;
            }
            let _ = fs::remove_file(&self.file);
        }
        Ok(())
    }

    fn statement(&self, at_exit: Option<Totals>, moment: Moment) -> Option<Statement> {
        let stream = self.stream();
        let mut totals = stream.reported.clone().or(at_exit.clone())?;
        totals.merge(&at_exit.unwrap_or_default());
        Some(Statement {
            scope: self.meter.payer.scope.clone()?,
            totals: if stream.starts_from_zero {
                totals
            } else {
                totals.since(self.baseline.as_ref()?)
            },
            calls: self.meter.calls(),
            is_complete: stream.activity != Activity::Calling && stream.subagents.is_empty(),
            moment,
        })
    }
}

impl Stream {
    fn take_note(&mut self, event: &Value, kind: Option<&str>, subtype: Option<&str>) {
        match (kind, subtype) {
            (Some("system"), Some("init")) => {
                self.model = usage::name(&event["model"]);
                let version = event["claude_code_version"].as_str().and_then(ClientVersion::parse);
                self.starts_from_zero =
                    version.is_some_and(|version| version < ClientVersion::CARRIES_TOTALS);
            }
            (Some("system"), Some("status"))
                if event["status"] == "requesting" && !self.is_shutting_down =>
            {
                self.activity = Activity::Calling
            }
            (Some("system"), Some("task_started")) if event["task_type"] != "local_bash" => {
                self.subagents.extend(usage::name(&event["task_id"]))
            }
            // One that was stopped may have had a call under way, so it stays in the set.
            (Some("system"), Some("task_notification")) if event["status"] == "completed" => {
                self.subagents.retain(|id| event["task_id"] != **id);
            }
            (Some("user"), _) => {
                let result = event["message"]["content"][0]["content"].as_str();
                self.is_shutting_down =
                    result.is_some_and(|text| text.contains("while Claude Code was shutting down"));
            }
            (Some("result"), _) => {
                self.activity = Activity::Finishing;
                if let Some(totals) = Totals::read(&event["modelUsage"]) {
                    self.reported.get_or_insert_default().merge(&totals);
                }
            }
            _ => {}
        }
    }
}

/// Ends what still runs of an attempt, and counts from their journals the legs that it left unsettled.
pub async fn settle_legs(store: &Store, config: &Arc<Config>, folder: &Path) -> Result<()> {
    crate::keeper::reclaim(folder).await?;
    for file in unsettled_legs(folder) {
        let manifest =
            fs::read(&file).ok().and_then(|bytes| serde_json::from_slice::<Manifest>(&bytes).ok());
        let Some(manifest) = manifest else { continue };
        let mut moment = Moment { timestamp: manifest.began, phase: Some(manifest.phase) };
        let journal = fs::File::open(file.with_extension("log")).map(std::io::BufReader::new);
        let leg = Leg::new(store, config, manifest, file);
        for line in
            journal.into_iter().flat_map(|journal| journal.split(b'\n').map_while(Result::ok))
        {
            let event = stream::parse(&line);
            let written = ["written_at", "timestamp"]
                .iter()
                .find_map(|field| event[field].as_str()?.parse().ok());
            moment.timestamp = written.unwrap_or(moment.timestamp);
            leg.hear(&event, moment);
        }
        store.persist(|| leg.settle(moment, drop)).await?;
    }
    Ok(())
}

pub fn unsettled_legs(folder: &Path) -> Vec<PathBuf> {
    let files = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    files.filter(|file| file.extension().is_some_and(|extension| extension == EXTENSION)).collect()
}
