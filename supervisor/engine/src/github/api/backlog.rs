//! Issues to import: those that were asked for, what blocks them, and their sub-issues.

use std::collections::{BTreeMap, HashSet};

use sentra_input::issues::{Issue, IssueGraph, Milestone};
use sentra_os::runtime::boxed;
use sentra_shared::error::Error;
use serde_json::Value;

use super::{Answer, GitHub, RefusalKind, Writers};

const MOST_ISSUES: usize = 10_000;

pub struct IssueSearch {
    /// An issue must have all of them.
    pub labels: Vec<String>,
    /// Its title or its number.
    pub milestone: Option<String>,
    pub trust: Trust,
}

/// Whose issues may become an agent's instructions.
pub enum Trust {
    /// Those who can push, and these logins.
    Writers(Vec<String>),
    Anyone,
}

impl GitHub {
    #[boxed]
    pub async fn issue_graph(&self, search: &IssueSearch) -> Answer<IssueGraph> {
        let repository = self.about().await?.full_name.clone();
        let mut waiting = self.search(search).await?;
        let mut seen: HashSet<_> = waiting.iter().map(|issue| issue.number).collect();
        let (mut issues, mut untrusted) = (BTreeMap::new(), BTreeMap::new());
        let mut writers = Writers::default();
        while let Some(mut issue) = waiting.pop() {
            if seen.len() > MOST_ISSUES {
                let error = Error::input(format!("that leads to over {MOST_ISSUES} issues"));
                return Err(error.hint("Add a --label or a --milestone.").into());
            }
            let author = issue.user["login"].as_str().unwrap_or("ghost");
            if !self.is_trusted(author, &search.trust, &mut writers).await? {
                untrusted.insert(issue.number, author.to_owned());
                continue;
            }
            let count = &issue.issue_dependencies_summary["total_blocked_by"];
            let blockers = self.linked(issue.number, "dependencies/blocked_by", count).await?;
            let parts =
                self.linked(issue.number, "sub_issues", &issue.sub_issues_summary["total"]).await?;
            let links =
                |all: &[Issue]| all.iter().map(|other| other.link_from(&repository)).collect();
            (issue.blocked_by, issue.sub_issues) = (links(&blockers), links(&parts));
            // What is closed needs nothing more.
            if issue.is_open() {
                waiting.extend(blockers.into_iter().chain(parts).filter(|other| {
                    other.link_from(&repository).repository.is_none() && seen.insert(other.number)
                }));
            }
            issues.insert(issue.number, issue);
        }
        Ok(IssueGraph { repository, issues, untrusted })
    }

    async fn search(&self, search: &IssueSearch) -> Answer<Vec<Issue>> {
        let labels = search.labels.join(",");
        let milestone = match &search.milestone {
            Some(name) => self.milestone(name).await?.to_string(),
            None => String::new(),
        };
        // Closed ones too, so that importing again finishes their tasks. Oldest first, so that a
        // new issue does not shift the pages.
        let query = [
            ("state", "all"),
            ("direction", "asc"),
            ("labels", &labels),
            ("milestone", &milestone),
        ];
        let query: Vec<_> = query.into_iter().filter(|(_, value)| !value.is_empty()).collect();
        let mut found: Vec<Issue> = self.client.list(&self.path("/issues"), &query).await?;
        found.retain(|issue| issue.pull_request.is_none());
        if found.is_empty() {
            let error = Error::input(format!("no issue of {} matches", self.name));
            return Err(error.hint("Check the spelling. An issue must have every --label.").into());
        }
        Ok(found)
    }

    async fn milestone(&self, name: &str) -> Answer<u32> {
        let all: Vec<Milestone> =
            self.client.list(&self.path("/milestones"), &[("state", "all")]).await?;
        let titled = all.iter().find(|each| each.title.to_lowercase() == name.to_lowercase());
        let found = titled.or_else(|| all.iter().find(|each| name.parse() == Ok(each.number)));
        found.map(|milestone| milestone.number).ok_or_else(|| {
            let titles: Vec<_> = all.iter().map(|each| format!("{:?}", each.title)).collect();
            let hint = match titles.is_empty() {
                true => "It has none. Use --label.".to_owned(),
                false => format!("It has {}.", sentra_shared::text::list(&titles)),
            };
            Error::input(format!("{} has no milestone {name:?}", self.name)).hint(hint).into()
        })
    }

    /// A server that gives no `count` is asked all the same, and an older one has no such list.
    async fn linked(&self, issue: u32, list: &str, count: &Value) -> Answer<Vec<Issue>> {
        if *count == 0 {
            return Ok(Vec::new());
        }
        match self.client.list(&self.path(&format!("/issues/{issue}/{list}")), &[]).await {
            Err(refusal) if refusal.kind == RefusalKind::Missing && count.is_null() => {
                Ok(Vec::new())
            }
            answer => answer,
        }
    }

    async fn is_trusted(&self, login: &str, trust: &Trust, writers: &mut Writers) -> Answer<bool> {
        match trust {
            Trust::Writers(named) if !named.iter().any(|name| name.eq_ignore_ascii_case(login)) => {
                self.may_write(login, writers).await
            }
            _ => Ok(true),
        }
    }
}
