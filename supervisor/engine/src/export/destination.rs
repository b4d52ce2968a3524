//! Where an export goes.

use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use sentra_os::log::{OrLog, if_present};
use sentra_shared::error::{Context, Error, Result};

use super::bucket::Bucket;

pub enum Destination {
    Folder(PathBuf),
    Bucket(Bucket),
}

impl Destination {
    /// Changes nothing, and sends nothing.
    pub fn parse(text: &Path, use_instance_credentials: bool) -> Result<Self> {
        let name = text.to_string_lossy();
        if let Some(address) = name.strip_prefix("s3://") {
            return Bucket::open(address, use_instance_credentials).map(Self::Bucket);
        }
        if name.contains("://") || name.starts_with("s3:") {
            return Err(Error::input(format!("cannot export to {name}"))
                .hint("Give a folder, or s3://BUCKET/PREFIX."));
        }
        Ok(Self::Folder(std::path::absolute(text).cannot("find", text)?))
    }

    /// Those that `below` would make on its way, deepest first.
    pub(super) fn missing_folders(&self) -> Vec<PathBuf> {
        let Self::Folder(folder) = self else { return Vec::new() };
        folder.ancestors().take_while(|each| !each.exists()).map(Path::to_owned).collect()
    }

    /// Takes back these drafts, this folder and those above it that were `made` for it.
    pub(super) fn discard<'a>(&self, drafts: impl Iterator<Item = &'a String>, made: &[PathBuf]) {
        let Self::Folder(folder) = self else { return };
        for name in drafts {
            if_present(fs::remove_file(folder.join(name))).or_log("remove a draft");
        }
        // A folder stays if another export has put something there.
        let _ = std::iter::once(folder).chain(made).try_for_each(fs::remove_dir);
    }

    /// A new folder below this one.
    pub(super) fn below(&self, name: &str) -> Result<Self> {
        match self {
            Self::Bucket(bucket) => Ok(Self::Bucket(bucket.below(name))),
            Self::Folder(parent) => {
                let folder = parent.join(name);
                fs::create_dir_all(&folder).map_err(|cause| {
                    Error::input(format!("cannot make a folder in {}: {cause}", parent.display()))
                        .hint("Give a folder that you may write in.")
                })?;
                Ok(Self::Folder(folder))
            }
        }
    }

    /// A file to write, and then to `keep`.
    pub(super) fn draft(&self, name: &str, scratch: impl Fn() -> Result<File>) -> Result<File> {
        match self {
            Self::Bucket(_) => scratch(),
            Self::Folder(folder) => {
                let path = folder.join(name);
                File::create_new(&path).cannot("write", &path)
            }
        }
    }

    /// Returns once the file would outlast a power cut.
    pub(super) async fn keep(&self, name: &str, draft: File) -> Result<()> {
        match self {
            Self::Bucket(bucket) => bucket.upload(name, draft).await,
            Self::Folder(folder) => {
                draft.sync_all().cannot("write", &folder.join(name))?;
                // Some file systems cannot sync a folder.
                for folder in folder.ancestors() {
                    let _ = File::open(folder).and_then(|folder| folder.sync_all());
                }
                Ok(())
            }
        }
    }

    pub(super) async fn read(&self, name: &str, to: &mut impl Write) -> Result<()> {
        match self {
            Self::Bucket(bucket) => bucket.download(name, to).await,
            Self::Folder(folder) => {
                let path = folder.join(name);
                let copied = File::open(&path).and_then(|mut file| std::io::copy(&mut file, to));
                copied.map(drop).cannot("read back", &path)
            }
        }
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bucket(bucket) => bucket.fmt(f),
            Self::Folder(folder) => folder.display().fmt(f),
        }
    }
}
