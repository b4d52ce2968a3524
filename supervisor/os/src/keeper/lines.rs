//! Reading a growing file line by line, in bounded memory.

use std::collections::VecDeque;
use std::fs::File;
use std::os::unix::fs::FileExt;

use super::MAX_LINE_BYTES;
use super::wire::Unstored;

const CHUNK_BYTES: u64 = 64 << 10;

pub enum Step {
    Line(Vec<u8>),
    /// More was read. Ask again.
    Progress,
    CaughtUp,
}

pub struct Lines {
    file: File,
    offset: u64,
    chunk: Vec<u8>,
    consumed: usize,
    line: Vec<u8>,
    unstored: VecDeque<Unstored>,
    unstored_added: usize,
}

impl Lines {
    pub fn new(file: File) -> Self {
        let (chunk, line, unstored) = Default::default();
        Self { file, offset: 0, chunk, consumed: 0, line, unstored, unstored_added: 0 }
    }

    /// Takes what is new in a list that only grows. Each part is read at its place in the file.
    pub fn add_unstored(&mut self, all: &[Unstored]) {
        self.unstored.extend(all.iter().skip(self.unstored_added).cloned());
        self.unstored_added = all.len();
    }

    pub fn file_length(&self) -> u64 {
        self.file.metadata().map_or(0, |metadata| metadata.len())
    }

    /// Looks no further than `length`, and reads at most one chunk.
    pub fn step(&mut self, length: u64) -> Step {
        let rest = &self.chunk[self.consumed..];
        let end = rest.iter().position(|&byte| byte == b'\n');
        let kept = end.unwrap_or(rest.len()).min(MAX_LINE_BYTES - self.line.len());
        self.line.extend_from_slice(&rest[..kept]);
        if let Some(end) = end {
            self.consumed += end + 1;
            return Step::Line(std::mem::take(&mut self.line));
        }
        if self.unstored.front().is_some_and(|part| part.at <= self.offset)
            && let Some(part) = self.unstored.pop_front()
        {
            (self.chunk, self.consumed) = (part.bytes, 0);
            return Step::Progress;
        }
        let length = self.unstored.front().map_or(length, |part| part.at.min(length));
        // Sized to what there is, so an idle reader holds no buffer.
        self.chunk = vec![0; length.saturating_sub(self.offset).min(CHUNK_BYTES) as usize];
        self.consumed = 0;
        if self.chunk.is_empty() {
            return Step::CaughtUp;
        }
        // The keeper has only just written this, so it comes from memory and does not hold up the runtime.
        let count = self.file.read_at(&mut self.chunk, self.offset).unwrap_or(0);
        self.chunk.truncate(count);
        // What cannot be read is skipped, or the job's exit would never be delivered.
        self.offset = if count == 0 { length } else { self.offset + count as u64 };
        Step::Progress
    }

    /// What follows the last newline, once no more will come.
    pub fn remainder(&mut self) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut self.line)).filter(|line| !line.is_empty())
    }
}
