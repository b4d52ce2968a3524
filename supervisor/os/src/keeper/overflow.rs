//! The end of a job's output, kept in memory once its journal is at the limit.

use std::collections::VecDeque;

const KEPT_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct Overflow {
    end: VecDeque<u8>,
    dropped: u64,
}

impl Overflow {
    pub fn push(&mut self, bytes: &[u8]) {
        self.end.extend(bytes);
        let excess = self.end.len().saturating_sub(KEPT_BYTES);
        self.end.drain(..excess);
        self.dropped += excess as u64;
    }

    /// What to add to the journal: the last whole lines, after one that says what is missing.
    pub fn take(&mut self) -> Vec<u8> {
        let Self { end, dropped } = std::mem::take(self);
        let end = Vec::from(end);
        if dropped == 0 {
            return end;
        }
        let torn = end.iter().position(|&byte| byte == b'\n').map_or(end.len(), |at| at + 1);
        let missing = dropped + torn as u64;
        let gap =
            format!("\n[{missing} bytes are missing here, since the journal is at its limit]\n");
        [gap.as_bytes(), &end[torn..]].concat()
    }
}
