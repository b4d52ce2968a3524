//! What differs between clients. Nothing outside an adapter knows a client's flags or events.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use sentra_input::config::Agent;
use sentra_os::keeper::JobSpec;
use sentra_shared::error::{Context, Result};
use sentra_shared::id::SessionId;
use sentra_shared::ledger::Sighting;
use sentra_shared::quote::Quote;
use sentra_shared::session::{Activity, ClientEvent, Conversation, Report};
use sentra_shared::transcript::Reply;
use sentra_shared::usage::Totals;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A client that is installed here.
pub trait Adapter: Send + Sync {
    /// How to run one turn. Other files that it needs go beside the journal.
    fn command(
        &self,
        turn: &Turn<'_>,
        place: &Placement,
        hooks: HookAddress<'_>,
    ) -> Result<Command>;

    /// How to ask which skills it has, with no model call.
    fn skill_query(&self, place: &Placement) -> Result<Command>;

    /// The names of the skills, if this line is the answer to that.
    fn skills_in(&self, line: &[u8]) -> Option<Vec<String>>;

    fn format(&self) -> &'static dyn Format;
}

/// How to read what a client writes. A journal is replayed with this alone.
pub trait Format: Send + Sync {
    /// For a client that goes on from a reply with this message id, if it goes on.
    fn decoder(&self, after: Option<&str>) -> Box<dyn Decoder>;

    /// From the start, or from where [`Transcript::position`] was taken.
    fn transcript(&self, position: Option<Value>) -> Box<dyn Transcript>;

    /// Whether the client would neither begin the conversation nor go on with it.
    fn refuses_conversation(&self, report: &Report) -> bool;
}

/// Reads one client's stream.
pub trait Decoder: Send {
    fn decode(&mut self, line: &[u8]) -> Decoded;

    /// The stream is over. Gives the call that this cut off, as in [`Decoded::cut`].
    fn end(&mut self) -> Option<Sighting>;

    fn status(&self) -> &Status;
}

/// The client's own record of a conversation, which also has the calls that its stream leaves out.
pub trait Transcript: Send + Sync {
    /// Looks for the record, which the client makes only once it has begun. False if there is none.
    fn locate(&mut self, session: &SessionId) -> bool;

    /// The replies that were added since the last call. `None` once there is nothing more for now.
    fn read(&mut self) -> Option<Vec<Reply>>;

    /// The client's last count of the whole conversation, as far as it is read.
    fn count(&self) -> Option<&Count>;

    /// Of the main agent's last reply, as far as it is read.
    fn last_message_id(&self) -> Option<&str>;

    /// It began as a copy of another, so its count includes calls that are not its own.
    fn is_fork(&self) -> bool;

    fn position(&self) -> Value;
}

/// What one client process is asked.
pub struct Turn<'a> {
    pub role: Role<'a>,
    pub config: &'a Agent,
    pub model: Option<&'a str>,
    pub conversation: &'a Conversation,
    pub message: &'a str,
    /// The skill that the message starts.
    pub skill: Option<&'a str>,
}

/// What a client may do.
#[derive(Clone, Copy)]
pub enum Role<'a> {
    Author,
    /// It has only the tools that read files, and answers in the shape of this JSON Schema.
    Reader {
        schema: &'a Value,
    },
}

/// Where a client's hooks report, and the token that says whose they are.
#[derive(Clone, Copy)]
pub struct HookAddress<'a> {
    pub socket: &'a Path,
    pub token: &'a str,
}

/// Where a job runs. Has no `Debug`, because the environment holds secrets.
pub struct Placement {
    pub cwd: PathBuf,
    pub env: Vec<(OsString, OsString)>,
    pub journal: PathBuf,
}

pub struct Command {
    pub program: PathBuf,
    pub args: Vec<OsString>,
    pub stdin: String,
    /// The variables that it gets besides the job's.
    pub variables: &'static [(&'static str, &'static str)],
    /// The variables that it must not see.
    pub withheld: &'static [&'static str],
}

/// One line of a stream.
pub struct Decoded {
    pub event: ClientEvent,
    /// A model call, with the uses of tools that it asks for.
    pub call: Option<(Sighting, Vec<String>)>,
    /// An earlier call that this line shows to be cut off, with an estimate of its output.
    pub cut: Option<Sighting>,
    pub written_at: Option<DateTime<Utc>>,
}

/// How a client stands, by its stream so far.
#[derive(Debug, Clone, Default)]
pub struct Status {
    pub activity: Activity,
    /// In the foreground or the background.
    pub has_subagents: bool,
    pub model: Option<String>,
    /// The totals of its last result.
    pub reported: Option<Totals>,
    /// Those leave out what the conversation cost before.
    pub counts_from_zero: bool,
    /// What its last result says that each model has cost.
    pub quotes: Vec<Quote>,
    /// An answer of the main agent has begun, and has neither ended nor been cut off.
    pub is_streaming: bool,
    /// An answer was cut off, so not even the client knows all that it was charged.
    pub has_cut_call: bool,
    /// No answer has ended since that.
    pub is_retrying: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Count {
    pub totals: Totals,
    #[serde(skip)]
    pub quotes: Vec<Quote>,
    /// When the count began. A conversation and its forks share this.
    pub origin: Option<u64>,
    /// The time of the last call before it.
    pub at: Option<DateTime<Utc>>,
    /// No call has followed it.
    pub is_current: bool,
}

impl Placement {
    pub fn job(self, program: &Path, args: Vec<OsString>) -> JobSpec {
        let Self { cwd, env, journal } = self;
        let program = program.to_owned();
        JobSpec { program, args, cwd, env, stdin: None, journal, errors: None, goes_first: false }
    }
}

impl Command {
    /// Its input and its stderr are files beside the journal.
    pub fn job(self, mut place: Placement) -> Result<JobSpec> {
        let (stdin, errors) = (place.journal.with_extension("md"), errors_of(&place.journal));
        std::fs::write(&stdin, self.stdin).cannot("write", &stdin)?;
        let dropped = self.withheld.iter().chain(self.variables.iter().map(|(name, _)| name));
        place.env.retain(|(name, _)| !dropped.clone().any(|dropped| name == dropped));
        place.env.extend(self.variables.iter().map(|&(name, value)| (name.into(), value.into())));
        let job = place.job(&self.program, self.args);
        Ok(JobSpec { stdin: Some(stdin), errors: Some(errors), goes_first: true, ..job })
    }
}

/// The file that takes a job's stderr.
pub fn errors_of(journal: &Path) -> PathBuf {
    journal.with_extension("err")
}
