//! A second marker, for programs whose environment cannot be read, as that of Apple's own cannot.
//!
//! Each job inherits the keeper's record as an open file, whose position tells the job's number.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::{AsRawFd, RawFd};
use std::path::Path;
use std::process::Command;

use super::wire::JobId;
use crate::sys::children;
use crate::sys::descriptor::{FileId, look_at};
use crate::sys::process::{Pid, own_pid};

/// Below 256, the usual limit on macOS, and not one that shells or scripts are known to use.
const DESCRIPTOR: RawFd = 157;
/// Past the record's end, so no read moves a badge, and no mere reader of the record seems to have one.
const FIRST_POSITION: u64 = 1 << 20;

pub fn identify(record: &File) -> Option<FileId> {
    look_at(own_pid(), record.as_raw_fd()).map(|open| open.file)
}

pub fn give(command: &mut Command, record: &Path, job: JobId) -> io::Result<()> {
    // Opened anew, so that it shares neither the position nor the keeper's lock.
    let mut badge = File::open(record)?;
    badge.seek(SeekFrom::Start(FIRST_POSITION + job.0))?;
    children::hand_over(command, badge, DESCRIPTOR);
    Ok(())
}

pub fn job_of(pid: Pid, record: FileId) -> Option<JobId> {
    let badge = look_at(pid, DESCRIPTOR).filter(|open| open.file == record)?;
    badge.position.checked_sub(FIRST_POSITION).map(JobId)
}
