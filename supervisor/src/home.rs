//! `SENTRA_HOME`: Sentra's state outside any repository.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::error::{Context, Error, Result};

/// A Unix socket's whole path must fit in 104 bytes on macOS; this leaves room for its name.
const LONGEST_SOCKET_FOLDER: usize = 70;

#[derive(Debug, Clone)]
pub struct Home {
    root: PathBuf,
}

impl Home {
    pub fn from_env() -> Result<Self> {
        let chosen = std::env::var_os("SENTRA_HOME").filter(|path| !path.is_empty());
        let root = chosen.map(PathBuf::from).or_else(|| Some(dirs::data_dir()?.join("sentra")));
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

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// A folder below the home that only this user can enter, made if it is missing.
    pub fn folder(&self, name: impl AsRef<Path>) -> Result<PathBuf> {
        let path = self.root.join(name);
        make_private(&path).cannot("create", &path)?;
        Ok(path)
    }

    /// A private folder whose path is short and plain enough to hold Unix sockets: below the home
    /// where that is possible, else below `/tmp`.
    pub fn sockets(&self) -> Result<PathBuf> {
        let inside = self.root.join("run");
        // Postgres and psql both read a comma in a socket folder as a list.
        let usable = |path: &str| path.len() <= LONGEST_SOCKET_FOLDER && !path.contains([',', '"']);
        if inside.to_str().is_some_and(usable) {
            return self.folder("run");
        }
        let digest = Sha256::digest(self.root.as_os_str().as_encoded_bytes());
        let user = nix::unistd::geteuid().as_raw();
        let path = PathBuf::from(format!("/tmp/sentra-{user}-{:.16}", format!("{digest:x}")));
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
