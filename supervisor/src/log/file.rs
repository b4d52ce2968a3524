//! The log's file and the one before it, which all processes of a home share.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use sentra_os::home::Home;

/// A file that has reached this size takes no more.
const FULL_BYTES: u64 = 4 << 20;
const TRIES: usize = 20;
const PAUSE: Duration = Duration::from_millis(5);

pub struct LogFile {
    folder: PathBuf,
    current: PathBuf,
    previous: PathBuf,
}

impl LogFile {
    pub fn of(home: &Home) -> Self {
        let folder = home.root().join("log");
        Self { current: folder.join("sentra.log"), previous: folder.join("sentra.log.1"), folder }
    }

    /// One appending write needs no lock, so a frozen process holds up no other.
    pub fn append(&self, text: &str) -> io::Result<()> {
        for _ in 0..TRIES {
            let mut file = self.open()?;
            if file.metadata()?.len() < FULL_BYTES {
                return file.write_all(text.as_bytes());
            }
            self.rotate(&file)?;
        }
        Err(io::ErrorKind::WouldBlock.into())
    }

    /// Opened anew for each write, since another process may have rotated it.
    fn open(&self) -> io::Result<File> {
        let open = || File::options().append(true).create(true).mode(0o600).open(&self.current);
        open().or_else(|_| {
            // Not recursive: a home that was deleted stays deleted. The next step tells of a failure.
            let _ = DirBuilder::new().mode(0o700).create(&self.folder);
            open()
        })
    }

    /// Of the processes that find the file full, only one renames it.
    fn rotate(&self, full: &File) -> io::Result<()> {
        if let Err(TryLockError::WouldBlock) = full.try_lock() {
            std::thread::sleep(PAUSE);
            return Ok(());
        }
        let inode = full.metadata()?.ino();
        if self.current.metadata().is_ok_and(|current| current.ino() == inode) {
            fs::rename(&self.current, &self.previous)?;
        }
        Ok(())
    }
}

/// The last whole lines of the log, at most `bytes` of them.
pub fn tail(home: &Home, bytes: usize) -> io::Result<String> {
    let log = LogFile::of(home);
    // One byte more shows whether the first line is whole.
    let current = end_of(&log.current, bytes + 1)?;
    let end = [end_of(&log.previous, bytes + 1 - current.len())?, current].concat();
    let cut = end.iter().position(|&byte| byte == b'\n').map_or(end.len(), |at| at + 1);
    Ok(String::from_utf8_lossy(&end[if end.len() > bytes { cut } else { 0 }..]).into_owned())
}

fn end_of(path: &Path, bytes: usize) -> io::Result<Vec<u8>> {
    let mut file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        file => file?,
    };
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(bytes as u64)))?;
    let mut end = Vec::new();
    file.take(bytes as u64).read_to_end(&mut end)?;
    Ok(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writers_side_by_side_lose_no_line_to_a_rotation() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path()).unwrap();
        let line = "x".repeat(1023) + "\n";
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..1500).for_each(|_| LogFile::of(&home).append(&line).unwrap()));
            }
        });
        let rotated = LogFile::of(&home).previous.metadata().unwrap().len();
        assert!((FULL_BYTES..FULL_BYTES + 4096).contains(&rotated));
        assert!(tail(&home, 8 << 20).unwrap() == line.repeat(6000));
        assert_eq!(tail(&home, 2500).unwrap(), line.repeat(2));
    }
}
