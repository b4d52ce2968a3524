//! Whether the hooks would fire: those that a run gives its agents, and those of `hooks install`.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use sentra_agents::claude::{config_folder, hook_program};
use sentra_input::document::read_text;
use sentra_os::sys::children;
use sentra_shared::error::{Error, Result};
use sentra_shared::hook::{self, Program};
use serde_json::Value;

const TIMEOUT: Duration = Duration::from_secs(10);
const LARGEST_SETTINGS: u64 = 16 << 20;

/// Runs each program with no event, which it must let pass in silence. Returns their folder.
pub async fn programs() -> Result<String> {
    let mut folder = PathBuf::new();
    for program in Program::ALL {
        let path = hook_program(program)?;
        let mut command = children::async_command(&path);
        command.env_remove(hook::SOCKET_VARIABLE).stdin(Stdio::null()).kill_on_drop(true);
        let fault = match tokio::time::timeout(TIMEOUT, command.output()).await {
            Err(_) => "does not answer".to_owned(),
            Ok(Err(cause)) => format!("cannot be run: {cause}"),
            Ok(Ok(output)) if !output.status.success() => format!("ended with {}", output.status),
            Ok(Ok(output)) if !output.stdout.is_empty() => "is not Sentra's hook".to_owned(),
            Ok(Ok(_)) => {
                folder = path.parent().unwrap_or(&path).to_owned();
                continue;
            }
        };
        return Err(Error::input(format!("{} {fault}", path.display()))
            .hint("Install Sentra again, with all five of its programs."));
    }
    Ok(format!("the three programs in {} run", folder.display()))
}

/// One result for each settings file that is broken or has Sentra's hooks.
pub fn installed(checkout: &Path) -> Vec<Result<String>> {
    // Of two that set one key, the later wins.
    let files = config_folder().map(|folder| (folder.join("settings.json"), " --user"));
    let files = files.into_iter().chain([
        (checkout.join(".claude/settings.json"), ""),
        (checkout.join(".claude/settings.local.json"), " --local"),
    ]);
    let (mut results, mut is_installed, mut disabled_by) = (Vec::new(), false, None);
    for (file, flag) in files.filter(|(file, _)| file.exists()) {
        let settings = match read_settings(&file) {
            Ok(settings) => settings,
            Err(error) => {
                results.push(Err(error.hint("Mend it. Until then, no hook in it fires.")));
                continue;
            }
        };
        if let Some(is_disabled) = settings["disableAllHooks"].as_bool() {
            disabled_by = is_disabled.then(|| file.clone());
        }
        let programs = our_programs(&settings);
        if !programs.is_empty() {
            is_installed = true;
            results.push(judge(&file, flag, &programs));
        }
    }
    results.extend(disabled_by.filter(|_| is_installed).map(|file| {
        Err(Error::input(format!("{} sets disableAllHooks", file.display()))
            .hint("Remove that, or conversations that you start are not recorded or capped."))
    }));
    results
}

fn read_settings(file: &Path) -> Result<Value> {
    let text = read_text(file, LARGEST_SETTINGS)?;
    serde_json::from_str(if text.trim().is_empty() { "{}" } else { &text })
        .map_err(|cause| Error::input(format!("{}: {cause}", file.display())))
}

/// The names or paths by which these settings start Sentra's programs.
fn our_programs(settings: &Value) -> Vec<PathBuf> {
    let events = settings["hooks"].as_object().into_iter().flat_map(|events| events.values());
    let groups = events.filter_map(Value::as_array).flatten();
    let hooks = groups.filter_map(|group| group["hooks"].as_array()).flatten();
    hooks.filter_map(|hook| crate::cli::hooks::our_program(hook["command"].as_str()?)).collect()
}

fn judge(file: &Path, flag: &str, programs: &[PathBuf]) -> Result<String> {
    let (file, again) = (file.display(), format!("Run `sentra hooks install{flag}` again."));
    if let Some(lost) = programs.iter().find(|program| which::which(program).is_err()) {
        let lost_error =
            Error::input(format!("{file} names {}, which is not found", lost.display()));
        return Err(match lost.is_absolute() {
            true => lost_error.hint(again),
            false => lost_error
                .hint("Add its folder to your PATH, or run `sentra hooks install --local`."),
        });
    }
    let is_named = |name: &&str| programs.iter().any(|program| program.ends_with(name));
    match Program::ALL.map(Program::name).into_iter().find(|name| !is_named(name)) {
        Some(name) => Err(Error::input(format!("{file} lacks {name}")).hint(again)),
        None => Ok(format!("installed in {file}")),
    }
}
