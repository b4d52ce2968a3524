//! `[github]`. `docs/github.md` describes each key.

use std::fmt;
use std::time::Duration;

use sentra_shared::error::Result;
use url::Url;

use crate::config::urls::is_private_line;
use crate::document::fields::{Field, Fields};

#[derive(Debug, Clone, PartialEq)]
pub struct GitHub {
    pub remote: String,
    /// In place of the one in the remote's URL.
    pub repository: Option<RepositoryName>,
    pub api_url: Option<Url>,
    /// The branch that pull requests are for, in place of the one that tasks start from.
    pub base: Option<String>,
    pub draft: bool,
    pub poll: Duration,
    /// How often feedback on one pull request goes back to its agent.
    pub max_revisions: u32,
    pub close_issues: bool,
    /// With one, a task that failed for good opens an issue.
    pub failure_label: Option<String>,
}

/// `OWNER/NAME`, safe as part of a URL.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RepositoryName(String);

impl RepositoryName {
    pub fn parse(text: &str) -> Option<Self> {
        let is_part = |part: &str| {
            !["", ".", ".."].contains(&part)
                && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        };
        let (owner, name) = text.split_once('/')?;
        (is_part(owner) && is_part(name)).then(|| Self(text.to_owned()))
    }
}

impl fmt::Display for RepositoryName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Default for GitHub {
    fn default() -> Self {
        Self {
            remote: "origin".to_owned(),
            repository: None,
            api_url: None,
            base: None,
            draft: false,
            poll: Duration::from_mins(1),
            max_revisions: 3,
            close_issues: false,
            failure_label: None,
        }
    }
}

pub(super) fn read(table: &mut Fields<'_>, github: &mut GitHub) -> Result<()> {
    let polls = Duration::from_secs(1)..=Duration::from_hours(24);
    table.set("remote", &mut github.remote, Field::word)?;
    github.repository = table.get("repository", repository)?;
    github.api_url = table.get("api_url", api_url)?;
    github.base = table.get("base", Field::word)?;
    table.set("draft", &mut github.draft, Field::flag)?;
    table.set("poll", &mut github.poll, |f| f.duration(polls))?;
    table.set("max_revisions", &mut github.max_revisions, |f| f.number(0..=100))?;
    table.set("close_issues", &mut github.close_issues, Field::flag)?;
    github.failure_label = table.get("failure_label", Field::phrase)?;
    Ok(())
}

fn repository(field: Field<'_>) -> Result<RepositoryName> {
    RepositoryName::parse(&field.word()?)
        .ok_or_else(|| field.is("not a repository").hint("Write it as OWNER/NAME."))
}

fn api_url(field: Field<'_>) -> Result<Url> {
    let is_plain = |url: &Url| url.username().is_empty() && url.password().is_none();
    // The value is left out of the error, since it may hold a password.
    Url::parse(&field.word()?).ok().filter(is_private_line).filter(is_plain).ok_or_else(|| {
        field
            .error("must be an https URL with no user or password")
            .hint("For GitHub Enterprise Server it is https://HOST/api/v3.")
    })
}
