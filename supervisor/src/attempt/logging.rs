//! What an attempt records as it goes: its phase, its last action and its log.

use std::time::Duration;

use chrono::Utc;
use sentra_shared::state::{Level, Phase};
use serde_json::{Value, json};

use super::Live;
use crate::store::{LogRow, Origin, Progress};

/// `filesChanged` counts them all; this many are also named.
const NAMED_FILES: usize = 200;

impl Live {
    /// The phase, and the last action.
    pub fn doing(&self) -> (Phase, String) {
        let state = self.state();
        (state.phase, state.action.clone())
    }

    pub(super) fn act(&self, action: &str) {
        self.state().action = sentra_shared::text::one_line(&self.recorder.redact(action), 200);
    }

    pub(super) fn enter(&self, phase: Phase) {
        if std::mem::replace(&mut self.state().phase, phase) != phase {
            self.log_with(Level::Info, format!("phase {phase}"), json!({ "phase": phase }), None);
            self.report_progress();
        }
    }

    pub(super) fn metadata(&self) -> Value {
        let state = self.state();
        json!({
            "filesChanged": state.files.len(),
            "files": state.files.iter().take(NAMED_FILES).collect::<Vec<_>>(),
            "tools": state.tools,
            "servers": state.servers.iter().map(|(name, port)| json!({ "name": name, "port": port })).collect::<Value>(),
            "deliver": self.config.deliver,
            "lastAction": state.action,
            "iterations": state.iterations,
            "model": state.model.as_ref().map(|(model, _)| model),
            "escalated": state.model.as_ref().is_some_and(|(_, escalated)| *escalated),
        })
    }

    pub(super) fn report_progress(&self) {
        let Origin { session_id, phase, .. } = self.origin();
        let phase = phase.unwrap_or(Phase::Setup);
        self.recorder.progress(Progress {
            id: self.id,
            session_id,
            phase,
            metadata: self.metadata(),
        });
    }

    pub(super) fn origin(&self) -> Origin {
        let state = self.state();
        Origin {
            task_id: Some(self.task_id.clone()),
            attempt: Some(self.number),
            session_id: state.session.clone(),
            phase: Some(state.phase),
            timestamp: Utc::now(),
        }
    }

    pub(super) fn log(&self, level: Level, message: impl Into<String>) {
        self.log_with(level, message, json!({}), None);
    }

    pub(super) fn log_with(
        &self,
        level: Level,
        message: impl Into<String>,
        metadata: Value,
        took: Option<Duration>,
    ) {
        self.recorder.log(self.log_row(level, message.into(), metadata, took));
    }

    pub(super) fn log_row(
        &self,
        level: Level,
        message: String,
        metadata: Value,
        took: Option<Duration>,
    ) -> LogRow {
        let duration = took.map(|took| took.as_millis().try_into().unwrap_or(u32::MAX).into());
        LogRow { origin: self.origin(), level, message, metadata, duration, memory_usage: None }
    }
}
