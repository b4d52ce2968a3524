//! What CI and reviewers say about a pull request.

use std::collections::{BTreeMap, HashMap};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sentra_shared::error::Error;
use sentra_shared::id::ObjectId;
use sentra_shared::pull::Remark;
use sentra_shared::text::{head, one_line, printable, tail};
use serde::Deserialize;
use serde_json::Value;

use super::{Answer, GitHub, Refusal, RefusalKind};

/// A comment that starts with this asks for a change. GitHub lets nobody request changes on their
/// own pull request, and those that Sentra opens are its user's own.
const COMMAND: &str = "/sentra";
const RED: [&str; 3] = ["failure", "timed_out", "startup_failure"];
const MOST_CHECKS: usize = 10;
const MOST_ANNOTATIONS: &str = "30";
const LONGEST_EVIDENCE: usize = 6000;

/// Who may write to the repository, as far as it has been asked.
#[derive(Default)]
pub struct Writers(HashMap<String, bool>);

/// The sources of feedback that GitHub has refused. One of them holds up no other.
#[derive(Default)]
pub struct Unread(pub Vec<Refusal>);

impl Unread {
    /// Takes a refusal for an empty answer. An outage is passed on.
    pub fn or_nothing<T>(&mut self, source: &str, answer: Answer<Vec<T>>) -> Answer<Vec<T>> {
        match answer {
            Err(Refusal { kind, error }) if !matches!(kind, RefusalKind::Transient(_)) => {
                // The message is the same for every pull request, so it is said once.
                let message =
                    format!("{source} cannot be read, so only other feedback is followed");
                self.0.push(Refusal { kind, error: Error::failed(message).hint(error) });
                Ok(Vec::new())
            }
            answer => answer,
        }
    }
}

#[derive(Deserialize)]
struct User {
    login: String,
}

/// A review, a comment on a line, or one in the conversation.
#[derive(Deserialize)]
struct Said {
    id: u64,
    user: Option<User>,
    body: Option<String>,
    state: Option<String>,
    pull_request_review_id: Option<u64>,
    path: Option<String>,
    line: Option<u64>,
    original_line: Option<u64>,
}

#[derive(Deserialize)]
struct CheckRuns {
    check_runs: Vec<CheckRun>,
}

#[derive(Deserialize)]
struct CheckRun {
    id: u64,
    name: String,
    status: String,
    conclusion: Option<String>,
    output: Value,
    #[serde(default)]
    app: Value,
}

#[derive(Deserialize)]
struct Statuses {
    statuses: Vec<Status>,
}

#[derive(Deserialize)]
struct Status {
    state: String,
    context: String,
    description: Option<String>,
    target_url: Option<String>,
}

#[derive(Deserialize)]
struct Annotation {
    path: String,
    start_line: u64,
    message: Option<String>,
}

impl Said {
    fn login(&self) -> Option<&str> {
        self.user.as_ref().map(|user| user.login.as_str())
    }

    fn is_command(&self) -> bool {
        self.body.as_ref().is_some_and(|body| body.split_whitespace().next() == Some(COMMAND))
    }

    fn text(&self) -> String {
        let body = self.body.as_deref().unwrap_or_default().trim();
        let body = body.strip_prefix(COMMAND).unwrap_or(body).trim();
        match (&self.path, self.line.or(self.original_line)) {
            (Some(path), Some(line)) => format!("{path}:{line}: {body}"),
            (Some(path), None) => format!("{path}: {body}"),
            _ => body.to_owned(),
        }
    }
}

impl GitHub {
    /// The checks that failed on this commit, once none is still at work.
    pub async fn failed_checks(
        &self,
        commit: &ObjectId,
        seen: &[String],
        unread: &mut Unread,
    ) -> Answer<Vec<Remark>> {
        let id = format!("checks {}", commit.0);
        if seen.contains(&id) {
            return Ok(Vec::new());
        }
        let path = |what: &str| self.path(&format!("/commits/{}/{what}", commit.0));
        let pages: Vec<CheckRuns> =
            unread.or_nothing("check runs", self.client.pages(&path("check-runs"), &[]).await)?;
        let runs: Vec<_> = pages.into_iter().flat_map(|page| page.check_runs).collect();
        if runs.iter().any(|run| run.status != "completed") {
            return Ok(Vec::new());
        }
        let remark = |name: &str, text| Remark {
            id: id.clone(),
            heading: format!("The check \"{}\" failed", one_line(name, 100)),
            text,
        };
        let mut remarks = Vec::new();
        let is_red = |run: &&CheckRun| RED.contains(&run.conclusion.as_deref().unwrap_or_default());
        for run in runs.iter().filter(is_red).take(MOST_CHECKS) {
            remarks.push(remark(&run.name, self.evidence(run).await));
        }
        let pages: Vec<Statuses> =
            unread.or_nothing("commit statuses", self.client.pages(&path("status"), &[]).await)?;
        let statuses = pages.into_iter().flat_map(|page| page.statuses);
        let red = statuses.filter(|status| ["failure", "error"].contains(&status.state.as_str()));
        remarks.extend(red.take(MOST_CHECKS).map(|status| {
            let parts: Vec<_> = status.description.into_iter().chain(status.target_url).collect();
            remark(&status.context, parts.join("\n"))
        }));
        Ok(remarks)
    }

    /// As much as the token may read: the check's report, its notes on lines, and its log.
    async fn evidence(&self, run: &CheckRun) -> String {
        let report = ["title", "summary", "text"].map(|field| run.output[field].as_str());
        let mut parts: Vec<_> = report.into_iter().flatten().map(str::to_owned).collect();
        if run.output["annotations_count"].as_u64() > Some(0) {
            let path = self.path(&format!("/check-runs/{}/annotations", run.id));
            let notes =
                self.client.get::<Vec<Annotation>>(&path, &[("per_page", MOST_ANNOTATIONS)]);
            parts.extend(notes.await.into_iter().flatten().map(|note| {
                format!("{}:{}: {}", note.path, note.start_line, note.message.unwrap_or_default())
            }));
        }
        let mut text = head(&parts.join("\n"), LONGEST_EVIDENCE).into_owned();
        if run.app["slug"] == "github-actions"
            && let Ok(log) =
                self.client.download(&self.path(&format!("/actions/jobs/{}/logs", run.id))).await
        {
            // What follows the last error is only the job's tidying up.
            let log = String::from_utf8_lossy(&log);
            let end = log.rfind("##[error]").and_then(|at| Some(at + log[at..].find('\n')?));
            text += "\n";
            text += &printable(&tail(&log[..end.unwrap_or(log.len())], LONGEST_EVIDENCE));
        }
        text
    }

    /// What people with write access have asked for, less what is `seen`.
    pub async fn requested_changes(
        &self,
        number: u32,
        seen: &[String],
        writers: &mut Writers,
    ) -> Answer<Vec<Remark>> {
        let list = async |path: String| self.client.list::<Said>(&self.path(&path), &[]).await;
        let reviews = list(format!("/pulls/{number}/reviews")).await?;
        let on_lines = list(format!("/pulls/{number}/comments")).await?;
        let comments = list(format!("/issues/{number}/comments")).await?;

        // An approval settles all that its reviewer asked for before.
        let mut standing: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for review in &reviews {
            let theirs = standing.entry(review.login()).or_default();
            match review.state.as_deref() {
                Some("APPROVED") => theirs.clear(),
                Some("CHANGES_REQUESTED") => theirs.push(review),
                Some("COMMENTED") if review.is_command() => theirs.push(review),
                _ => {}
            }
        }
        let mut asked = Vec::new();
        for review in standing.into_values().flatten() {
            let own = on_lines.iter().filter(|comment| {
                comment.pull_request_review_id == Some(review.id)
                    && comment.login() == review.login()
                    && !comment.is_command()
            });
            let texts: Vec<_> = std::iter::once(review).chain(own).map(Said::text).collect();
            asked.push(("review", review, texts.join("\n\n")));
        }
        // Whoever holds the token also sees the comments of their own unsent review.
        let is_sent = |comment: &&Said| {
            !reviews.iter().any(|review| {
                comment.pull_request_review_id == Some(review.id)
                    && review.state.as_deref() == Some("PENDING")
            })
        };
        for (kind, list) in [("line", &on_lines), ("comment", &comments)] {
            let commands = list.iter().filter(|said| said.is_command()).filter(is_sent);
            asked.extend(commands.map(|said| (kind, said, said.text())));
        }

        let mut remarks = Vec::new();
        for (kind, said, text) in asked {
            let id = format!("{kind} {}", said.id);
            if let Some(login) = said.login().filter(|_| !seen.contains(&id))
                && self.may_write(login, writers).await?
            {
                let heading = format!("{} asks for a change", one_line(login, 100));
                remarks.push(Remark { id, heading, text });
            }
        }
        Ok(remarks)
    }

    /// `author_association` cannot tell: a member or a collaborator may have read access only.
    pub(super) async fn may_write(&self, login: &str, writers: &mut Writers) -> Answer<bool> {
        if let Some(known) = writers.0.get(login) {
            return Ok(*known);
        }
        let name = utf8_percent_encode(login, NON_ALPHANUMERIC);
        let path = self.path(&format!("/collaborators/{name}/permission"));
        let may = match self.client.get::<Value>(&path, &[]).await {
            Ok(found) => matches!(found["permission"].as_str(), Some("admin" | "write")),
            Err(refusal) if refusal.kind == RefusalKind::Missing => false,
            Err(refusal) => return Err(refusal),
        };
        writers.0.insert(login.to_owned(), may);
        Ok(may)
    }
}
