//! The demo's folder: the project, Sentra's state for it, and a shortcut that joins the two.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use sentra_os::home::Home;
use sentra_shared::error::{Context, Error, Result};

macro_rules! project_files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../templates/demo/project/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = project_files![
    "README.md",
    "commands/list.sh",
    "expenses.csv",
    "lib/money.awk",
    "tally",
    "tasks.yaml",
    "tests/categories.sh",
    "tests/cents.sh",
    "tests/check.sh",
    "tests/lib.sh",
    "tests/manual.sh",
    "tests/months.sh",
    "tests/report.sh",
    "tests/total.sh",
];
const CONFIG: &str = include_str!("../../../templates/demo/config.toml");

pub struct Scratch {
    root: PathBuf,
}

/// Refuses a folder that holds anything, so that the demo never mixes with the user's files.
pub fn require_unused(folder: &Path) -> Result<()> {
    let whole = std::path::absolute(folder).map_err(|cause| unusable(folder, cause))?;
    // The path goes on PATH and into printed commands.
    if whole.to_str().is_none_or(|text| text.contains(':')) {
        return Err(unusable(&whole, "its path must be UTF-8 with no colon"));
    }
    let problem = match fs::read_dir(folder).map(|mut entries| entries.next()) {
        Ok(None) => return Ok(()),
        Ok(Some(_)) => "it is not empty".to_owned(),
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(()),
        Err(cause) => cause.to_string(),
    };
    Err(unusable(folder, problem))
}

fn unusable(folder: &Path, problem: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot use {} for the demo: {problem}", folder.display()))
        .hint("Name a new or empty folder, or leave out --folder.")
}

impl Scratch {
    /// The folder outlives the demo, for the user to explore.
    pub fn create(folder: Option<&Path>, packages: &Path, client: Option<&str>) -> Result<Self> {
        let root = match folder {
            Some(folder) => {
                fs::create_dir_all(folder).map_err(|cause| unusable(folder, cause))?;
                folder.to_owned()
            }
            None => (tempfile::Builder::new().prefix("sentra-demo-").tempdir())
                .context("cannot create a temporary folder for the demo")?
                .keep(),
        };
        let scratch = Self { root: root.canonicalize().cannot("read", &root)? };
        let shared = Home::at(&scratch.state())?.root().join("packages");
        symlink(packages, &shared).cannot("create", &shared)?;
        scratch.write_project(client)?;
        scratch.write_shortcut()?;
        Ok(scratch)
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn project(&self) -> PathBuf {
        self.root.join("tally")
    }

    /// The demo's `SENTRA_HOME`.
    pub fn state(&self) -> PathBuf {
        self.root.join("state")
    }

    fn write_project(&self, client: Option<&str>) -> Result<()> {
        let agent = client.map(|client| format!("\n[agent]\ncommand = {client:?}\n"));
        let config = CONFIG.to_owned() + &agent.unwrap_or_default();
        for (name, text) in FILES.iter().chain([&(".sentra/config.toml", config.as_str())]) {
            let path = self.project().join(name);
            (path.parent().map_or(Ok(()), fs::create_dir_all))
                .and_then(|()| fs::write(&path, text))
                .cannot("write", &path)?;
        }
        let (name, email) = ("Sentra demo", "demo@sentra.invalid");
        sentra_git::create_repository(&self.project(), name, email, "Start a tally of expenses")
    }

    /// `../sentra`, seen from the project, is this program with the demo's own database.
    fn write_shortcut(&self) -> Result<()> {
        let (state, program) = (quoted(&self.state())?, quoted(&super::program::path()?)?);
        let text = format!(
            "#!/bin/sh\nunset SENTRA_DATABASE_URL\nexport SENTRA_HOME={state}\nexec {program} \"$@\"\n"
        );
        let path = self.root.join("sentra");
        fs::write(&path, text)
            .and_then(|()| fs::set_permissions(&path, Permissions::from_mode(0o755)))
            .cannot("write", &path)
    }
}

/// A path as one word of a shell command.
pub fn quoted(path: &Path) -> Result<String> {
    let word = path.to_str().and_then(|text| shlex::try_quote(text).ok());
    word.map(String::from).ok_or_else(|| unusable(path, "its name is not UTF-8"))
}
