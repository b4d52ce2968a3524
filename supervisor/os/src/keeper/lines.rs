//! Reading a growing file line by line, in bounded memory.

use std::collections::VecDeque;
use std::fs::File;
use std::os::unix::fs::FileExt;

use super::MAX_LINE_BYTES;
use super::wire::Unstored;

const CHUNK_BYTES: u64 = 64 << 10;

/// A reader that wants only the end, and is this far behind, leaves out all but `KEPT_BYTES`.
const BACKLOG_BYTES: u64 = 1 << 20;
const KEPT_BYTES: u64 = 128 << 10;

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
    /// The start of this line was skipped, so the rest is too.
    torn: bool,
    unstored: VecDeque<Unstored>,
    unstored_added: usize,
}

impl Lines {
    pub fn new(file: File) -> Self {
        let (chunk, line, unstored) = Default::default();
        Self { file, offset: 0, chunk, consumed: 0, line, torn: false, unstored, unstored_added: 0 }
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
        if !self.torn {
            self.line.extend_from_slice(&rest[..kept]);
        }
        if let Some(end) = end {
            self.consumed += end + 1;
            if std::mem::take(&mut self.torn) {
                return Step::Progress;
            }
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

    /// Jumps to the last lines before `length`, if that is far ahead. True if it did.
    pub fn skip_backlog(&mut self, length: u64) -> bool {
        let is_behind = length.saturating_sub(self.offset) > BACKLOG_BYTES;
        if is_behind {
            (self.offset, self.consumed, self.torn) = (length - KEPT_BYTES, self.chunk.len(), true);
            self.line.clear();
            self.unstored.retain(|part| part.at >= self.offset);
        }
        is_behind
    }

    /// What follows the last newline, once no more will come.
    pub fn remainder(&mut self) -> Option<Vec<u8>> {
        Some(std::mem::take(&mut self.line)).filter(|line| !line.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_skip_leaves_the_last_lines_and_only_whole_ones() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(("a whole line\n".repeat(200_000) + "last").as_bytes()).unwrap();
        let mut lines = Lines::new(file);
        let length = lines.file_length();
        assert!(!lines.skip_backlog(BACKLOG_BYTES));
        while !matches!(lines.step(length), Step::Line(_)) {}
        assert!(lines.skip_backlog(length) && !lines.skip_backlog(length));
        let mut count = 0;
        loop {
            match lines.step(length) {
                Step::Line(line) => {
                    assert_eq!(line, b"a whole line");
                    count += 1;
                }
                Step::Progress => {}
                Step::CaughtUp => break,
            }
        }
        assert_eq!((count, lines.remainder()), (KEPT_BYTES / 13, Some(b"last".to_vec())));
    }
}
