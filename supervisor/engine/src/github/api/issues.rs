//! Issues, and comments on them.

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use serde::Deserialize;
use serde_json::json;

use super::{Answer, GitHub};

/// An issue or a comment.
#[derive(Deserialize)]
pub struct Written {
    pub html_url: String,
    body: Option<String>,
}

impl GitHub {
    pub async fn open_issue(&self, title: &str, body: &str, label: &str) -> Answer<Written> {
        let issue = json!({ "title": title, "body": body, "labels": [label] });
        self.client.post(&self.path("/issues"), &issue).await
    }

    pub async fn comment(&self, issue: u32, body: &str) -> Answer<Written> {
        let path = self.path(&format!("/issues/{issue}/comments"));
        self.client.post(&path, &json!({ "body": body })).await
    }

    /// One that is closed already keeps the reason that it was closed for.
    pub async fn close_issue(&self, issue: u32) -> Answer<()> {
        let path = self.path(&format!("/issues/{issue}"));
        if self.client.get::<serde_json::Value>(&path, &[]).await?["state"] == "open" {
            let closed = json!({ "state": "closed", "state_reason": "completed" });
            self.client.patch::<Written>(&path, &closed).await?;
        }
        Ok(())
    }

    /// The issue, or the comment on `issue`, that has `mark` in it and was written after `since`.
    pub async fn find_marked(
        &self,
        issue: Option<u32>,
        mark: &str,
        since: DateTime<Utc>,
    ) -> Answer<Option<Written>> {
        // GitHub's clock is not ours.
        let since = (since - TimeDelta::days(1)).to_rfc3339_opts(SecondsFormat::Secs, true);
        let (path, query) = match issue {
            Some(issue) => (format!("/issues/{issue}/comments"), vec![("since", &*since)]),
            None => ("/issues".to_owned(), vec![("since", &*since), ("state", "all")]),
        };
        let all: Vec<Written> = self.client.list(&self.path(&path), &query).await?;
        Ok(all.into_iter().find(|each| each.body.as_ref().is_some_and(|body| body.contains(mark))))
    }
}
