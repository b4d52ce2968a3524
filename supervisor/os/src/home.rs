//! `SENTRA_HOME`: Sentra's state outside any repository.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use sentra_shared::error::{Context, Error, Result};
use sentra_shared::place;

#[derive(Debug, Clone)]
pub struct Home {
    root: PathBuf,
}

impl Home {
    pub fn from_env() -> Result<Self> {
        let root = place::home(|name| std::env::var_os(name), std::env::home_dir());
        let root = root.ok_or_else(|| {
            Error::input("this user has no home folder")
                .hint("Set SENTRA_HOME to a folder for Sentra's state.")
        })?;
        Self::at(&root)
    }

    /// Makes the folder if it is missing. One that exists keeps its permissions.
    pub fn at(root: &Path) -> Result<Self> {
        let root = make_private(root).and_then(|()| root.canonicalize()).map_err(|cause| {
            Error::input(format!("cannot use {} for Sentra's state: {cause}", root.display()))
                .hint("Set SENTRA_HOME to a folder that you can write to.")
        })?;
        Ok(Self { root })
    }

    /// Holds the HTTP token, unless the environment gives one.
    pub fn token_file(&self) -> PathBuf {
        self.root().join("api-token")
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// A folder below the home that only this user can enter, made if it is missing.
    pub fn folder(&self, name: impl AsRef<Path>) -> Result<PathBuf> {
        let path = self.root.join(name);
        make_private(&path).cannot("create", &path)?;
        Ok(path)
    }

    /// The files of the relay for the database in use.
    pub fn relay(&self) -> place::Relay {
        self.relay_for(&std::env::var(place::DATABASE_VARIABLE).unwrap_or_default())
    }

    /// An empty URL stands for the embedded server.
    pub fn relay_for(&self, database_url: &str) -> place::Relay {
        place::Relay::new(&self.root, nix::unistd::geteuid().as_raw(), database_url)
    }

    /// The private folder for Unix sockets, made if it is missing.
    pub fn sockets(&self) -> Result<PathBuf> {
        let user = nix::unistd::geteuid().as_raw();
        let path = place::sockets(&self.root, user);
        if path.starts_with(&self.root) {
            return self.folder(path);
        }
        make_private(&path).cannot("create", &path)?;
        let found = fs::symlink_metadata(&path).cannot("read", &path)?;
        if !found.is_dir() || found.uid() != user || found.mode() & 0o077 != 0 {
            return Err(Error::input(format!("{} is not private to this user", path.display()))
                .hint("Remove it, or set SENTRA_HOME to a shorter path."));
        }
        Ok(path)
    }
}

fn make_private(path: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}
