//! The keeper's file in the attempt's folder. It is locked while the keeper lives, and emptied once nothing is left.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use sentra_shared::error::{Context, Result};
use serde::{Deserialize, Serialize};

use super::{Settings, badge};
use crate::sys::descriptor::FileId;
use crate::sys::process::{Identity, Tracking};

const FILE_NAME: &str = "keeper.lock";

/// All it takes to find an attempt's processes without their keeper.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    pub keeper: Identity,
    /// The name of a variable that every job inherits, with the job's number as its value.
    /// The random part is in the name so that the markers of nested keepers don't replace each other.
    pub marker: String,
    pub settings: Settings,
    /// The file of this record, if jobs inherit it as a [badge](super::badge).
    #[serde(default)]
    pub badge: Option<FileId>,
}

impl Record {
    pub fn new(keeper: Identity, settings: Settings, file: &RecordFile) -> Self {
        let marker = format!("SENTRA_JOB_{:X}", uuid::Uuid::new_v4().simple());
        let needs_badge = settings.tracking == Tracking::Portable;
        let badge = needs_badge.then(|| badge::identify(&file.file)).flatten();
        Self { keeper, marker, settings, badge }
    }
}

pub struct RecordFile {
    file: File,
    path: PathBuf,
}

impl RecordFile {
    pub fn create(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE_NAME);
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o600)
            .open(&path);
        Ok(Self { file: file.cannot("create", &path)?, path })
    }

    /// `None` if no keeper ever ran in the folder.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(FILE_NAME);
        match File::options().read(true).write(true).open(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            file => Ok(Some(Self { file: file.cannot("open", &path)?, path })),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn try_lock(&self) -> Result<bool> {
        match self.file.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(cause)) => Err(cause).cannot("lock", &self.path),
        }
    }

    /// A torn record counts as none: no job starts before it is whole, and none survives a power cut.
    pub fn read(&self) -> Result<Option<Record>> {
        let mut text = [0; 1024];
        let length = self.file.read_at(&mut text, 0).cannot("read", &self.path)?;
        Ok(serde_json::from_slice(&text[..length]).ok())
    }

    /// The file must be empty.
    pub fn write(&self, record: &Record) -> Result<()> {
        let text = serde_json::to_vec(record).cannot("write", &self.path)?;
        self.file.write_all_at(&text, 0).cannot("write", &self.path)
    }

    pub fn clear(&self) -> Result<()> {
        // Some file systems answer any truncation with a costly flush on close.
        if self.file.metadata().cannot("read", &self.path)?.len() == 0 {
            return Ok(());
        }
        self.file.set_len(0).cannot("empty", &self.path)
    }
}

impl Drop for RecordFile {
    fn drop(&mut self) {
        // Closing is not enough while another thread's fork has a copy of the descriptor.
        let _ = self.file.unlock();
    }
}
