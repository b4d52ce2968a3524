//! A file of gzip JSON Lines: writing it, and checking what comes back.

use std::io::{BufWriter, Result, Write};

use flate2::Compression;
use flate2::write::{GzDecoder, GzEncoder};
use serde::Serialize;
use sha2::{Digest, Sha256};

/// The size and the hash are those of the compressed file.
#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct Contents {
    pub rows: u64,
    pub bytes: u64,
    pub sha256: String,
}

/// Measures what passes through it.
struct Measured<W> {
    inner: W,
    bytes: u64,
    hash: Sha256,
}

impl<W> Measured<W> {
    fn new(inner: W) -> Self {
        Self { inner, bytes: 0, hash: Sha256::new() }
    }

    fn contents(self, rows: u64) -> Contents {
        Contents { rows, bytes: self.bytes, sha256: format!("{:x}", self.hash.finalize()) }
    }
}

impl<W: Write> Write for Measured<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let written = self.inner.write(bytes)?;
        self.bytes += written as u64;
        self.hash.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> Result<()> {
        self.inner.flush()
    }
}

pub struct Packer<W: Write> {
    out: BufWriter<GzEncoder<Measured<W>>>,
    rows: u64,
}

impl<W: Write> Packer<W> {
    pub fn new(file: W) -> Self {
        let out = GzEncoder::new(Measured::new(file), Compression::default());
        Self { out: BufWriter::with_capacity(1 << 16, out), rows: 0 }
    }

    pub fn add(&mut self, json: &str) -> Result<()> {
        self.rows += 1;
        writeln!(self.out, "{json}")
    }

    pub fn finish(self) -> Result<Contents> {
        Ok(self.out.into_inner()?.finish()?.contents(self.rows))
    }
}

struct LineCount(u64);

impl Write for LineCount {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        self.0 += memchr::memchr_iter(b'\n', bytes).count() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Unpacks the file that is written to it.
pub struct Checker {
    file: Measured<GzDecoder<LineCount>>,
    is_damaged: bool,
}

impl Default for Checker {
    fn default() -> Self {
        Self { file: Measured::new(GzDecoder::new(LineCount(0))), is_damaged: false }
    }
}

impl Checker {
    /// `None` for a file that is no whole gzip file.
    pub fn finish(mut self) -> Option<Contents> {
        self.file.inner.try_finish().ok().filter(|()| !self.is_damaged)?;
        let rows = self.file.inner.get_ref().0;
        Some(self.file.contents(rows))
    }
}

impl Write for Checker {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        self.is_damaged = self.is_damaged || self.file.write_all(bytes).is_err();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_changed_cut_or_longer_is_not_confirmed() {
        let mut file = Vec::new();
        let mut packer = Packer::new(&mut file);
        ["{\"a\": 1}", "{}"].iter().for_each(|row| packer.add(row).unwrap());
        let written = packer.finish().unwrap();
        let confirms = |bytes: &[u8]| {
            let mut checker = Checker::default();
            bytes.chunks(7).for_each(|chunk| checker.write_all(chunk).unwrap());
            checker.finish().as_ref() == Some(&written)
        };
        assert!(written.rows == 2 && confirms(&file));
        assert!(!confirms(&[&file[..], b"x"].concat()));
        for at in 0..file.len() {
            let mut changed = file.clone();
            changed[at] ^= 1;
            assert!(!confirms(&changed) && !confirms(&file[..at]), "at {at}");
        }
    }
}
