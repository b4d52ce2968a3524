//! Which server programs to use.

use std::fmt;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use sentra_os::home::Home;
use sentra_os::npm::Package;
use sentra_os::sys::account::Account;
use sentra_os::sys::children;
use sentra_shared::error::{Context, Error, Result};

use super::cluster::Cluster;
use super::package;

const OLDEST_MAJOR: u32 = 14;
const VARIABLE: &str = "SENTRA_POSTGRES_BIN";
/// The value of the variable that passes over installed programs.
const USE_PACKAGE: &str = "package";

/// Where installers put one folder per version, and how those folders' names begin.
const INSTALLERS: &[(&str, &str)] = &[
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
    ("/home/linuxbrew/.linuxbrew/opt", "postgresql"),
    ("/Applications/Postgres.app/Contents/Versions", ""),
];

pub enum Programs {
    Installed { bin: PathBuf, version: Version },
    Packaged { package: Package, downloaded: bool },
}

pub struct Version {
    major: u32,
    full: String,
}

pub struct Runnable {
    pub bin: PathBuf,
    /// For the server to hold while it runs from `bin`.
    pub lock: Option<File>,
}

/// Programs that `account` can run and that fit data of version `major`. Downloads nothing.
pub fn find(account: Account, home: &Home, major: Option<u32>) -> Result<Programs> {
    let chosen = std::env::var_os(VARIABLE).filter(|value| !value.is_empty());
    let installed = match chosen {
        Some(value) if value == USE_PACKAGE => None,
        Some(value) => return named(account, Path::new(&value), major),
        None => usual_folders().find_map(|bin| {
            let version =
                version_in(&bin, account).ok().filter(|found| fits(found.major, major))?;
            Some(Programs::Installed { bin, version })
        }),
    };
    installed.map_or_else(|| packaged(home, major), Ok)
}

fn named(account: Account, bin: &Path, major: Option<u32>) -> Result<Programs> {
    let refuse = |cause: &dyn fmt::Display| {
        let wanted = wanted(major);
        let open = if account == Account::Own { "" } else { " that every user can reach" };
        Error::input(format!("{VARIABLE} is {}: {cause}", bin.display()))
            .hint(format!("Unset it, or name a `bin` folder{open} of {wanted}."))
    };
    let bin = bin.canonicalize().map_err(|cause| refuse(&cause))?;
    let version = version_in(&bin, account).map_err(|cause| refuse(&cause))?;
    if !fits(version.major, major) {
        return Err(refuse(&format_args!("that is Postgres {}", version.full)));
    }
    Ok(Programs::Installed { bin, version })
}

fn packaged(home: &Home, major: Option<u32>) -> Result<Programs> {
    let missing = |why: &str| {
        Error::input(format!("cannot find {}{why}", wanted(major))).hint(install_hint(major))
    };
    let package =
        package::pinned().filter(|_| fits(package::MAJOR, major)).ok_or_else(|| missing(""))?;
    let downloaded = package.folder(&package::cache(home)).is_dir();
    if !downloaded && which::which("npm").is_err() {
        return Err(missing(", nor npm to download it with"));
    }
    Ok(Programs::Packaged { package, downloaded })
}

impl Programs {
    pub fn prepare(self, account: Account, home: &Home, cluster: &Cluster) -> Result<Runnable> {
        let package = match self {
            Self::Installed { bin, .. } => return Ok(Runnable { bin, lock: None }),
            Self::Packaged { package, .. } => package,
        };
        let runnable = package::prepare(&package, account, home, cluster)?;
        // For instance, the package needs glibc, which Alpine lacks.
        if let Err(cause) = version_in(&runnable.bin, account) {
            drop(runnable);
            package::remove_copy(cluster);
            return Err(Error::input(format!("{package} does not work on this system: {cause}"))
                .hint(install_hint(cluster.major()?)));
        }
        Ok(runnable)
    }
}

impl fmt::Display for Programs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Installed { bin, version } => {
                write!(f, "Postgres {} from {}", version.full, bin.display())
            }
            Self::Packaged { package, downloaded } => {
                let version =
                    package.version.rsplit_once(".0-").map_or(package.version, |parts| parts.0);
                let note = if *downloaded { "" } else { " (downloaded on first use)" };
                write!(f, "Postgres {version} from the npm package {}{note}", package.name)
            }
        }
    }
}

fn fits(programs: u32, data: Option<u32>) -> bool {
    data.map_or(programs >= OLDEST_MAJOR, |data| programs == data)
}

fn wanted(major: Option<u32>) -> String {
    match major {
        Some(major) => format!("Postgres {major} (the version of Sentra's data)"),
        None => format!("Postgres {OLDEST_MAJOR} or later"),
    }
}

fn install_hint(major: Option<u32>) -> String {
    let brew = major.unwrap_or(package::MAJOR);
    let apt = major.map(|major| format!("-{major}")).unwrap_or_default();
    format!(
        "Install it (`brew install postgresql@{brew}`, `apt install postgresql{apt}` or \
         `dnf install postgresql-server`), or set SENTRA_DATABASE_URL to another server."
    )
}

/// In order of preference. Each source is asked only if those before it had nothing that fits.
fn usual_folders() -> impl Iterator<Item = PathBuf> {
    let on_path = which::which_all("postgres").into_iter().flatten();
    let on_path = on_path.filter_map(|program| Some(program.canonicalize().ok()?.parent()?.into()));
    let configured = std::iter::once_with(|| {
        let output =
            children::command("pg_config").arg("--bindir").stdin(Stdio::null()).output().ok()?;
        Path::new(String::from_utf8(output.stdout).ok()?.trim_end()).canonicalize().ok()
    });
    let versioned = INSTALLERS.iter().flat_map(|(parent, prefix)| {
        let mut folders: Vec<PathBuf> = (fs::read_dir(parent).into_iter().flatten().flatten())
            .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(prefix.as_bytes()))
            .map(|entry| entry.path().join("bin"))
            .collect();
        folders.sort();
        folders.into_iter().rev()
    });
    on_path.chain(configured.flatten()).chain(versioned)
}

fn version_in(bin: &Path, account: Account) -> Result<Version> {
    if let Some(name) = ["postgres", "initdb"].iter().find(|name| !bin.join(name).is_file()) {
        return Err(Error::input(format!("it holds no `{name}`")));
    }
    let program = bin.join("postgres");
    let output = account.command(&program).arg("--version").output().cannot("run", &program)?;
    Version::parse(&String::from_utf8_lossy(&output.stdout)).ok_or_else(|| {
        let complaint = String::from_utf8_lossy(&output.stderr);
        Error::input(format!("`postgres --version` gave no version. {complaint}").trim_end())
    })
}

impl Version {
    fn parse(output: &str) -> Option<Self> {
        let full = output.split_once("(PostgreSQL)")?.1.split_whitespace().next()?;
        let major = full.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
        Some(Self { major, full: full.to_owned() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_major_version_of_any_build() {
        let major = |output| Version::parse(output).map(|version| version.major);
        assert_eq!(major("postgres (PostgreSQL) 15.18 (Debian 15.18-0+deb12u1)\n"), Some(15));
        assert_eq!(major("postgres (PostgreSQL) 18beta1\n"), Some(18));
        assert_eq!(major("postgres (PostgreSQL) 9.6.24"), Some(9));
        assert_eq!(major("postgres (PostgreSQL)"), None);
    }
}
