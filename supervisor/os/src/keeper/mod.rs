//! The keeper: a small process that owns every process of one attempt, and outlives the supervisor to end them.
//!
//! | Runs in | Modules |
//! |---|---|
//! | the supervisor | `handle`, `job` and `lines` are the API; `link` talks to the keeper |
//! | the keeper | `server` is the loop, woken by `channel` and `signals`; `launch` starts a job; `journal` and `overflow` store its output |
//! | both | `tree` proves ownership, helped by `badge`; `shutdown` signals in stages; `record` and `recovery` serve after a crash; `wire` |

mod badge;
mod channel;
mod handle;
mod job;
mod journal;
mod launch;
mod lines;
mod link;
mod overflow;
mod record;
mod recovery;
mod server;
mod shutdown;
mod signals;
mod tree;
mod wire;

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::handle::Keeper;
pub use self::job::{Event, Job};
pub use self::recovery::reclaim;
pub use self::server::serve;
pub use crate::sys::process::Tracking;

/// The only argument of a keeper. On seeing it, `main` calls [`serve`] before it does anything else.
pub const ARGUMENT: &str = "__keeper";

/// A longer line is delivered cut to this length. The journal has all of it.
pub const MAX_LINE_BYTES: usize = 8 << 20;

/// Of the output beyond this, only the last lines are kept.
pub const MAX_JOURNAL_BYTES: u64 = 1 << 30;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Settings {
    pub tracking: Tracking,
    /// The time between TERM and KILL.
    pub grace: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tracking: Tracking::default(), grace: Duration::from_secs(5) }
    }
}

/// Has no `Debug`, because the environment holds secrets.
#[derive(Clone, Serialize, Deserialize)]
pub struct JobSpec {
    /// A bare name is looked up in the `PATH` of `env`.
    #[serde(with = "wire::path")]
    pub program: PathBuf,
    pub args: Vec<OsString>,
    #[serde(with = "wire::path")]
    pub cwd: PathBuf,
    /// The whole environment. The keeper adds only its marker.
    pub env: Vec<(OsString, OsString)>,
    #[serde(with = "wire::optional_path")]
    pub stdin: Option<PathBuf>,
    /// Takes stdout. It must not exist yet.
    #[serde(with = "wire::path")]
    pub journal: PathBuf,
    /// Takes stderr, which otherwise goes into the journal. It must not exist yet.
    #[serde(with = "wire::optional_path")]
    pub errors: Option<PathBuf>,
    /// TERM goes to the program alone, and to its descendants only once it has gone. Claude Code
    /// takes a tool or hook that dies first for a result, and calls the model again.
    pub goes_first: bool,
}

/// This process's environment for a job: less what is `withheld`, and with the job's `own` variables.
pub fn environment<'a>(
    own: Vec<(&'a str, OsString)>,
    withheld: impl Iterator<Item = &'a str>,
) -> Vec<(OsString, OsString)> {
    let dropped: Vec<_> = own.iter().map(|(name, _)| *name).chain(withheld).collect();
    let inherited =
        std::env::vars_os().filter(|(name, _)| !dropped.iter().any(|other| name == other));
    inherited.chain(own.into_iter().map(|(name, value)| (name.into(), value))).collect()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(i32),
    Signal(i32),
    /// The keeper died, was told to stop by a signal, or reached its deadline.
    Lost,
}

impl Exit {
    pub fn success(self) -> bool {
        self == Self::Code(0)
    }
}

impl Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "exit code {code}"),
            Self::Signal(signal) => write!(f, "signal {signal}"),
            Self::Lost => f.write_str("the loss of its keeper"),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    pub cpu: Duration,
    /// The highest sampled sum over all processes, and at least the true peak of the largest one.
    pub peak_memory_bytes: u64,
}
