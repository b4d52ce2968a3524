//! Listing refs, and reading their logs.

use std::collections::HashSet;

use sentra_shared::error::Result;

use crate::Git;

const LONGEST_OUTPUT: u64 = 64 << 20;

/// Full names.
#[derive(Debug, Default)]
pub struct RefList {
    /// The branch that is checked out.
    pub head: Option<String>,
    pub names: HashSet<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct ReflogEntry {
    /// In seconds since 1970.
    pub time: u64,
    pub change: RefChange,
}

#[derive(Debug, PartialEq, Eq)]
pub enum RefChange {
    /// By `git checkout` or `git switch`, to this branch or commit.
    SwitchedTo(String),
    /// By `git branch` or its like. Sentra makes the branches of tasks in another way.
    Created,
    Other,
}

impl Git {
    pub async fn refs(&self) -> Result<RefList> {
        let list = self.call(["for-each-ref", "--format=%(refname)%(HEAD)"]);
        let listed = list.at_most(LONGEST_OUTPUT).text().await?;
        Ok(RefList {
            head: listed.lines().find_map(|line| line.strip_suffix('*')).map(str::to_owned),
            names: listed.lines().map(|line| line.trim_end_matches([' ', '*']).into()).collect(),
        })
    }

    /// The newest entry comes first.
    pub async fn reflog(&self, name: &str) -> Result<Vec<ReflogEntry>> {
        let show = self.call(["reflog", "show", "--date=unix", "--format=%gd%gs", name, "--"]);
        Ok(show.at_most(LONGEST_OUTPUT).text().await?.lines().filter_map(read_entry).collect())
    }

    /// The refs that rule out a branch of this name: itself, and any above or below it.
    pub(crate) async fn refs_in_the_way(&self, branch: &str) -> Result<Vec<String>> {
        let name = format!("refs/heads/{branch}");
        let top = format!("refs/heads/{}", branch.split('/').next().unwrap_or_default());
        let related = self.call(["for-each-ref", "--format=%(refname)", &top]).text().await?;
        let is_within = |low: &str, high: &str| {
            low.strip_prefix(high).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        let clashes = |other: &&str| is_within(other, &name) || is_within(&name, other);
        Ok(related.lines().filter(clashes).map(str::to_owned).collect())
    }

    pub(crate) async fn allows_ref_name(&self, name: &str) -> Result<bool> {
        self.call(["check-ref-format", name]).yes_or(1).await
    }
}

/// The message is all that git records of why a ref moved.
fn read_entry(line: &str) -> Option<ReflogEntry> {
    let (time, message) = line.split_once("@{")?.1.split_once('}')?;
    let change = match message.strip_prefix("checkout: ").and_then(|rest| rest.rsplit(' ').next()) {
        Some(target) => RefChange::SwitchedTo(target.to_owned()),
        None if message.starts_with("branch: Created") => RefChange::Created,
        None => RefChange::Other,
    };
    Some(ReflogEntry { time: time.parse().ok()?, change })
}
