//! Putting Sentra's hooks in a settings file and taking them out, with all else kept as it is.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use jsonc_parser::cst::{CstArray, CstInputValue, CstNode, CstObject, CstObjectProp, CstRootNode};
use jsonc_parser::{ParseOptions, json};
use sentra_agents::claude::hook_program;
use sentra_input::document::read_text;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::hook::{self, Program};
use sentra_shared::version::ClientVersion;
use serde::de::IgnoredAny;
use strum::IntoEnumIterator;

const LARGEST_FILE: u64 = 16 << 20;

/// What was there, and empty, before `install` filled it. Each lies inside the one before. A comment
/// in the command says so, because `uninstall` could not tell it from what `install` had to add.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::EnumIter)]
enum Kept {
    #[strum(to_string = " # uninstall keeps this file")]
    File,
    #[strum(to_string = " # uninstall keeps the hooks object")]
    Hooks,
    #[strum(to_string = " # uninstall keeps this list")]
    List,
}

pub(super) struct Settings<'a> {
    path: &'a Path,
    file: CstRootNode,
    top: CstObject,
}

impl<'a> Settings<'a> {
    /// A file that is missing counts as empty.
    pub fn read(path: &'a Path) -> Result<Self> {
        let text = if path.exists() { read_text(path, LARGEST_FILE)? } else { String::new() };
        let (file, top) = parse(path, &text)?;
        Ok(Self { path, file, top })
    }

    /// This and `uninstall` return whether the file changed.
    pub fn install(&self, is_personal: bool, version: Option<ClientVersion>) -> Result<bool> {
        let before = self.file.to_string();
        add_ours(&self.top, self.path, is_personal, version)?;
        self.write(&before, true)
    }

    pub fn uninstall(&self) -> Result<bool> {
        let before = self.file.to_string();
        let keeps_file = remove_ours(&self.top).is_some() || !self.top.properties().is_empty();
        self.write(&before, keeps_file)
    }

    pub fn disables_hooks(&self) -> bool {
        let disabled = value(&self.top, "disableAllHooks").and_then(|set| set.as_boolean_lit());
        disabled.is_some_and(|set| set.value())
    }

    fn write(&self, before: &str, keeps_file: bool) -> Result<bool> {
        let (path, text) = (self.path, self.file.to_string());
        let changed = text != before;
        if changed && !keeps_file && !path.is_symlink() {
            fs::remove_file(path).cannot("remove", path)?;
            let _ = path.parent().map(fs::remove_dir);
        } else if changed {
            save(path, text)?;
        }
        Ok(changed)
    }
}

fn untouched(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("{}: {cause}", path.display()))
        .hint("The file is untouched. Mend it, and try again.")
}

/// A tree that holds every character of the text, so what is not edited is written as it was read.
fn parse(path: &Path, text: &str) -> Result<(CstRootNode, CstObject)> {
    let text = if text.trim().is_empty() { "{}\n" } else { text };
    // The tree's own parser also takes comments and the like, which are not JSON.
    serde_json::from_str::<IgnoredAny>(text).map_err(|cause| untouched(path, cause))?;
    let file = CstRootNode::parse(text, &ParseOptions::default());
    let file = file.map_err(|cause| untouched(path, cause))?;
    let settings = file.object_value().ok_or_else(|| untouched(path, "it is not a JSON object"))?;
    Ok((file, settings))
}

/// Of two with one name, the last counts, as it does in JavaScript.
fn property(object: &CstObject, name: &str) -> Option<CstObjectProp> {
    object.properties().into_iter().rfind(|found| found.decoded_name().as_deref() == Some(name))
}

fn value(object: &CstObject, name: &str) -> Option<CstNode> {
    property(object, name)?.value()
}

/// The command does nothing where the program is missing, so a teammate without Sentra works on.
/// A file that is shared names it; a personal one has its whole path.
fn command(program: Program, is_personal: bool) -> Result<String> {
    let name = if is_personal {
        hook_program(program)?.to_string_lossy().into_owned()
    } else {
        program.name().to_owned()
    };
    let name = shlex::try_quote(&name).context("cannot quote the program's path")?;
    Ok(format!("command -v {name} >/dev/null 2>&1 || exit 0; exec {name}"))
}

fn add_ours(
    settings: &CstObject,
    path: &Path,
    is_personal: bool,
    version: Option<ClientVersion>,
) -> Result<()> {
    let mut outer = (path.exists() && settings.properties().is_empty()).then_some(Kept::File);
    let found = property(settings, "hooks");
    if found
        .as_ref()
        .and_then(CstObjectProp::object_value)
        .is_some_and(|hooks| hooks.properties().is_empty())
    {
        outer = Some(Kept::Hooks);
    }
    let hooks = found.unwrap_or_else(|| settings.append("hooks", json!({}))).object_value();
    let hooks = hooks.ok_or_else(|| untouched(path, "\"hooks\" is not an object"))?;
    for program in Program::ALL {
        let command = command(program, is_personal)?;
        for event in program.events_for(version) {
            let found = property(&hooks, &event.to_string());
            let existed = found.is_some();
            let groups = found.unwrap_or_else(|| hooks.append(&event.to_string(), json!([])));
            let groups = groups
                .array_value()
                .ok_or_else(|| untouched(path, format_args!("\"hooks.{event}\" is not a list")))?;
            let list = (existed && groups.elements().is_empty()).then_some(Kept::List);
            let old = ours(&groups);
            let kept = old.iter().map(Ours::kept).fold(list.or(outer.take()), Option::max);
            let command = kept.map_or_else(|| command.clone(), |kept| format!("{command}{kept}"));
            if !old.iter().any(|old| old.command == command && old.is_unconditional()) {
                old.into_iter().for_each(Ours::remove);
                let timeout = CstInputValue::Number(hook::TIMEOUT.to_string());
                groups.append(
                    json!({ "hooks": [{ "type": "command", "command": command, "timeout": timeout }] }),
                );
            }
        }
    }
    Ok(())
}

/// Takes out Sentra's hooks, and whatever was made only to hold them.
fn remove_ours(settings: &CstObject) -> Option<Kept> {
    let holder = property(settings, "hooks")?;
    let (hooks, mut outer, mut removed_list) = (holder.object_value()?, None, false);
    for event in hooks.properties() {
        let Some(groups) = event.array_value() else { continue };
        let found = ours(&groups);
        let (had_any, kept) = (!found.is_empty(), found.iter().filter_map(Ours::kept).max());
        found.into_iter().for_each(Ours::remove);
        outer = outer.max(kept);
        if had_any && groups.elements().is_empty() {
            if kept == Some(Kept::List) {
                event.set_value(json!([]));
            } else {
                event.remove();
                removed_list = true;
            }
        }
    }
    if removed_list && hooks.properties().is_empty() {
        if outer >= Some(Kept::Hooks) { holder.set_value(json!({})) } else { holder.remove() }
    }
    outer
}

/// One of Sentra's hooks, in the group that holds it.
struct Ours {
    group: CstObject,
    siblings: CstArray,
    hook: CstObject,
    command: String,
}

impl Ours {
    fn kept(&self) -> Option<Kept> {
        Kept::iter().find(|kept| self.command.ends_with(&kept.to_string()))
    }

    fn is_unconditional(&self) -> bool {
        property(&self.group, "matcher").is_none()
    }

    fn remove(self) {
        self.hook.remove();
        if self.siblings.elements().is_empty() {
            self.group.remove();
        }
    }
}

fn ours(groups: &CstArray) -> Vec<Ours> {
    let objects = |list: &CstArray| list.elements().into_iter().filter_map(|item| item.as_object());
    let mut found = Vec::new();
    for group in objects(groups) {
        let Some(siblings) = value(&group, "hooks").and_then(|list| list.as_array()) else {
            continue;
        };
        for hook in objects(&siblings) {
            let command = value(&hook, "command").and_then(|text| text.as_string_lit());
            let command = command.and_then(|text| text.decoded_value().ok()).unwrap_or_default();
            if our_program(&command).is_some() {
                found.push(Ours {
                    group: group.clone(),
                    siblings: siblings.clone(),
                    hook,
                    command,
                });
            }
        }
    }
    found
}

/// One of the programs by itself or as `command` writes it, and not a user's command that mentions it.
pub fn our_program(command: &str) -> Option<std::path::PathBuf> {
    let started = command
        .strip_prefix("command -v ")
        .and_then(|guarded| Some(guarded.rsplit_once("; exec ")?.1));
    let words = shlex::split(started.unwrap_or(command)).unwrap_or_default();
    let [only] = &words[..] else { return None };
    let is_ours = Program::ALL.iter().any(|program| Path::new(only).ends_with(program.name()));
    is_ours.then(|| only.into())
}

/// Replaces the file in one step, through any link, with the line ends and permissions it had.
fn save(path: &Path, mut text: String) -> Result<()> {
    let folder_of = |file: &Path| file.parent().unwrap_or(file).to_owned();
    let old = fs::read(path).unwrap_or_default();
    if old.windows(2).any(|pair| pair == b"\r\n") {
        text = text.replace('\n', "\r\n");
    }
    if old.starts_with("\u{feff}".as_bytes()) {
        text.insert(0, '\u{feff}');
    }
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let write = || {
        fs::create_dir_all(folder_of(&target))?;
        let mut draft = tempfile::NamedTempFile::new_in(folder_of(&target))?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().set_permissions(
            target.metadata().map_or(fs::Permissions::from_mode(0o644), |old| old.permissions()),
        )?;
        std::io::Result::Ok(draft.persist(&target).map(drop)?)
    };
    write().cannot("write", path)
}
