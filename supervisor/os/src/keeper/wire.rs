//! What the supervisor and a keeper say to each other, as one line of JSON a message.
//!
//! A keeper sends only a few reports for each request, and a bounded amount of unstored output,
//! so little piles up behind a frozen supervisor.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Exit, JobSpec, Settings, Usage};
use crate::sys::clock::BootTime;
use crate::sys::process::Pid;

/// Why a keeper did not start a job.
#[derive(Debug, Serialize, Deserialize)]
pub enum Refusal {
    /// It is ending everything.
    ShuttingDown,
    Failed(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct JobId(pub u64);

/// The supervisor's first message. The answer is a [`Welcome`].
#[derive(Serialize, Deserialize)]
pub struct Hello {
    #[serde(with = "path")]
    pub folder: PathBuf,
    pub settings: Settings,
    pub supervisor: Pid,
}

pub type Welcome = Result<super::record::Record, String>;

#[derive(Serialize, Deserialize)]
pub enum Request {
    Spawn(JobId, JobSpec),
    /// Asks for one [`Report::Grew`], as soon as the journal is longer than this.
    Watch(JobId, u64),
    End(JobId),
    KeepUntil(BootTime),
    Finish,
    Hurry,
}

/// Output that the disk refused. It belongs before the journal's byte `at`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Unstored {
    pub at: u64,
    pub bytes: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub enum Report {
    Spawned(JobId, Result<(), Refusal>),
    Grew(JobId, u64),
    /// It comes before any report of a length past it.
    Unstored(JobId, Unstored),
    /// Output has been lost for good.
    Gap(JobId),
    /// With the length at which the journal holds all that the main process wrote.
    Exited(JobId, Exit, u64),
    Ended(JobId),
    Used(Usage),
    /// The last report: nothing is left that a signal could end.
    Finished,
}

pub fn encode(message: &impl Serialize, outbox: &mut Vec<u8>) {
    serde_json::to_writer(&mut *outbox, message)
        .expect("messages hold only numbers, bytes and text");
    outbox.push(b'\n');
}

/// Serde refuses a path that is not UTF-8, but takes any `OsStr`.
pub mod path {
    use super::*;

    pub fn serialize<S: Serializer>(path: &Path, to: S) -> Result<S::Ok, S::Error> {
        path.as_os_str().serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<PathBuf, D::Error> {
        OsString::deserialize(from).map(PathBuf::from)
    }
}

pub mod optional_path {
    use super::*;

    pub fn serialize<S: Serializer>(path: &Option<PathBuf>, to: S) -> Result<S::Ok, S::Error> {
        path.as_deref().map(Path::as_os_str).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<PathBuf>, D::Error> {
        Ok(Option::<OsString>::deserialize(from)?.map(PathBuf::from))
    }
}
