//! What a supervised client may do, beyond what its worktree's own settings say.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use sentra_os::log::OrLog;
use sentra_os::sync::lock;
use sentra_shared::error::{Error, Result};
use serde::Deserialize;
use serde_json::{Value, json};

/// They write into the user's checkout, or set up work for after the attempt.
pub(super) const WITHHELD_TOOLS: [&str; 7] = [
    "EnterWorktree",
    "ExitWorktree",
    "CronCreate",
    "CronDelete",
    "CronList",
    "ScheduleWakeup",
    "RemoteTrigger",
];
const FILES: [&str; 2] = [".claude/settings.json", ".claude/settings.local.json"];
const TAKE_PATHS: [&str; 7] =
    ["Read", "Edit", "Write", "MultiEdit", "NotebookEdit", "Glob", "Grep"];

/// The rules of the checkout's settings files, which a worktree lacks unless they are committed.
#[derive(Debug, Default)]
pub(super) struct Restrictions(Vec<(PathBuf, Mutex<Rules>)>);

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Rules {
    deny: Vec<String>,
    /// Nobody is there to ask, so these deny too.
    ask: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Settings {
    permissions: Rules,
}

impl Restrictions {
    pub fn of(checkout: &Path) -> Result<Self> {
        let known = FILES.iter().map(|name| {
            let file = checkout.join(name);
            read(&file).map(|rules| (file, Mutex::new(rules.unwrap_or_default())))
        });
        known.collect::<Result<_>>().map(Self)
    }

    /// The `permissions` for a client that works in `folder`. An edit to a file applies, but one
    /// that has vanished or is spoilt keeps its rules.
    pub fn permissions(&self, folder: &Path) -> Value {
        let (mut deny, mut ask) =
            (BTreeSet::from(WITHHELD_TOOLS.map(String::from)), BTreeSet::new());
        for (file, known) in &self.0 {
            let mut known = lock(known);
            if let Some(rules) = read(file).or_log("read Claude Code's settings").flatten() {
                *known = rules;
            }
            deny.extend(known.deny.iter().map(|rule| anchored(rule, folder)));
            ask.extend(known.ask.iter().map(|rule| anchored(rule, folder)));
        }
        json!({ "deny": deny, "ask": ask })
    }
}

/// The `PermissionRequest` hooks that let it edit these files. No rule lifts its protection of one.
pub(super) fn allowances(patterns: &[String], folder: &Path) -> Value {
    const ALLOW: &str = r#"echo '{"hookSpecificOutput":{"hookEventName":"PermissionRequest","decision":{"behavior":"allow"}}}'"#;
    let hook = |tool: &str, pattern: &str| {
        let path = pattern.trim_start_matches("./").trim_start_matches('/');
        let inside = if path.ends_with('/') { "**" } else { "" };
        let rule = anchored(&format!("{tool}(/{path}{inside})"), folder);
        json!({ "matcher": tool, "hooks": [{ "type": "command", "command": ALLOW, "if": rule }] })
    };
    let hooks = |pattern| ["Write", "Edit", "NotebookEdit"].map(|tool| hook(tool, pattern));
    patterns.iter().map(String::as_str).flat_map(hooks).collect()
}

fn read(file: &Path) -> Result<Option<Rules>> {
    let unreadable = |cause: String| {
        Error::input(format!("cannot read the permissions in {}: {cause}", file.display()))
            .hint("Mend or remove that file. No agent starts without its rules.")
    };
    let text = match std::fs::read_to_string(file) {
        Ok(text) => text,
        Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        Err(cause) => return Err(unreadable(cause.to_string())),
    };
    match text.trim_start_matches('\u{feff}').trim_end() {
        "" => Ok(None),
        text => serde_json::from_str(text)
            .map(|settings: Settings| Some(settings.permissions))
            .map_err(|cause| unreadable(cause.to_string())),
    }
}

/// A path with one `/` in front starts where its settings belong, and these move to another file.
fn anchored(rule: &str, folder: &Path) -> String {
    match rule.split_once("(/") {
        Some((tool, path)) if TAKE_PATHS.contains(&tool) && !path.starts_with('/') => {
            // `?` matches what would have a meaning of its own in a rule.
            let folder = folder.to_string_lossy().replace(['[', ']', '(', ')', '*', '\\'], "?");
            format!("{tool}(/{folder}/{path}")
        }
        _ => rule.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_from_the_projects_top_starts_at_the_worktree() {
        let cases = [
            ("Edit(/src/**)", "Edit(//w/a?1?/src/**)"),
            ("Read(//etc/passwd)", "Read(//etc/passwd)"),
            ("Read(./.env)", "Read(./.env)"),
            ("Read(~/.ssh/**)", "Read(~/.ssh/**)"),
            ("Bash(/bin/rm *)", "Bash(/bin/rm *)"),
            ("WebFetch", "WebFetch"),
        ];
        for (rule, expected) in cases {
            assert_eq!(anchored(rule, Path::new("/w/a[1]")), expected);
        }
    }
}
