//! What a supervised agent's hook events mean, and the verdict on each.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use sentra_agents::session::{Halt, HookCall, Reply, Responder};
use sentra_os::log::OrLog;
use sentra_os::sync::lock;
use sentra_shared::failure::{Streaks, critical_line, hides_its_exit_code, only_quotes};
use sentra_shared::fault::Fault;
use sentra_shared::hook::{Event, EventName, Repeats, Verdict};
use sentra_shared::session::Expiry;
use sentra_shared::state::{Level, Phase};
use sentra_shared::text::tail;
use serde_json::{Value, json};
use tracing::Instrument;

use super::Live;
use crate::attempt::Supervisor;
use crate::attempt::deliver::may_open_pull;
use crate::containment;

/// What the hooks have shown of the agent's use of tools.
#[derive(Default)]
pub(super) struct ToolWatch {
    streaks: Streaks,
    repeats: Repeats,
    /// A tool call looked as if it opened a pull request.
    may_have_opened_pull: bool,
    /// The uses of tools that Sentra itself refused.
    refused: BTreeSet<String>,
}

impl Responder for Supervisor {
    async fn respond(&self, call: HookCall<'_>) -> Reply {
        Reply::Verdict(match self.attempt_with_token(call.caller) {
            Some(live) => {
                live.on_hook(self, &call.event, call.payload).instrument(live.span()).await
            }
            None => Verdict::Halt("Sentra has ended this attempt.".to_owned()),
        })
    }
}

impl Live {
    pub(crate) fn begin_turn(&self) {
        lock(&self.tools).repeats = Repeats::default();
    }

    pub(crate) fn has_refused(&self, tool_use: &str) -> bool {
        lock(&self.tools).refused.contains(tool_use)
    }

    pub(crate) fn may_have_opened_pull(&self) -> bool {
        lock(&self.tools).may_have_opened_pull
    }

    pub(crate) fn unmetered(&self) -> Fault {
        Fault::interrupted(Expiry::UNMETERED, self.config.retry.delay)
    }

    async fn on_hook(&self, supervisor: &Supervisor, event: &Event, payload: &str) -> Verdict {
        self.driver.note_hook();
        if event.name != EventName::PostToolBatch && lock(&self.tools).repeats.is_new(payload) {
            match event.name {
                EventName::PreToolUse => self.before_tool(event),
                EventName::PostToolUse | EventName::PostToolUseFailure => {
                    self.after_tool(event).await
                }
                _ => {}
            }
            self.log.hook_event(event.name, payload);
        }
        tokio::select! {
            biased;
            halt = self.driver.gate(event) => match halt {
                Some(Halt::Capped(cap)) => self.stop(Fault::capped(cap, self.key.as_str())),
                Some(Halt::Unmetered) => self.stop(self.unmetered()),
                None => {}
            },
            _ = self.stopped() => {}
        }
        if let Err(fault) = self.may_go_on() {
            return Verdict::Halt(format!("Sentra has ended this attempt: {}", fault.cause));
        }
        let scene = self.scene(supervisor).filter(|_| event.name == EventName::PreToolUse);
        if let Some(scene) = scene
            && let Some(why) = containment::refusal(&scene, event).await
        {
            self.log.warn(format!("refused {}\n{why}", self.describe(event)));
            lock(&self.tools).refused.extend(event.tool_use().map(str::to_owned));
            return Verdict::Refuse(why);
        }
        let can_hear = matches!(
            event.name,
            EventName::PostToolUse | EventName::PostToolUseFailure | EventName::Stop
        );
        let tells = can_hear
            && !event.is_from_subagent()
            && self.mailbox.has_new()
            && self.driver.account.reached_cap().is_none();
        tells.then(|| self.take_messages()).flatten().map_or(Verdict::Go, Verdict::Tell)
    }

    fn before_tool(&self, event: &Event) {
        self.log.act(&self.describe(event));

        // An agent that uses no skill has begun to code when it first edits.
        let implied =
            event.edited_file().filter(|_| self.log.phase() == Phase::Plan).map(|_| Phase::Code);
        if let Some(phase) = event.named_phase().or(implied) {
            self.log.enter(phase);
        }
        self.log.report_progress();
    }

    async fn after_tool(&self, event: &Event) {
        let failed = event.name == EventName::PostToolUseFailure;
        let took =
            event.fields.get("duration_ms").and_then(Value::as_u64).map(Duration::from_millis);
        let mut line = self.describe(event);
        if failed {
            line = format!(
                "{line}\n{}",
                tail(&self.log.redact(event.text("error").unwrap_or_default()), 2000)
            );
        } else {
            self.log.count_tool(event.tool());
            if let Some(file) = event.edited_file().and_then(|file| self.in_worktree(file)) {
                self.log.add_files(&[file]);
                lock(&self.tools).streaks.edited();
            }
        }
        lock(&self.tools).may_have_opened_pull |= may_open_pull(event);
        let level = if failed { Level::Warn } else { Level::Info };
        self.log.write(level, line, json!({ "tool": event.tool(), "failed": failed }), took);
        self.log.report_progress();
        if let Some(command) = event.input("command") {
            self.after_command(event, command, failed).await;
        }
    }

    async fn after_command(&self, event: &Event, command: &str, failed: bool) {
        let failures = &self.config.failures;
        let printed =
            |stream: &str| event.fields.get("tool_response").and_then(|all| all[stream].as_str());
        let output = [event.text("error"), printed("stdout"), printed("stderr")]
            .map(Option::unwrap_or_default)
            .join("\n");
        let quotes = !failed && only_quotes(command);
        let critical = critical_line(&output, &failures.patterns)
            .filter(|_| !quotes)
            .map(|line| self.log.one_line(line, 500));
        if let Some(line) = &critical {
            self.log.write(
                Level::Error,
                line,
                json!({ "command": self.log.one_line(command, 500), "critical": true }),
                None,
            );
        }
        let (Some(line), Some(place), true) =
            (critical, self.place.get(), failed || hides_its_exit_code(command))
        else {
            return lock(&self.tools).streaks.passed(command);
        };
        // Only the files can tell whether a shell command edited anything in between.
        let Some(files) = place.worktree.fingerprint().await.or_log("look at the files") else {
            return;
        };
        let streak = lock(&self.tools).streaks.failed(command, &output, files.as_str());
        if streak >= failures.repeats {
            let command = self.log.one_line(command, 200);
            self.stop(Fault::of_task(format!(
                "`{command}` failed {streak} times the same way with no edit between: {line}"
            )));
        }
    }

    fn describe(&self, event: &Event) -> String {
        let subject = event.subject();
        format!("{} {}", event.tool(), self.in_worktree(subject).unwrap_or(subject))
    }

    fn in_worktree<'a>(&self, file: &'a str) -> Option<&'a str> {
        let path = Path::new(file);
        if path.is_relative() {
            return Some(file);
        }
        path.strip_prefix(self.place.get()?.worktree.path()).ok()?.to_str()
    }
}
