//! What an attempt records for its user as it goes: its phase, its last action, its figures and its log.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use chrono::Utc;
use sentra_input::config::Deliver;
use sentra_os::sync::lock;
use sentra_shared::hook::EventName;
use sentra_shared::id::{AttemptId, SessionId};
use sentra_shared::state::{Level, Phase};
use sentra_shared::text::one_line;
use sentra_store::{LogRow, Origin, Progress, Task};
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::recorder::Recorder;

/// `filesChanged` counts them all; this many are also named.
const NAMED_FILES: usize = 200;

pub struct AttemptLog {
    id: AttemptId,
    task_id: String,
    number: u32,
    deliver: Deliver,
    recorder: Recorder,
    phase: watch::Sender<Phase>,
    session: Mutex<Option<SessionId>>,
    figures: Mutex<Figures>,
}

#[derive(Default)]
struct Figures {
    action: String,
    files: BTreeSet<String>,
    /// How often each tool was used with success.
    tools: BTreeMap<String, u32>,
    /// The dev servers that answer, with their ports.
    servers: Vec<(&'static str, u16)>,
    /// Rounds of checking.
    iterations: u32,
    /// The model that was asked for, and whether it is the one for retries.
    model: Option<(String, bool)>,
}

impl AttemptLog {
    pub(super) fn new(id: AttemptId, task: &Task, deliver: Deliver, recorder: Recorder) -> Self {
        Self {
            id,
            task_id: task.id().to_string(),
            number: task.attempts,
            deliver,
            recorder,
            phase: watch::Sender::new(Phase::Setup),
            session: Mutex::default(),
            figures: Mutex::default(),
        }
    }

    pub fn phase(&self) -> Phase {
        *self.phase.borrow()
    }

    pub(super) fn phases(&self) -> watch::Receiver<Phase> {
        self.phase.subscribe()
    }

    pub fn action(&self) -> String {
        lock(&self.figures).action.clone()
    }

    pub(crate) fn redact(&self, text: &str) -> String {
        self.recorder.redact(text)
    }

    /// Redacted first, since the part of a secret that a cut leaves would not be recognised.
    pub(crate) fn one_line(&self, text: &str, longest: usize) -> String {
        one_line(&self.redact(text), longest)
    }

    pub(crate) fn act(&self, action: &str) {
        lock(&self.figures).action = self.one_line(action, 200);
    }

    pub(crate) fn enter(&self, phase: Phase) {
        if self.phase.send_replace(phase) != phase {
            self.write(Level::Info, format!("phase {phase}"), json!({ "phase": phase }), None);
            self.report_progress();
        }
    }

    /// For an attempt that another supervisor has brought this far.
    pub(crate) fn take_over(&self, phase: Phase, session: Option<SessionId>) {
        self.phase.send_replace(phase);
        self.set_session(session);
    }

    pub(crate) fn set_session(&self, session: Option<SessionId>) {
        *lock(&self.session) = session;
    }

    pub(crate) fn set_model(&self, model: Option<(&str, bool)>) {
        lock(&self.figures).model = model.map(|(name, escalated)| (name.to_owned(), escalated));
    }

    pub(crate) fn add_files(&self, files: &[impl AsRef<Path>]) {
        let names = files.iter().map(|file| file.as_ref().to_string_lossy().into_owned());
        lock(&self.figures).files.extend(names);
    }

    pub(crate) fn add_server(&self, name: &'static str, port: u16) {
        lock(&self.figures).servers.push((name, port));
    }

    pub(crate) fn clear_servers(&self) {
        lock(&self.figures).servers.clear();
    }

    pub(crate) fn count_iteration(&self) {
        lock(&self.figures).iterations += 1;
    }

    pub(super) fn count_tool(&self, tool: &str) {
        *lock(&self.figures).tools.entry(one_line(tool, 100)).or_default() += 1;
    }

    pub(crate) fn has_used_tools(&self) -> bool {
        !lock(&self.figures).tools.is_empty()
    }

    pub(crate) fn metadata(&self) -> Value {
        let Figures { action, files, tools, servers, iterations, model } = &*lock(&self.figures);
        json!({
            "filesChanged": files.len(),
            "files": files.iter().take(NAMED_FILES).collect::<Vec<_>>(),
            "tools": tools,
            "servers": servers.iter().map(|(name, port)| json!({ "name": name, "port": port })).collect::<Value>(),
            "deliver": self.deliver,
            "lastAction": action,
            "iterations": iterations,
            "model": model.as_ref().map(|(model, _)| model),
            "escalated": model.as_ref().is_some_and(|(_, escalated)| *escalated),
        })
    }

    pub(crate) fn report_progress(&self) {
        let (session_id, phase) = (lock(&self.session).clone(), self.phase());
        self.recorder.progress(Progress {
            id: self.id,
            session_id,
            phase,
            metadata: self.metadata(),
        });
    }

    pub(super) fn hook_event(&self, name: EventName, payload: &str) {
        self.recorder.event(self.origin(), name, payload);
    }

    pub(crate) fn info(&self, message: impl Into<String>) {
        self.write(Level::Info, message, json!({}), None);
    }

    pub(crate) fn warn(&self, message: impl Into<String>) {
        self.write(Level::Warn, message, json!({}), None);
    }

    pub(crate) fn write(
        &self,
        level: Level,
        message: impl Into<String>,
        metadata: Value,
        took: Option<Duration>,
    ) {
        self.recorder.log(self.row(level, message.into(), metadata, took));
    }

    pub(crate) fn row(
        &self,
        level: Level,
        message: String,
        metadata: Value,
        took: Option<Duration>,
    ) -> LogRow {
        let duration = took.map(|took| took.as_millis().try_into().unwrap_or(u32::MAX).into());
        LogRow { origin: self.origin(), level, message, metadata, duration, memory_usage: None }
    }

    fn origin(&self) -> Origin {
        Origin {
            task_id: Some(self.task_id.clone()),
            attempt: Some(self.number),
            session_id: lock(&self.session).clone(),
            phase: Some(self.phase()),
            timestamp: Utc::now(),
        }
    }
}
