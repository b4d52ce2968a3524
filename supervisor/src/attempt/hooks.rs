//! What a supervised agent's hook events mean, and the verdict on each.

use std::path::Path;
use std::time::Duration;

use sentra_shared::failure::{critical_line, hides_its_exit_code, only_quotes};
use sentra_shared::hook::{Event, EventName, Verdict};
use sentra_shared::state::{Level, Phase};
use sentra_shared::text::{one_line, tail};
use serde_json::{Value, json};

use super::proposing::may_open_pull;
use super::{Ending, Live, Supervisor};
use crate::containment;

impl Live {
    pub async fn on_hook(&self, supervisor: &Supervisor, event: &Event, payload: &str) -> Verdict {
        self.state().hooks_fire = true;
        if event.name != EventName::PostToolBatch && self.state().repeats.is_new(payload) {
            match event.name {
                EventName::PreToolUse => self.before_tool(event),
                EventName::PostToolUse | EventName::PostToolUseFailure => {
                    self.after_tool(event).await
                }
                _ => {}
            }
            self.recorder.event(self.origin(), event.name, payload);
        }
        self.check_caps(supervisor, event).await;
        if let Err(ending) = self.may_go_on() {
            return Verdict::Halt(format!("Sentra has ended this attempt: {}", ending.cause()));
        }
        let scene = self.scene(supervisor).filter(|_| event.name == EventName::PreToolUse);
        if let Some(scene) = scene
            && let Some(why) = containment::refusal(&scene, event).await
        {
            self.log(Level::Warn, format!("refused {}\n{why}", self.describe(event)));
            self.state().refused.extend(event.tool_use().map(str::to_owned));
            return Verdict::Refuse(why);
        }
        let can_hear = matches!(
            event.name,
            EventName::PostToolUse | EventName::PostToolUseFailure | EventName::Stop
        );
        let tells = can_hear
            && !event.is_from_subagent()
            && self.has_messages()
            && supervisor.reached_cap(self).is_none();
        tells.then(|| self.take_messages()).flatten().map_or(Verdict::Go, Verdict::Tell)
    }

    fn before_tool(&self, event: &Event) {
        self.act(&self.describe(event));

        // An agent that uses no skill has begun to code when it first edits.
        let implied =
            event.edited_file().filter(|_| self.state().phase == Phase::Plan).map(|_| Phase::Code);
        if let Some(phase) = event.named_phase().or(implied) {
            self.enter(phase);
        }
        self.report_progress();
    }

    async fn after_tool(&self, event: &Event) {
        let failed = event.name == EventName::PostToolUseFailure;
        let took =
            event.fields.get("duration_ms").and_then(Value::as_u64).map(Duration::from_millis);
        let mut line = self.describe(event);
        if failed {
            line = format!("{line}\n{}", tail(event.text("error").unwrap_or_default(), 2000));
        } else {
            let mut state = self.state();
            *state.tools.entry(one_line(event.tool(), 100)).or_default() += 1;
            if let Some(file) = event.edited_file().and_then(|file| self.in_worktree(file)) {
                state.files.insert(file.to_owned());
                state.streaks.edited();
            }
        }
        self.state().may_have_opened_pull |= may_open_pull(event);
        let level = if failed { Level::Warn } else { Level::Info };
        self.log_with(level, line, json!({ "tool": event.tool(), "failed": failed }), took);
        self.report_progress();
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
            .map(|line| one_line(line, 500));
        if let Some(line) = &critical {
            self.log_with(
                Level::Error,
                line,
                json!({ "command": one_line(command, 500), "critical": true }),
                None,
            );
        }
        let (Some(line), Some(worktree), true) =
            (critical, self.worktree(), failed || hides_its_exit_code(command))
        else {
            return self.state().streaks.passed(command);
        };
        // Only the files can tell whether a shell command edited anything in between.
        let Ok(files) = worktree.fingerprint().await else { return };
        let streak = self.state().streaks.failed(command, &output, files.as_str());
        if streak >= failures.repeats {
            let command = one_line(command, 200);
            self.stop(Ending::Failed(format!(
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
        path.strip_prefix(self.worktree()?.path()).ok()?.to_str()
    }
}
