//! GitHub's issues, as its API gives them and the importer reads them.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

pub struct IssueGraph {
    pub repository: String,
    pub issues: BTreeMap<u32, Issue>,
    /// The author of each issue that was left out.
    pub untrusted: BTreeMap<u32, String>,
}

#[derive(Deserialize)]
pub struct Issue {
    pub number: u32,
    pub title: String,
    pub body: Option<String>,
    pub state_reason: Option<String>,
    #[serde(default)]
    pub labels: Vec<Named>,
    #[serde(rename = "type")]
    pub kind: Option<Named>,
    pub milestone: Option<Milestone>,
    #[serde(default)]
    pub comments: u64,
    pub assignees: Option<Vec<IgnoredAny>>,
    #[serde(skip)]
    pub blocked_by: Vec<IssueLink>,
    #[serde(skip)]
    pub sub_issues: Vec<IssueLink>,
    pub state: String,
    pub repository_url: String,
    #[serde(default)]
    pub user: Value,
    pub pull_request: Option<IgnoredAny>,
    #[serde(default)]
    pub issue_dependencies_summary: Value,
    #[serde(default)]
    pub sub_issues_summary: Value,
}

#[derive(Deserialize)]
pub struct Named {
    pub name: String,
}

#[derive(Deserialize)]
pub struct Milestone {
    pub number: u32,
    pub title: String,
    pub due_on: Option<String>,
}

pub struct IssueLink {
    /// `OWNER/NAME`, if it is in another repository.
    pub repository: Option<String>,
    pub number: u32,
    pub is_open: bool,
}

impl IssueLink {
    /// Fit to be part of a task's id.
    pub fn name(&self) -> String {
        match &self.repository {
            Some(other) => format!("{}-{}", sentra_shared::text::slug(other, 60), self.number),
            None => self.number.to_string(),
        }
    }
}

impl Issue {
    pub fn is_open(&self) -> bool {
        self.state == "open"
    }

    pub fn link_from(&self, repository: &str) -> IssueLink {
        let own = self.repository_url.rsplit_once("/repos/").map_or("", |(_, name)| name);
        let other = (!own.eq_ignore_ascii_case(repository)).then(|| own.to_owned());
        IssueLink { repository: other, number: self.number, is_open: self.is_open() }
    }
}
