//! Reading a conversation's transcripts as they grow, in bounded memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use chrono::{DateTime, Utc};
use memchr::memmem::Finder;
use sentra_shared::call_id::CallIds;
use sentra_shared::id::SessionId;
use sentra_shared::transcript::{Decoder, Line, Reply};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::adapter::{Count, Transcript};

/// A longer line is skipped. Only a tool's result gets that long, and it holds no usage.
const LONGEST_LINE: u64 = 16 << 20;
/// One `read` ends after about this many bytes, so that its caller can write what it has.
const STEP: u64 = 16 << 20;
const MOST_PER_STEP: usize = 4000;
const BUFFER: usize = 128 << 10;

/// The lines that matter have one of these, and most of the others have neither.
static MARKS: LazyLock<[Finder<'static>; 2]> =
    LazyLock::new(|| ["\"usage\"", "\"cost-state\""].map(Finder::new));

/// One conversation's transcript and its subagents', with how far each has been read.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Transcripts {
    main: Option<PathBuf>,
    offsets: BTreeMap<String, u64>,
    #[serde(default)]
    ids: BTreeMap<String, CallIds>,
    count: Option<Count>,
    is_fork: bool,
    latest: Option<DateTime<Utc>>,
    pub unreadable_lines: usize,
}

/// Where the client keeps a folder of transcripts for each working folder.
pub fn projects_folder() -> Option<PathBuf> {
    Some(super::config_folder()?.join("projects"))
}

impl Transcript for Transcripts {
    fn locate(&mut self, session: &SessionId) -> bool {
        let folders = || Some(projects_folder()?.read_dir().ok()?.flatten());
        let file = |folder: std::fs::DirEntry| folder.path().join(format!("{}.jsonl", session.0));
        self.main = self.main.take().or_else(|| folders()?.map(file).find(|file| file.is_file()));
        self.main.is_some()
    }

    fn read(&mut self) -> Option<Vec<Reply>> {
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

    fn count(&self) -> Option<&Count> {
        self.count.as_ref()
    }

    fn last_message_id(&self) -> Option<&str> {
        Some(self.ids.get(&*self.main.as_ref()?.to_string_lossy())?.last_message_id())
    }

    fn is_fork(&self) -> bool {
        self.is_fork
    }

    fn position(&self) -> serde_json::Value {
        // A path that is not UTF-8 cannot be stored, and the transcript is then read from its start.
        serde_json::to_value(self).unwrap_or_default()
    }
}

impl Transcripts {
    pub fn at(main: PathBuf) -> Self {
        Self { main: Some(main), ..Self::default() }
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
        let mut reader = BufReader::with_capacity(BUFFER, File::open(path)?);
        reader.seek(SeekFrom::Start(start))?;
        let ids = self.ids.get(&name).filter(|_| start > 0).cloned().unwrap_or_default();
        let (mut spill, mut decoder, mut consumed) = (Vec::new(), Decoder::resuming(ids), 0);
        while consumed < STEP && replies.len() < MOST_PER_STEP {
            let mut take_in = |line: &[u8]| {
                if MARKS.iter().any(|mark| mark.find(line).is_some()) {
                    replies.extend(self.take_in(decoder.read(line), is_main));
                }
            };
            let Some(length) = next_line(&mut reader, &mut spill, &mut take_in)? else { break };
            consumed += length;
        }
        self.ids.insert(name.clone(), decoder.ids);
        self.offsets.insert(name, start + consumed);
        Ok(consumed)
    }

    fn take_in(&mut self, line: Option<Line>, is_main: bool) -> Option<Reply> {
        match line {
            None => self.unreadable_lines += 1,
            Some(Line::Count(totals, origin, quotes)) if is_main => {
                self.count =
                    Some(Count { totals, quotes, origin, at: self.latest, is_current: true });
            }
            Some(Line::Reply(reply)) => {
                if is_main {
                    self.is_fork |= reply.is_inherited;
                    self.latest = self.latest.max(reply.at);
                    self.count.iter_mut().for_each(|count| count.is_current = false);
                }
                return Some(reply);
            }
            Some(Line::Count(..) | Line::Other) => {}
        }
        None
    }
}

/// Shows the next line to `take_in`, and gives its length. Only one that the buffer cuts is copied.
/// `None` at the end, or for a line that is still being written.
fn next_line(
    reader: &mut BufReader<File>,
    spill: &mut Vec<u8>,
    take_in: &mut impl FnMut(&[u8]),
) -> std::io::Result<Option<u64>> {
    let buffered = reader.fill_buf()?;
    if let Some(end) = memchr::memchr(b'\n', buffered) {
        take_in(&buffered[..end]);
        reader.consume(end + 1);
        return Ok(Some(end as u64 + 1));
    }
    spill.clear();
    let mut length = reader.take(LONGEST_LINE).read_until(b'\n', spill)? as u64;
    if length == LONGEST_LINE && !spill.ends_with(b"\n") {
        length += reader.skip_until(b'\n')? as u64;
    } else if !spill.ends_with(b"\n") && serde_json::from_slice::<IgnoredAny>(spill).is_err() {
        return Ok(None);
    }
    take_in(spill);
    Ok(Some(length))
}

/// Adds the `.jsonl` files in `folder` and up to `depth` folders below it.
pub fn collect_transcripts(folder: &Path, depth: u32, files: &mut Vec<PathBuf>) {
    for path in folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()) {
        if path.extension().is_some_and(|extension| extension == "jsonl") {
            files.push(path);
        } else if depth > 0 && !path.ends_with("subagents") {
            collect_transcripts(&path, depth - 1, files);
        }
    }
}

/// The folder that the conversation began in.
pub fn working_folder(transcript: &Path) -> Option<PathBuf> {
    #[derive(Deserialize)]
    struct Placed {
        cwd: PathBuf,
    }
    Some(first_line::<Placed>(transcript)?.cwd)
}

/// Whether any line is a JSON object. In UTF-16, for one, none is.
pub fn is_transcript(file: &Path) -> bool {
    first_line::<BTreeMap<String, IgnoredAny>>(file).is_some()
}

fn first_line<T: DeserializeOwned>(transcript: &Path) -> Option<T> {
    transcript.is_file().then_some(())?;
    let start = BufReader::new(File::open(transcript).ok()?.take(LONGEST_LINE));
    let read = |line: Vec<u8>| {
        serde_json::from_slice(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line)).ok()
    };
    start.split(b'\n').map_while(Result::ok).find_map(read)
}
