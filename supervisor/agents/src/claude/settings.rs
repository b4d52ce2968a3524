//! What a supervised client gets from outside the repository: its hooks and the phase skills.

use std::fs;
use std::path::{Path, PathBuf};

use sentra_shared::error::{Context, Error, Result};
use sentra_shared::hook::{self, Program};
use sentra_shared::version::ClientVersion;
use serde_json::{Map, Value, json};

use crate::adapter::HookAddress;

const SKILLS: [(&str, &str); 4] = [
    ("plan", include_str!("../../../../templates/skills/plan.md")),
    ("code", include_str!("../../../../templates/skills/code.md")),
    ("test", include_str!("../../../../templates/skills/test.md")),
    ("review", include_str!("../../../../templates/skills/review.md")),
];

const NO_WORKTREE: &str =
    "echo 'Sentra allows no further worktree. Work in this one, with no isolation.' >&2; exit 1";

/// The user's own Claude Code folder.
pub fn config_folder() -> Option<PathBuf> {
    let chosen = std::env::var_os("CLAUDE_CONFIG_DIR").filter(|folder| !folder.is_empty());
    chosen.map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".claude")))
}

/// A hook program: the one installed beside this program, else the one on the `PATH`.
pub fn hook_program(program: Program) -> Result<PathBuf> {
    let beside = std::env::current_exe().ok().map(|exe| exe.with_file_name(program.name()));
    beside.filter(|path| path.is_file()).or_else(|| which::which(program.name()).ok()).ok_or_else(
        || {
            Error::input(format!("cannot find the hook program {}", program.name())).hint(
                "Install all five of Sentra's programs in one folder, as `cargo install` does.",
            )
        },
    )
}

/// For `--settings`, which outranks the repository's own settings on the keys that it has.
pub(super) fn with_hooks(
    address: HookAddress<'_>,
    version: Option<ClientVersion>,
) -> Result<Value> {
    let mut hooks = Map::new();
    for program in Program::ALL {
        let command = hook_program(program)?.to_string_lossy().into_owned();
        let hook = match version
            .is_some_and(|version| version >= ClientVersion::RUNS_HOOKS_WITHOUT_A_SHELL)
        {
            true => {
                json!({ "type": "command", "command": command, "args": [], "timeout": hook::TIMEOUT })
            }
            false => {
                json!({ "type": "command", "command": shlex::try_quote(&command).context("cannot quote a hook's path")?, "timeout": hook::TIMEOUT })
            }
        };
        hooks.extend(
            program
                .events_for(version)
                .map(|event| (event.to_string(), json!([{ "hooks": [hook] }]))),
        );
    }
    if version.is_none_or(|version| version >= ClientVersion::TOLERATES_UNKNOWN_EVENTS) {
        // It takes the place of the client's own way, which writes into the user's checkout.
        let refusal = json!({ "type": "command", "command": NO_WORKTREE });
        hooks.insert("WorktreeCreate".into(), json!([{ "hooks": [refusal] }]));
    }
    Ok(json!({
        "disableAllHooks": false,
        "hooks": hooks,
        "env": { hook::SOCKET_VARIABLE: address.socket.to_string_lossy(), hook::TOKEN_VARIABLE: address.token },
    }))
}

/// Fills `folder` for `--add-dir`. A skill there would hide the project's or the user's own of the
/// same name, so only the missing ones go in.
pub(super) fn skills_folder(folder: &Path, worktree: &Path) -> Result<()> {
    let owners: Vec<_> = config_folder().into_iter().chain([worktree.join(".claude")]).collect();
    fs::create_dir_all(folder).cannot("create", folder)?;
    for (name, text) in SKILLS {
        let forms = [format!("commands/{name}.md"), format!("skills/{name}/SKILL.md")];
        if !owners.iter().any(|owner| forms.iter().any(|form| owner.join(form).is_file())) {
            let skill = folder.join(".claude/skills").join(name);
            fs::create_dir_all(&skill)
                .and_then(|()| fs::write(skill.join("SKILL.md"), text))
                .cannot("write in", &skill)?;
        }
    }
    Ok(())
}
