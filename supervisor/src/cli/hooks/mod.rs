//! `hooks install` and `hooks uninstall`.

mod settings;

use std::path::PathBuf;

use sentra_agents::claude::{Client, config_folder};
use sentra_engine::project::current_dir;
use sentra_git::Repository;
use sentra_shared::error::{Error, Result};
use sentra_shared::hook::Program;
pub use settings::our_program;

use self::settings::Settings;
use super::args::{HooksAction, SettingsFile};
use crate::terminal;

pub async fn hooks(action: HooksAction) -> Result<()> {
    let (HooksAction::Install(which) | HooksAction::Uninstall(which)) = action;
    let path = settings_path(which).await?;
    let installing = matches!(action, HooksAction::Install(_));
    let version = if installing { Client::installed_version().await } else { None };
    let file = Settings::read(&path)?;
    let changed = match installing {
        true => file.install(which.local || which.user, version)?,
        false => file.uninstall()?,
    };
    let place = path.display();
    terminal::out(match (installing, changed) {
        (true, true) => format!(
            "Added Sentra's hooks to {place}. New conversations are recorded, costed and capped."
        ),
        (true, false) => format!("Sentra's hooks are already in {place}."),
        (false, true) => format!("Removed Sentra's hooks from {place}."),
        (false, false) => format!("Sentra has no hooks in {place}."),
    });
    if installing && file.disables_hooks() {
        terminal::note(
            "warning: that file sets disableAllHooks, so they will not fire until you remove that.",
        );
    }
    if installing
        && !(which.local || which.user)
        && which::which(Program::PreToolUse.name()).is_err()
    {
        terminal::note(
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
