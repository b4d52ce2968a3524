//! Closing the issue that a task came from, and opening one for a task that failed.

use std::collections::HashSet;
use std::sync::Arc;

use sentra_shared::error::Result;
use sentra_store::{Notice, NoticeClaim, PullRecord, Store, Task};

use super::Rounds;
use crate::attempt::Supervisor;
use crate::github::{Answer, GitHub, PullState, describe};

impl Rounds {
    pub(super) async fn write_notices(&mut self) -> Answer<()> {
        let supervisor = Arc::clone(&self.supervisor);
        let (store, config) = (&supervisor.project.store, supervisor.config());
        let wanted = [
            config.github.close_issues.then_some(Notice::Landed),
            config.github.failure_label.as_ref().map(|_| Notice::Failed),
        ];
        for notice in wanted.into_iter().flatten() {
            for task in store.once(store.owed_notice(notice)).await? {
                if notice == Notice::Failed || has_landed(&supervisor, &task).await? {
                    let written = write_once(&supervisor, &task, notice).await;
                    self.go_on_after(&task, written)?;
                }
            }
        }
        Ok(())
    }
}

async fn has_landed(supervisor: &Supervisor, task: &Task) -> Result<bool> {
    let project = &supervisor.project;
    let Some(outcome) =
        task.outcome.as_ref().filter(|outcome| !outcome.no_changes && !outcome.in_checkout)
    else {
        return Ok(false);
    };
    if let Some((record, _)) = task.delivered() {
        return has_reached_trunk(&project.store, record.clone()).await;
    }
    if outcome.merged.is_some() {
        return Ok(true);
    }
    let git = &project.repository.git;
    match git.commit_of(supervisor.config().base.as_ref().unwrap_or(&task.base)).await? {
        Some(base) => git.is_ancestor(&outcome.commit, &base).await,
        None => Ok(false),
    }
}

/// One that was merged into another task's branch lands with that.
async fn has_reached_trunk(store: &Store, mut record: PullRecord) -> Result<bool> {
    let mut seen = HashSet::new();
    while record.state == Some(PullState::Merged) && seen.insert(record.base.clone()) {
        match store.once(store.pull_of_branch(&record.base)).await? {
            Some(beneath) => record = beneath,
            None => return Ok(true),
        }
    }
    Ok(false)
}

async fn write_once(supervisor: &Supervisor, task: &Task, notice: Notice) -> Answer<()> {
    let (store, github) = (&supervisor.project.store, supervisor.github().await?);
    let Some(claim) = store.once(store.claim_notice(&task.key, notice)).await? else {
        return Ok(());
    };
    let written = write(supervisor, github, task, notice, &claim).await;
    store.once(store.release_notice(&task.key, notice, written.as_deref().ok())).await?;
    supervisor.console.say(&format!("{}: wrote that it {notice} at {}", task.key, written?));
    Ok(())
}

/// Returns the address of the comment or the issue.
async fn write(
    supervisor: &Supervisor,
    github: &GitHub,
    task: &Task,
    notice: Notice,
    claim: &NoticeClaim,
) -> Answer<String> {
    let (mark, issue) = (format!("<!-- sentra: {} -->", claim.mark), task.options.issue);
    let issue = issue.filter(|_| notice == Notice::Landed);
    let found = match claim.tried_at {
        Some(since) => github.find_marked(issue, &mark, since).await?,
        None => None,
    };
    let body = |text: String| format!("{}\n\n{mark}", supervisor.recorder.redact(&text));
    let written = match (found, issue) {
        (Some(written), _) => written,
        (None, Some(issue)) => github.comment(issue, &body(describe::landing(task))).await?,
        (None, None) => {
            let title = describe::failure_title(&supervisor.recorder.redact(&task.title));
            let label = supervisor.config().github.failure_label.clone().unwrap_or_default();
            github.open_issue(&title, &body(describe::failure(task)), &label).await?
        }
    };
    if let Some(issue) = issue {
        github.close_issue(issue).await?;
    }
    Ok(written.html_url)
}
