//! `service install` and `service uninstall`. They change files, and say what to tell the manager.
//! The doc comments on the flags are the `--help` text.

mod definition;
mod keys;

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{env, fs};

use clap::{Args, Parser, Subcommand, ValueEnum};
use sentra_engine::project::{Project, current_dir};
use sentra_git::Repository;
use sentra_input::config::Config;
use sentra_os::home::Home;
use sentra_os::log::{OrLog, if_present};
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::format;
use sentra_shared::place::DATABASE_VARIABLE;
use sentra_shared::text::one_line;
use sentra_store::Database;
use sha2::{Digest, Sha256};

use self::definition::Definition;
use super::args::{Cli, Command, Run};
use crate::terminal;

/// Settings of this shell that the service gets too. None can hold a secret.
const CARRIED: [&str; 5] =
    ["CLAUDE_CONFIG_DIR", "LANG", "SENTRA_MACHINE", "SENTRA_POSTGRES_BIN", "SHELL"];
const FOLDER: &str = "services";
const LONGEST_SLUG: usize = 40;

#[derive(Subcommand)]
pub enum Action {
    /// Write the service's file, and say how to start it
    // Left to itself, the man page would leave out the `--`.
    #[command(override_usage = "sentra service install [OPTIONS] [-- RUN_FLAGS...]")]
    Install {
        #[command(flatten)]
        choice: Choice,
        /// Only print the file
        #[arg(long)]
        print: bool,
        /// More flags for `run --watch`, such as --serve
        #[arg(last = true, value_name = "RUN_FLAGS")]
        flags: Vec<String>,
    },
    /// Remove the service's file, and say how to stop it
    Uninstall(Choice),
}

#[derive(Args)]
pub struct Choice {
    /// By default launchd on macOS, and systemd elsewhere
    #[arg(long)]
    manager: Option<Manager>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Manager {
    Systemd,
    Launchd,
}

/// The one service that a checkout can have.
struct Service {
    manager: Manager,
    name: String,
    checkout: PathBuf,
    home: Home,
    file: PathBuf,
}

pub async fn service(action: Action) -> Result<()> {
    let (Action::Install { choice, .. } | Action::Uninstall(choice)) = &action;
    let usual = if cfg!(target_os = "macos") { Manager::Launchd } else { Manager::Systemd };
    let repository = Repository::around(&current_dir()?).await?;
    let service = Service::of(repository.checkout(), choice.manager.unwrap_or(usual))?;
    let Action::Install { print, flags, .. } = action else { return service.uninstall() };

    let config = Config::load(&service.checkout)?;
    let (arguments, run) = run_arguments(flags)?;
    service.check_tasks(&run.task).await?;
    let config = config.delivering(run.deliver);
    // Only a warning, since the service may have a token that this shell lacks.
    if let Err(refusal) = super::run::check_delivery(&repository, &config).await {
        terminal::note(format!("warning: from this shell, the run would not start: {refusal}"));
    }
    let text = service.define(arguments)?.render(service.manager)?;
    if print {
        terminal::out(text.trim_end());
        return Ok(());
    }
    service.install(&text, &config)
}

impl Service {
    fn of(checkout: &Path, manager: Manager) -> Result<Self> {
        let folder = checkout.file_name().unwrap_or_default().to_string_lossy();
        let words = folder.split(|c: char| !c.is_ascii_alphanumeric());
        let slug = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
        let mark = format!("{:x}", Sha256::digest(checkout.as_os_str().as_encoded_bytes()));
        let name = format!("sentra-{slug:.LONGEST_SLUG$}-{mark:.8}");

        let user = env::home_dir()
            .ok_or_else(|| Error::input("this user has no home folder").hint("Set HOME."))?;
        let file = match manager {
            Manager::Launchd => user.join(format!("Library/LaunchAgents/{name}.plist")),
            Manager::Systemd => (env::var_os("XDG_CONFIG_HOME").map(PathBuf::from))
                .filter(|folder| folder.is_absolute())
                .unwrap_or_else(|| user.join(".config"))
                .join(format!("systemd/user/{name}.service")),
        };
        Ok(Self { manager, name, checkout: checkout.to_owned(), home: Home::from_env()?, file })
    }

    fn own_file(&self, extension: &str) -> PathBuf {
        self.home.root().join(FOLDER).join(format!("{}.{extension}", self.name))
    }

    fn keys(&self) -> PathBuf {
        self.own_file("env")
    }

    fn log(&self) -> PathBuf {
        self.own_file("log")
    }

    fn has_database_in_keys(&self) -> bool {
        keys::given(&self.keys()).contains(DATABASE_VARIABLE)
    }

    /// `run --task` refuses a task that is not there.
    async fn check_tasks(&self, names: &[String]) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        if self.has_database_in_keys() && Database::chosen_url().is_none() {
            terminal::note(format!(
                "warning: --task is not checked, since only the service has {DATABASE_VARIABLE}."
            ));
            return Ok(());
        }
        let store = Project::here().await?.store;
        for name in names {
            store.task(name).await?;
        }
        Ok(())
    }

    fn define(&self, arguments: Vec<String>) -> Result<Definition> {
        let program = env::current_exe().context("cannot find this program")?;
        let mut environment =
            vec![("PATH", search_path(&program)?), ("SENTRA_HOME", plain(self.home.root())?)];
        for name in CARRIED {
            let value = env::var_os(name).filter(|value| !value.is_empty());
            environment.extend(value.map(plain).transpose()?.map(|value| (name, value)));
        }
        Ok(Definition {
            name: self.name.clone(),
            checkout: plain(&self.checkout)?,
            program: plain(program)?,
            arguments: arguments.iter().map(plain).collect::<Result<_>>()?,
            environment,
            keys: plain(self.keys())?,
            log: plain(self.log())?,
            has_own_database: Database::chosen_url().is_some() || self.has_database_in_keys(),
        })
    }

    fn install(&self, text: &str, config: &Config) -> Result<()> {
        let Self { name, file, .. } = self;
        let written = file.parent().map_or(Ok(()), fs::create_dir_all);
        written.and_then(|()| fs::write(file, text)).map_err(|cause| {
            Error::input(format!("cannot write {}: {cause}", file.display()))
                .hint("Mend that folder, or use --print and put the file in place yourself.")
        })?;
        self.home.folder(FOLDER)?;
        let keys = self.keys();
        keys::create_if_missing(&keys)?;

        let commands = match self.manager {
            Manager::Systemd => [
                "systemctl --user daemon-reload".to_owned(),
                format!("systemctl --user enable {name}"),
                format!("systemctl --user restart {name}"),
                "loginctl enable-linger   # so that it runs while you are logged out".to_owned(),
                format!("journalctl --user --follow --unit {name}"),
            ]
            .join("\n"),
            Manager::Launchd => [
                format!("launchctl bootout gui/$(id -u)/{name}   # only if it is loaded already"),
                format!("launchctl bootstrap gui/$(id -u) {}", quoted(file)),
                format!("tail -F {}", quoted(&self.log())),
            ]
            .join("\n"),
        };
        terminal::out(format!(
            "Wrote {}.\nIts keys and other variables go in {}.\n\nNext:\n{}",
            file.display(),
            keys.display(),
            format::indent(&commands, 2)
        ));
        let missing = Vec::from_iter(keys::missing(&keys, config));
        if !missing.is_empty() {
            terminal::note(format!(
                "warning: the service does not get {}. Put those that it needs in {} before you start it.",
                missing.join(", "),
                keys.display()
            ));
        }
        Ok(())
    }

    fn uninstall(&self) -> Result<()> {
        let Self { name, file, .. } = self;
        match fs::remove_file(file) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                terminal::out(format!("There is no {}.", file.display()));
                return Ok(());
            }
            removed => removed.cannot("remove", file)?,
        }
        let commands = match self.manager {
            Manager::Systemd => {
                // `systemctl disable` would remove this link, but it wants the unit's file.
                let link = file.with_file_name(format!("default.target.wants/{name}.service"));
                if_present(fs::remove_file(link)).or_log("remove the service's link");
                format!("systemctl --user stop {name}\nsystemctl --user daemon-reload")
            }
            Manager::Launchd => format!("launchctl bootout gui/$(id -u)/{name}"),
        };
        let keys = self.keys();
        if keys::is_untouched(&keys) {
            fs::remove_file(&keys).cannot("remove", &keys)?;
        } else if keys.exists() {
            terminal::note(format!("Your keys are still in {}.", keys.display()));
        }
        let commands = format::indent(&commands, 2);
        terminal::out(format!(
            "Removed {}.\n\nIf it is running, stop it:\n{commands}",
            file.display()
        ));
        Ok(())
    }
}

/// Flags that `run` would refuse are refused now, while somebody is looking.
fn run_arguments(flags: Vec<String>) -> Result<(Vec<String>, Run)> {
    let arguments: Vec<_> = ["run", "--watch"].map(String::from).into_iter().chain(flags).collect();
    let parsed = Cli::try_parse_from(["sentra".to_owned()].iter().chain(&arguments));
    let parsed = parsed.map_err(|refusal| {
        let text = refusal.to_string();
        let cause = match text.split("\n\n").next().and_then(|text| text.strip_prefix("error: ")) {
            Some(cause) => one_line(cause, 500),
            None => "it would only print its help".to_owned(),
        };
        Error::input(format!("`run --watch` would not start: {cause}"))
            .hint("`sentra run --help` lists its flags.")
    })?;
    match parsed.command {
        Command::Run(run) if run.file.is_none() => Ok((arguments, run)),
        _ => Err(Error::input("a service takes no task file")
            .hint("Add tasks with `sentra import FILE`, and the service starts them.")),
    }
}

/// This shell's, so that the service finds the same client and tools, and this program's folder.
fn search_path(program: &Path) -> Result<String> {
    let inherited = env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into());
    let mut seen = HashSet::new();
    let folders = env::split_paths(&inherited).chain(program.parent().map(Path::to_owned));
    let folders = folders.filter(|folder| folder.is_absolute() && seen.insert(folder.clone()));
    let folders = folders.map(plain).collect::<Result<Vec<_>>>()?;
    Ok(Vec::from_iter(folders.into_iter().filter(|folder| !folder.contains(':'))).join(":"))
}

fn plain(text: impl AsRef<OsStr>) -> Result<String> {
    let text = text.as_ref();
    let usable = text.to_str().filter(|text| !text.contains(char::is_control));
    usable.map(str::to_owned).ok_or_else(|| {
        Error::input(format!("a service's file cannot hold {text:?}"))
            .hint("Use a name that is UTF-8, with no control character.")
    })
}

fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    shlex::try_quote(&text).map_or_else(|_| text.to_string(), String::from)
}
