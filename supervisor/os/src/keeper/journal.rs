//! Copying a job's output from its pipe to a file. The pipe is drained whatever becomes of the file.

use std::fs::File;
use std::io::{self, ErrorKind, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};

use super::MAX_JOURNAL_BYTES;
use super::overflow::Overflow;
use super::wire::Unstored;
use crate::sys::reaper::never_block;

const CHUNK_BYTES: usize = 64 << 10;

/// The most that an unprivileged process can make a pipe hold.
const PIPE_BYTES: usize = 1 << 20;

/// How much of one job's output is passed on from memory, when the disk has no room for it.
const MOST_UNSTORED_BYTES: usize = 4 << 20;

pub struct Journal {
    pipe: Option<PipeReader>,
    store: Store<File>,
}

impl Journal {
    /// Also returns the job's end of the pipe.
    pub fn new(file: File) -> io::Result<(Self, PipeWriter)> {
        let (reader, writer) = io::pipe()?;
        never_block(&reader)?;
        Ok((Self { pipe: Some(reader), store: Store::new(file, MAX_JOURNAL_BYTES) }, writer))
    }

    pub fn length(&self) -> u64 {
        self.store.length
    }

    /// What the file has refused since this was last asked.
    pub fn take_unstored(&mut self) -> Vec<Unstored> {
        std::mem::take(&mut self.store.unstored)
    }

    /// Some output is neither in the file nor among the unstored.
    pub fn has_gap(&self) -> bool {
        self.store.has_gap
    }

    /// `None` once every writer has closed it.
    pub fn pipe(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.as_ref().map(AsFd::as_fd)
    }

    /// Copies all that the pipe holds now, but does not chase a writer that never pauses.
    pub fn drain(&mut self) {
        let mut chunk = [0; CHUNK_BYTES];
        let mut copied = 0;
        while let Some(pipe) = self.pipe.as_mut().filter(|_| copied < PIPE_BYTES) {
            match pipe.read(&mut chunk) {
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => return,
                Ok(0) | Err(_) => self.pipe = None,
                Ok(count) => {
                    self.store.append(&chunk[..count]);
                    copied += count;
                }
            }
        }
    }

    /// Adds the last lines of what came past the limit.
    pub fn write_end(&mut self) {
        self.store.write_end();
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.write_end();
    }
}

struct Store<W> {
    file: W,
    overflow: Overflow,
    length: u64,
    limit: u64,
    /// Output was lost, so storing resumes at a line's end rather than join parts of two lines.
    torn: bool,
    unstored: Vec<Unstored>,
    unstored_room: usize,
    has_gap: bool,
}

impl<W: Write> Store<W> {
    fn new(file: W, limit: u64) -> Self {
        let (unstored, unstored_room) = (Vec::new(), MOST_UNSTORED_BYTES);
        Self {
            file,
            overflow: Overflow::default(),
            length: 0,
            limit,
            torn: false,
            unstored,
            unstored_room,
            has_gap: false,
        }
    }

    fn write_end(&mut self) {
        let end = self.overflow.take();
        if !end.is_empty() {
            (self.limit, self.torn) = (self.length + end.len() as u64, false);
            self.append(&end);
        }
    }

    fn keep_unstored(&mut self, bytes: &[u8]) {
        self.has_gap |= bytes.len() > self.unstored_room;
        if !self.has_gap && !bytes.is_empty() {
            self.unstored_room -= bytes.len();
            self.unstored.push(Unstored { at: self.length, bytes: bytes.to_vec() });
        }
    }

    fn append(&mut self, mut bytes: &[u8]) {
        let room = (self.limit - self.length).min(bytes.len() as u64);
        self.overflow.push(&bytes[room as usize..]);
        if self.torn {
            let line_end = bytes.iter().position(|&byte| byte == b'\n');
            self.keep_unstored(&bytes[..line_end.unwrap_or(bytes.len())]);
            let Some(line_end) = line_end else { return };
            bytes = &bytes[line_end..];
        }
        self.has_gap |= bytes.len() as u64 > self.limit - self.length;
        bytes = &bytes[..(self.limit - self.length).min(bytes.len() as u64) as usize];
        while !bytes.is_empty() {
            match self.file.write(bytes) {
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => break,
                Ok(count) => {
                    self.length += count as u64;
                    bytes = &bytes[count..];
                }
            }
        }
        self.keep_unstored(bytes);
        self.torn = !bytes.is_empty();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn output_past_the_limit_is_dropped() {
        let mut store = Store::new(Vec::new(), 6);
        for bytes in ["one\n", "two\n", "three\n"] {
            store.append(bytes.as_bytes());
        }
        assert_eq!((store.file.as_slice(), store.length), (&b"one\ntw"[..], 6));
        assert!(store.has_gap);
    }

    #[test]
    fn the_last_lines_past_the_limit_are_added_after_a_word_on_the_gap() {
        let journal = |pieces: &[&str]| {
            let mut store = Store::new(Vec::new(), 6);
            pieces.iter().for_each(|piece| store.append(piece.as_bytes()));
            store.write_end();
            store.write_end();
            assert_eq!(store.length, store.file.len() as u64);
            String::from_utf8(store.file).unwrap()
        };
        let (long, gap) =
            ("x".repeat(1 << 20), "are missing here, since the journal is at its limit");
        assert_eq!(journal(&["one\n"]), "one\n");
        assert_eq!(journal(&["one\ntwo\n", "three"]), "one\ntwo\nthree");
        assert_eq!(
            journal(&["one\ntw", &long, "\nlast\n"]),
            format!("one\ntw\n[1048577 bytes {gap}]\nlast\n")
        );
        assert_eq!(journal(&["one\ntw", &long]), format!("one\ntw\n[1048576 bytes {gap}]\n"));
    }

    #[test]
    fn lines_stay_apart_after_the_disk_was_full() {
        let (mut before, mut after) = ([0; 6], [0; 6]);
        let mut store = Store::new(&mut before[..], 100);
        store.append(b"one\ntwo\nthr");
        store.file = &mut after[..];
        store.append(b"e");
        store.append(b"e\nfour\n");
        assert_eq!(store.length, 12);
        let unstored: Vec<_> = store.unstored.iter().map(|part| (part.at, &*part.bytes)).collect();
        assert_eq!(unstored, [(6, &b"o\nthr"[..]), (6, b"e"), (6, b"e")]);
        assert!(!store.has_gap);
        assert_eq!([before, after].concat(), b"one\ntw\nfour\n");
    }

    #[test]
    fn memory_stands_in_for_a_full_disk_only_so_far() {
        let mut store = Store::new(&mut [][..], u64::MAX);
        store.append(&vec![b'\n'; MOST_UNSTORED_BYTES]);
        assert!(!store.has_gap);
        store.append(b"\n");
        assert!(store.has_gap && store.unstored.len() == 1);
    }
}
