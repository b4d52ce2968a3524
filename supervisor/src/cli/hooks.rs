//! `hooks install` and `hooks uninstall`, which keep all else in the settings file as it is.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use sentra_shared::hook::{self, Program};
use sentra_shared::version::ClientVersion;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::args::{HooksAction, SettingsFile};
use crate::agent::{Client, config_folder, hook_program};
use crate::error::{Context, Error, Result};
use crate::git::Repository;
use crate::input::read_text;
use crate::project::current_dir;
use crate::show;

const LARGEST_FILE: u64 = 16 << 20;

pub async fn hooks(action: HooksAction) -> Result<()> {
    let (HooksAction::Install(which) | HooksAction::Uninstall(which)) = action;
    let path = settings_path(which).await?;
    let text = if path.exists() { read_text(&path, LARGEST_FILE)? } else { String::new() };
    let before = parse(&path, &text)?;
    let mut settings = before.clone();
    let installing = matches!(action, HooksAction::Install(_));
    if installing {
        install(
            &mut settings,
            &path,
            which.local || which.user,
            Client::installed_version().await,
        )?;
    } else {
        remove_ours(&mut settings);
    }
    let changed = settings != before;
    if changed {
        save(&path, &settings, &text)?;
    }
    let place = path.display();
    show::out(match (installing, changed) {
        (true, true) => format!(
            "Added Sentra's hooks to {place}. New conversations are recorded, costed and capped."
        ),
        (true, false) => format!("Sentra's hooks are already in {place}."),
        (false, true) => format!("Removed Sentra's hooks from {place}."),
        (false, false) => format!("Sentra has no hooks in {place}."),
    });
    if installing && settings.get("disableAllHooks") == Some(&true.into()) {
        show::note(
            "warning: that file sets disableAllHooks, so they will not fire until you remove that.",
        );
    }
    if installing
        && !(which.local || which.user)
        && which::which(Program::PreToolUse.name()).is_err()
    {
        show::note(
            "warning: the hook programs are not on your PATH, so these hooks do nothing. Add their folder, or use --local.",
        );
    }
    Ok(())
}

async fn settings_path(which: SettingsFile) -> Result<PathBuf> {
    if which.user {
        let folder = config_folder().ok_or_else(|| {
            Error::input("this user has no home folder").hint("Set CLAUDE_CONFIG_DIR.")
        })?;
        return Ok(folder.join("settings.json"));
    }
    let name = if which.local { "settings.local.json" } else { "settings.json" };
    Ok(Repository::around(&current_dir()?).await?.checkout().join(".claude").join(name))
}

fn untouched(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("{}: {cause}", path.display()))
        .hint("The file is untouched. Mend it, and try again.")
}

fn parse(path: &Path, text: &str) -> Result<Map<String, Value>> {
    if text.trim().is_empty() {
        Ok(Map::new())
    } else {
        serde_json::from_str(text).map_err(|cause| untouched(path, cause))
    }
}

/// The command does nothing where the program is missing, so a teammate without Sentra works on.
/// A file that is shared names it; a personal one has its whole path.
fn entry(program: &str) -> Value {
    let command = format!("command -v {program} >/dev/null 2>&1 || exit 0; exec {program}");
    json!({ "hooks": [{ "type": "command", "command": command, "timeout": hook::TIMEOUT }] })
}

fn install(
    settings: &mut Map<String, Value>,
    path: &Path,
    is_personal: bool,
    version: Option<ClientVersion>,
) -> Result<()> {
    let hooks = settings.entry("hooks").or_insert(json!({})).as_object_mut();
    let hooks = hooks.ok_or_else(|| untouched(path, "\"hooks\" is not an object"))?;
    for program in Program::ALL {
        let name = if is_personal {
            hook_program(program)?.to_string_lossy().into_owned()
        } else {
            program.name().to_owned()
        };
        let entry = entry(&shlex::try_quote(&name).context("cannot quote the program's path")?);
        for event in program.events_for(version) {
            let groups = hooks.entry(event.to_string()).or_insert(json!([])).as_array_mut();
            let groups = groups
                .ok_or_else(|| untouched(path, format_args!("\"hooks.{event}\" is not a list")))?;
            if !groups.contains(&entry) {
                remove_from(groups);
                groups.push(entry.clone());
            }
        }
    }
    Ok(())
}

/// Takes out Sentra's hooks, and whatever held nothing else.
fn remove_ours(settings: &mut Map<String, Value>) {
    let Some(Value::Object(hooks)) = settings.get_mut("hooks") else { return };
    let had_any = !hooks.is_empty();
    hooks.retain(|_, groups| {
        groups.as_array_mut().is_none_or(|groups| !(remove_from(groups) && groups.is_empty()))
    });
    if had_any && hooks.is_empty() {
        settings.shift_remove("hooks");
    }
}

/// Returns whether there were any.
fn remove_from(groups: &mut Vec<Value>) -> bool {
    let mut found = false;
    groups.retain_mut(|group| {
        let Some(Value::Array(hooks)) = group.get_mut("hooks") else { return true };
        let before = hooks.len();
        hooks.retain(|hook| !is_ours(hook["command"].as_str().unwrap_or_default()));
        found |= hooks.len() < before;
        hooks.len() == before || !hooks.is_empty()
    });
    found
}

/// One of the programs by itself or as `entry` writes it, and not a user's command that mentions it.
fn is_ours(command: &str) -> bool {
    let started = command
        .strip_prefix("command -v ")
        .and_then(|guarded| Some(guarded.rsplit_once("; exec ")?.1));
    let words = shlex::split(started.unwrap_or(command)).unwrap_or_default();
    matches!(&words[..], [only] if Program::ALL.iter().any(|program| Path::new(only).ends_with(program.name())))
}

/// Replaces the file in one step, through any link, with the indentation and permissions it had.
fn save(path: &Path, settings: &Map<String, Value>, old_text: &str) -> Result<()> {
    let folder_of = |file: &Path| file.parent().unwrap_or(file).to_owned();
    if settings.is_empty() && !path.is_symlink() {
        fs::remove_file(path).cannot("remove", path)?;
        let _ = fs::remove_dir(folder_of(path));
        return Ok(());
    }
    let indented = old_text
        .lines()
        .map(|line| &line[..line.len() - line.trim_start().len()])
        .find(|indent| !indent.is_empty());
    let formatter =
        serde_json::ser::PrettyFormatter::with_indent(indented.unwrap_or("  ").as_bytes());
    let mut text = Vec::new();
    settings
        .serialize(&mut serde_json::Serializer::with_formatter(&mut text, formatter))
        .cannot("write", path)?;
    text.push(b'\n');
    if fs::read(path).is_ok_and(|old| old.windows(2).any(|pair| pair == b"\r\n")) {
        text = String::from_utf8_lossy(&text).replace('\n', "\r\n").into_bytes();
    }
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let write = || {
        fs::create_dir_all(folder_of(&target))?;
        let mut draft = tempfile::NamedTempFile::new_in(folder_of(&target))?;
        draft.write_all(&text)?;
        draft.as_file().set_permissions(
            target.metadata().map_or(fs::Permissions::from_mode(0o644), |old| old.permissions()),
        )?;
        std::io::Result::Ok(draft.persist(&target).map(drop)?)
    };
    write().cannot("write", path)
}
