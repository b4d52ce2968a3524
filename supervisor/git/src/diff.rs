//! What differs between two commits or trees, as text and as figures.

use std::path::PathBuf;
use std::time::Duration;

use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;
use sentra_shared::text::one_line;
use serde::{Deserialize, Serialize};

use crate::Git;
use crate::runner::Call;

const NAMED_FILES: usize = 50;

#[derive(Debug, Serialize, Deserialize)]
pub struct DiffStat {
    pub files_changed: usize,
    pub insertions: u64,
    pub deletions: u64,
    /// Those that changed most.
    pub files: Vec<FileStat>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct FileStat {
    pub path: String,
    pub renamed_from: Option<String>,
    /// `None` for a binary file.
    pub insertions: Option<u64>,
    pub deletions: Option<u64>,
}

impl Git {
    fn compare(&self, from: &str, to: &str, flags: &[&str]) -> Call {
        self.call(["diff-tree", "-r", "-M"]).args(flags).args([from, to, "--"])
    }

    /// A renamed file has only its new name here.
    pub async fn diff_names(&self, from: &ObjectId, to: &ObjectId) -> Result<Vec<PathBuf>> {
        self.compare(&from.0, &to.0, &["-z", "--name-only"]).listed_paths().await
    }

    /// Git's own bytes, which `git apply` takes.
    pub async fn patch(&self, from: &ObjectId, to: &ObjectId) -> Result<Vec<u8>> {
        self.compare(&from.0, &to.0, &["-p"]).run().await
    }

    /// The table that `git diff --stat` prints.
    pub async fn stat_table(&self, from: &ObjectId, to: &ObjectId) -> Result<Vec<u8>> {
        self.compare(&from.0, &to.0, &["--stat"]).run().await
    }

    /// That table and then the patch, cut off at `most_bytes`.
    pub async fn patch_with_stat(
        &self,
        from: &ObjectId,
        to: &ObjectId,
        most_bytes: u64,
    ) -> Result<String> {
        self.compare(&from.0, &to.0, &["-p", "--stat"]).at_most(most_bytes).text().await
    }

    /// A patch of the files that `from` has, with no context and no lines of deleted files.
    pub async fn changed_lines(
        &self,
        from: &ObjectId,
        to: &ObjectId,
        most_bytes: u64,
    ) -> Result<String> {
        let flags = ["-p", "-U0", "--no-prefix", "--irreversible-delete", "--diff-filter=a"];
        self.compare(&from.0, &to.0, &flags).at_most(most_bytes).text().await
    }

    /// `work` names a commit or a tree.
    pub async fn diff_stat(
        &self,
        start: &ObjectId,
        work: &str,
        limit: Duration,
    ) -> Result<DiffStat> {
        let numstat =
            self.compare(&start.0, work, &["-z", "--numstat"]).within(limit).run().await?;
        Ok(DiffStat::read(&String::from_utf8_lossy(&numstat)))
    }
}

impl DiffStat {
    fn read(numstat: &str) -> Self {
        let (mut records, mut files) = (numstat.split_terminator('\0'), Vec::new());
        while let Some(record) = records.next() {
            let mut fields = record.splitn(3, '\t');
            let mut lines = || fields.next().and_then(|count| count.parse().ok());
            let (insertions, deletions) = (lines(), lines());
            // A rename has no path here, and its two follow as records of their own.
            let (renamed_from, path) = match fields.next() {
                Some("") => (records.next(), records.next()),
                path => (None, path),
            };
            let short = |path: &str| one_line(path, 300);
            let (path, renamed_from) = (short(path.unwrap_or_default()), renamed_from.map(short));
            files.push(FileStat { path, renamed_from, insertions, deletions });
        }
        let files_changed = files.len();
        let insertions = files.iter().filter_map(|file| file.insertions).sum();
        let deletions = files.iter().filter_map(|file| file.deletions).sum();
        files.sort_by_key(|file| {
            std::cmp::Reverse(file.insertions.unwrap_or(0) + file.deletions.unwrap_or(0))
        });
        files.truncate(NAMED_FILES);
        Self { files_changed, insertions, deletions, files }
    }
}
