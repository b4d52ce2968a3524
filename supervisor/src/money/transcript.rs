//! Reading a conversation's transcripts as they grow, in bounded memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use chrono::{DateTime, Utc};
use memchr::memmem::Finder;
use sentra_shared::id::SessionId;
use sentra_shared::ledger::Sighting;
use sentra_shared::usage::Totals;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A longer line is skipped. Only a tool's result gets that long, and it holds no usage.
const LONGEST_LINE: u64 = 16 << 20;
/// One `read` ends after about this many bytes, so that its caller can write what it has.
const STEP: u64 = 16 << 20;
const MOST_PER_STEP: usize = 4000;

/// The lines that matter have one of these, and most of the others have neither.
static MARKS: LazyLock<[Finder<'static>; 2]> =
    LazyLock::new(|| ["\"usage\"", "\"cost-state\""].map(Finder::new));

/// One conversation's transcript and its subagents', with how far each has been read.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Transcripts {
    main: Option<PathBuf>,
    offsets: BTreeMap<String, u64>,
    /// The client's last count of the whole conversation.
    pub count: Option<Count>,
    /// It began as a copy of another, so its count includes calls that are not its own.
    pub is_fork: bool,
    latest: Option<DateTime<Utc>>,
    pub unreadable_lines: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Count {
    pub totals: Totals,
    /// When the count began. A conversation and its forks share this.
    pub origin: Option<u64>,
    /// The time of the last call before it.
    pub at: Option<DateTime<Utc>>,
    /// No call has followed it.
    pub is_current: bool,
}

/// A reply in a transcript.
pub struct Reply {
    pub sighting: Sighting,
    pub at: Option<DateTime<Utc>>,
    pub tool_uses: Vec<String>,
}

/// Fields that are not named here are passed over without being decoded.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Line {
    #[serde(rename = "type")]
    kind: Option<String>,
    timestamp: Option<Value>,
    session_id: Option<String>,
    request_session_id: Option<String>,
    message: Option<Message>,
    model_usage: Option<Value>,
    start_time: Option<Value>,
}

#[derive(Deserialize)]
struct Message {
    id: Option<Value>,
    model: Option<Value>,
    usage: Option<Value>,
    stop_reason: Option<Value>,
    #[serde(default, deserialize_with = "tool_uses")]
    content: Vec<String>,
}

fn tool_uses<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    struct Block {
        id: Option<String>,
    }
    // A person's message is text, and the model's a list.
    let content = <&serde_json::value::RawValue>::deserialize(from)?;
    let blocks: Vec<Block> = serde_json::from_str(content.get()).unwrap_or_default();
    Ok(blocks.into_iter().filter_map(|block| block.id).collect())
}

/// Where the client keeps a folder of transcripts for each working folder.
pub fn projects_folder() -> Option<PathBuf> {
    Some(crate::agent::config_folder()?.join("projects"))
}

impl Transcripts {
    pub fn at(main: PathBuf) -> Self {
        Self { main: Some(main), ..Self::default() }
    }

    pub fn is_located(&self) -> bool {
        self.main.is_some()
    }

    /// Looks for the conversation's transcript, which the client makes only once it has begun.
    pub fn locate(&mut self, session: &SessionId) {
        let folders = || Some(projects_folder()?.read_dir().ok()?.flatten());
        let file = |folder: std::fs::DirEntry| folder.path().join(format!("{}.jsonl", session.0));
        self.main = self.main.take().or_else(|| folders()?.map(file).find(|file| file.is_file()));
    }

    pub fn has_replies(session: &SessionId) -> bool {
        let mut transcripts = Self::default();
        transcripts.locate(session);
        std::iter::from_fn(|| transcripts.read()).any(|replies| !replies.is_empty())
    }

    /// The replies that were added since the last call. `None` once there is nothing more for now.
    pub fn read(&mut self) -> Option<Vec<Reply>> {
        let main = self.main.clone()?;
        let mut files = Vec::new();
        collect_transcripts(&main.with_extension("").join("subagents"), 3, &mut files);
        // The main file comes last, so that its count is never read before the calls that it counts.
        files.push(main.clone());
        let (mut replies, mut consumed) = (Vec::new(), 0);
        for file in &files {
            // A file that cannot be read now is tried again from the same place.
            consumed += self.read_file(file, *file == main, &mut replies).unwrap_or(0);
            if consumed >= STEP || replies.len() >= MOST_PER_STEP {
                break;
            }
        }
        (consumed > 0).then_some(replies)
    }

    fn read_file(
        &mut self,
        path: &Path,
        is_main: bool,
        replies: &mut Vec<Reply>,
    ) -> std::io::Result<u64> {
        let (name, found) = (path.to_string_lossy().into_owned(), path.metadata()?);
        // One that has shrunk was written anew.
        let start =
            self.offsets.get(&name).copied().filter(|&offset| offset <= found.len()).unwrap_or(0);
        if !found.is_file() || found.len() == start {
            return Ok(0);
        }
        let mut reader = BufReader::with_capacity(64 << 10, File::open(path)?);
        reader.seek(SeekFrom::Start(start))?;
        let (mut line, mut consumed) = (Vec::new(), 0);
        while consumed < STEP && replies.len() < MOST_PER_STEP {
            line.clear();
            let mut length = (&mut reader).take(LONGEST_LINE).read_until(b'\n', &mut line)? as u64;
            if length == LONGEST_LINE && !line.ends_with(b"\n") {
                length += reader.skip_until(b'\n')? as u64;
            } else if !line.ends_with(b"\n")
                && serde_json::from_slice::<serde::de::IgnoredAny>(&line).is_err()
            {
                // The end, or a line that is still being written.
                break;
            }
            if MARKS.iter().any(|mark| mark.find(&line).is_some()) {
                replies.extend(self.take_in(&line, is_main));
            }
            consumed += length;
        }
        self.offsets.insert(name, start + consumed);
        Ok(consumed)
    }

    fn take_in(&mut self, line: &[u8], is_main: bool) -> Option<Reply> {
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let read = serde_json::from_slice::<Line>(line)
            .or_else(|_| serde_json::from_str(&sentra_shared::json::tame(line, 4096)));
        let line = read.inspect_err(|_| self.unreadable_lines += 1).ok()?;
        if line.kind.as_deref() == Some("cost-state") && is_main {
            let (totals, origin) =
                (Totals::read(&line.model_usage?)?, line.start_time.and_then(|time| time.as_u64()));
            self.count = Some(Count { totals, origin, at: self.latest, is_current: true });
            return None;
        }
        let Message { id, model, usage, stop_reason, content } = line.message?;
        let fields = [("id", id), ("model", model), ("usage", usage), ("stop_reason", stop_reason)];
        let sighting = Sighting::of_message(&Value::from_iter(
            fields.map(|(name, value)| (name, value.unwrap_or_default())),
        ))?;
        let at = line
            .timestamp
            .and_then(|time| time.as_str()?.parse().ok())
            .filter(|at| *at > DateTime::<Utc>::UNIX_EPOCH);
        if is_main {
            self.is_fork |=
                line.request_session_id.is_some_and(|asker| Some(asker) != line.session_id);
            self.latest = self.latest.max(at);
            self.count.iter_mut().for_each(|count| count.is_current = false);
        }
        Some(Reply { sighting, at, tool_uses: content })
    }
}

/// Adds the `.jsonl` files in `folder` and up to `depth` folders below it.
pub(super) fn collect_transcripts(folder: &Path, depth: u32, files: &mut Vec<PathBuf>) {
    for path in folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()) {
        if path.extension().is_some_and(|extension| extension == "jsonl") {
            files.push(path);
        } else if depth > 0 && !path.ends_with("subagents") {
            collect_transcripts(&path, depth - 1, files);
        }
    }
}

/// The folder that the conversation began in.
pub(super) fn working_folder(transcript: &Path) -> Option<PathBuf> {
    #[derive(Deserialize)]
    struct Placed {
        cwd: PathBuf,
    }
    Some(first_line::<Placed>(transcript)?.cwd)
}

/// Whether any line is a JSON object. In UTF-16, for one, none is.
pub(super) fn is_transcript(file: &Path) -> bool {
    first_line::<BTreeMap<String, serde::de::IgnoredAny>>(file).is_some()
}

fn first_line<T: serde::de::DeserializeOwned>(transcript: &Path) -> Option<T> {
    transcript.is_file().then_some(())?;
    let start = BufReader::new(File::open(transcript).ok()?.take(LONGEST_LINE));
    let read = |line: Vec<u8>| {
        serde_json::from_slice(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line)).ok()
    };
    start.split(b'\n').map_while(Result::ok).find_map(read)
}
