//! Pull requests.

use chrono::{DateTime, Utc};
use sentra_shared::id::ObjectId;
use sentra_shared::pull::PullState;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Answer, GitHub, RefusalKind};

#[derive(Debug, Deserialize)]
pub struct Pull {
    pub number: u32,
    pub html_url: String,
    pub body: Option<String>,
    pub head: Side,
    pub base: Side,
    /// Absent from a list, and while GitHub works it out.
    pub mergeable: Option<bool>,
    state: String,
    pub merged_at: Option<DateTime<Utc>>,
    merge_commit_sha: Option<ObjectId>,
}

#[derive(Debug, Deserialize)]
pub struct Side {
    #[serde(rename = "ref")]
    pub branch: String,
    pub sha: ObjectId,
    repo: Option<Named>,
}

#[derive(Debug, Deserialize)]
struct Named {
    full_name: String,
}

#[derive(Serialize)]
pub struct NewPull<'a> {
    pub title: &'a str,
    pub body: &'a str,
    pub head: &'a str,
    pub base: &'a str,
    pub draft: bool,
}

impl Pull {
    pub fn state(&self) -> PullState {
        match self.state.as_str() {
            "open" => PullState::Open,
            _ if self.merged_at.is_some() => PullState::Merged,
            _ => PullState::Closed,
        }
    }

    /// Before a merge, GitHub gives that of a trial.
    pub fn merge_commit(&self) -> Option<&ObjectId> {
        self.merge_commit_sha.as_ref().filter(|_| self.state() == PullState::Merged)
    }
}

impl GitHub {
    pub async fn pull(&self, number: u32) -> Answer<Pull> {
        self.client.get(&self.path(&format!("/pulls/{number}")), &[]).await
    }

    pub async fn open_pulls(&self) -> Answer<Vec<Pull>> {
        self.client.list(&self.path("/pulls"), &[("state", "open")]).await
    }

    /// The open pull request from this repository's `branch`, or else one that ended at one of `commits`.
    pub async fn pull_from(&self, branch: &str, commits: &[ObjectId]) -> Answer<Option<Pull>> {
        let name = &self.about().await?.full_name;
        let head = format!("{}:{branch}", name.split('/').next().unwrap_or_default());
        let mut pulls: Vec<Pull> =
            self.client.list(&self.path("/pulls"), &[("state", "all"), ("head", &head)]).await?;
        pulls.retain(|pull| {
            pull.head.branch == branch
                && pull.head.repo.as_ref().is_some_and(|repo| repo.full_name == *name)
                && (pull.state() == PullState::Open || commits.contains(&pull.head.sha))
        });
        Ok(pulls.into_iter().min_by_key(|pull| pull.state() != PullState::Open))
    }

    pub async fn open_pull(&self, new: &NewPull<'_>) -> Answer<Pull> {
        match self.client.post(&self.path("/pulls"), &json!(new)).await {
            // It may be there all the same: from this request, or from one whose answer was lost.
            Err(refusal) if refusal.is_transient() || refusal.kind == RefusalKind::Invalid => {
                self.pull_from(new.head, &[]).await.ok().flatten().ok_or(refusal)
            }
            opened => opened,
        }
    }

    pub async fn change_pull(&self, number: u32, fields: &Value) -> Answer<Pull> {
        self.client.patch(&self.path(&format!("/pulls/{number}")), fields).await
    }
}
