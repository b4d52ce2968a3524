//! `sentra demo`: a small project in a scratch folder, worked on by this very program.
//!
//! The demo types the commands that a user would, so it shows nothing that they cannot do.

mod agents;
mod epilogue;
mod program;
mod scratch;

use std::env;
use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use sentra_os::home::Home;
use sentra_shared::error::{Context, Result};
use sentra_store::postgres;

use self::program::{Environment, Program};
use self::scratch::Scratch;
use crate::scripted::{Model, client};

/// What a scripted run keeps of the user's environment. None of it is a credential.
const KEPT_VARIABLES: &[&str] =
    &["TERM", "COLORTERM", "NO_COLOR", "LANG", "LC_ALL", "TZ", "TMPDIR", "SENTRA_POSTGRES_BIN"];

/// Only the demo has this on its PATH, so a later run in its project finds no agent, and spends nothing.
const SCRIPTED_CLIENT: &str = "claude-only-during-the-demo";

#[derive(Debug, Default)]
pub struct Options {
    /// Use the user's own Claude Code and account in place of the scripted model.
    pub live: bool,
    /// A new or empty folder to work in. Default: a new one among the temporary files.
    pub folder: Option<PathBuf>,
}

pub fn run(options: Options) -> Result<ExitCode> {
    options.folder.as_deref().map(scratch::require_unused).transpose()?;
    let home = Home::from_env()?;
    let packages = home.folder("packages")?;
    let claude = if options.live {
        eprintln!("This demo is live: it uses your own Claude Code and account, and spends money.");
        None
    } else {
        eprintln!("The model in this demo is scripted: it needs no account, and its costs are");
        eprintln!(
            "made up. Claude Code {}, git, Postgres and the checks are real.",
            client::VERSION
        );
        postgres::download_if_needed(&home)?;
        Some(client::fetch(&packages)?)
    };

    let client = claude.is_some().then_some(SCRIPTED_CLIENT);
    let scratch = Scratch::create(options.folder.as_deref(), &packages, client)?;
    eprintln!("The project is in {}\n", scratch.project().display());
    let (environment, _model) = match claude {
        None => (Environment::Inherited, None),
        Some(claude) => {
            let model = agents::start()?;
            (scripted_environment(&scratch, &claude, &model)?, Some(model))
        }
    };

    let sentra = Program::new(&scratch, environment)?;
    let worked = sentra.run(&["run", "tasks.yaml"]).and_then(|status| {
        // A run that was refused has said why, and has no tasks to show.
        let began = status != program::REFUSED;
        Ok((status, began.then(|| sentra.output(&["list", "--json"])).transpose()?))
    });
    let stopped = sentra.output(&["db", "stop"]);
    let (status, tasks) = worked?;
    if let Some(tasks) = tasks {
        epilogue::print(&scratch, &tasks, options.live)?;
    }
    stopped.map(|_| ExitCode::from(status))
}

/// An environment with the pinned client, which finds only the scripted model.
fn scripted_environment(scratch: &Scratch, claude: &Path, model: &Model) -> Result<Environment> {
    let (home, bin) = (scratch.root().join("home"), scratch.root().join("bin"));
    for folder in [&home, &bin] {
        fs::create_dir(folder).cannot("create", folder)?;
    }
    symlink(claude, bin.join(SCRIPTED_CLIENT)).cannot("link to", claude)?;
    let inherited = env::var_os("PATH").unwrap_or_else(|| OsString::from("/usr/bin:/bin"));
    let path = env::join_paths([bin.clone()].into_iter().chain(env::split_paths(&inherited)))
        .context(format_args!("cannot put {} on PATH", bin.display()))?;
    let mut variables = client::environment(model, &home, path);
    variables.extend(KEPT_VARIABLES.iter().filter_map(|&name| Some((name, env::var_os(name)?))));
    Ok(Environment::Only(variables))
}
