//! Telling an agent that is stuck from one whose tests are red on the way to green.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// The first line of `output` that holds one of `patterns`, in any letter case.
pub fn critical_line<'a>(output: &'a str, patterns: &[String]) -> Option<&'a str> {
    let patterns: Vec<_> = patterns.iter().map(|pattern| pattern.to_lowercase()).collect();
    output.lines().find(|line| {
        let line = line.to_lowercase();
        patterns.iter().any(|pattern| line.contains(pattern))
    })
}

/// Whether the command only shows text, so that a pattern in its output is a quotation.
pub fn only_quotes(command: &str) -> bool {
    const READERS: [&str; 11] =
        ["cat", "grep", "rg", "head", "tail", "sed", "less", "git", "ls", "find", "diff"];
    let last_step = command.rsplit("&&").next().unwrap_or(command);
    last_step.split_whitespace().next().is_some_and(|program| READERS.contains(&program))
}

/// Whether it exits 0 whatever happens, as `make | tail` does. One that watches a log is no failure.
pub fn hides_its_exit_code(command: &str) -> bool {
    command.contains('|')
        && !command.split_whitespace().any(|word| ["sleep", "logs", "journalctl"].contains(&word))
}

/// For each command, how often in a row it has failed in one way on the same files.
#[derive(Debug, Default)]
pub struct Streaks(HashMap<u64, Streak>);

#[derive(Debug)]
struct Streak {
    way: u64,
    length: u32,
}

impl Streaks {
    /// Counts a failure and returns its streak. `files` is any text that changes with the files.
    pub fn failed(&mut self, command: &str, output: &str, files: &str) -> u32 {
        let way = hash((without_noise(output), files));
        let streak = self.0.entry(hash(command.trim())).or_insert(Streak { way, length: 0 });
        *streak = Streak { way, length: if streak.way == way { streak.length + 1 } else { 1 } };
        streak.length
    }

    pub fn passed(&mut self, command: &str) {
        self.0.remove(&hash(command.trim()));
    }

    pub fn edited(&mut self) {
        self.0.clear();
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Leaves out the words that differ between two runs of one failure: times, process ids and
/// addresses. Small whole numbers stay, since "3 failed" and then "2 failed" is progress.
fn without_noise(output: &str) -> Vec<&str> {
    let is_noise = |word: &str| {
        let digits = word.bytes().filter(u8::is_ascii_digit).count();
        let bare = word.trim_matches(|c: char| !c.is_alphanumeric());
        let is_fraction = bare.contains('.') && bare.parse::<f64>().is_ok();
        let is_time = bare.ends_with('s') && bare.starts_with(|c: char| c.is_ascii_digit());
        digits >= 4 || is_fraction || is_time
    };
    let words: Vec<_> = output.split_whitespace().collect();
    let has_unit = |at: usize| matches!(words.get(at + 1), Some(&("ms" | "ms)" | "s" | "seconds")));
    (0..words.len())
        .filter(|&at| !is_noise(words[at]) && !has_unit(at))
        .map(|at| words[at])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_in_any_letter_case() {
        let patterns = ["FATAL".to_owned()];
        assert_eq!(critical_line("ok\nFatal: no disk\n", &patterns), Some("Fatal: no disk"));
        assert_eq!(critical_line("ok", &patterns), None);
    }

    #[test]
    fn timings_and_other_commands_do_not_break_a_streak() {
        let mut streaks = Streaks::default();
        assert_eq!(streaks.failed("make", "test failed in 0.31s (12 ms) pid 4711", "a"), 1);
        streaks.passed("ls");
        assert_eq!(streaks.failed("make", "test failed in 1.2s (7 ms) pid 4790", "a"), 2);
    }

    #[test]
    fn any_progress_breaks_a_streak() {
        let mut streaks = Streaks::default();
        streaks.failed("make", "3 failed", "a");
        assert_eq!(streaks.failed("make", "2 failed", "a"), 1);
        assert_eq!(streaks.failed("make", "2 failed", "b"), 1);
        streaks.edited();
        assert_eq!(streaks.failed("make", "2 failed", "b"), 1);
        streaks.passed("make");
        assert_eq!(streaks.failed("make", "2 failed", "b"), 1);
    }
}
