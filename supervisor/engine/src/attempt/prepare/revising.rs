//! Where an attempt begins when its task already has a pull request: on that, in the same conversation.

use sentra_shared::attempt::{Inbox, Message, State, Unmerged, Work};
use sentra_shared::error::Error;
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::session::Conversation;
use sentra_store::{Delivered, PullRecord};
use serde::{Deserialize, Serialize};

use crate::attempt::Attempt;
use crate::attempt::deliver::github_fault;
use crate::github::Stack;

/// What is kept with a pull request, so that a revision can go on with the conversation.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::attempt) struct Continuation {
    conversation: Option<Conversation>,
    told: i64,
}

impl Continuation {
    pub fn of(state: &State) -> Self {
        Self { conversation: state.conversation.clone(), told: state.inbox.told }
    }
}

pub(super) async fn begin(
    attempt: Attempt<'_>,
    record: &PullRecord,
    delivered: &Delivered,
) -> Result<(ObjectId, State), Fault> {
    let fault = |error: Error| github_fault(attempt, error);
    let (live, repository) = (attempt.live, &attempt.live.repository);
    let github = attempt.supervisor.github().await.map_err(fault)?;
    let tip = repository.fetch_tip(&github.remote, &record.branch).await.map_err(fault)?;
    let start = tip.unwrap_or_else(|| delivered.outcome.commit.clone());
    // If the user has the branch checked out or has added to it, the revision gets another name here.
    if repository.git.is_ancestor(&delivered.outcome.commit, &start).await? {
        repository.retire_branch(&record.branch, &delivered.outcome.commit).await?;
    }

    let stack = Stack::known(attempt.store(), &live.key).await?;
    let mut merges =
        stack.squashes_missing_from(repository, github, &start).await.map_err(fault)?;
    if let Some(base) = &record.feedback.conflicts_with {
        let tip = repository.fetch_tip(&github.remote, base).await.map_err(fault)?;
        merges.extend(tip.map(|tip| (base.clone(), tip)));
    }
    let earlier = Continuation::deserialize(&delivered.talk).unwrap_or_default();
    let mut state = State {
        unmerged: merges.iter().map(|(name, commit)| Unmerged::returning(name, commit)).collect(),
        // After any other attempt, the totals on record are stale, and calls would be charged twice.
        conversation: earlier.conversation.filter(|_| live.number == delivered.attempt + 1),
        inbox: Inbox::told_up_to(earlier.told),
        work: Work::Done,
        is_revising: true,
        ..State::default()
    };
    if !record.feedback.remarks.is_empty() {
        state.send_back(Message::Feedback(record.feedback.remarks.clone()));
    }
    Ok((start, state))
}
