//! Where an attempt begins when its task already has a pull request: on that, in the same conversation.

use super::beginning::Beginning;
use super::checkpoint::{Talk, Unmerged};
use super::proposing::ending_for;
use super::{Ending, Live, Supervisor};
use crate::agent::prompt::Followup;
use crate::error::{Error, Result};
use crate::github::Stack;
use crate::store::{Claim, Delivered, Proposal};

pub(super) async fn begin(
    supervisor: &Supervisor,
    claim: &Claim,
    live: &Live,
    proposal: &Proposal,
    delivered: &Delivered,
) -> Result<Beginning, Ending> {
    let ending = |error: Error| ending_for(live, claim, error);
    let (repository, store) = (&live.repository, &supervisor.project.store);
    let forge = supervisor.forge().await.map_err(ending)?;
    let tip = repository.fetch_tip(&forge.remote, &proposal.branch).await.map_err(ending)?;
    let start = tip.unwrap_or_else(|| delivered.outcome.commit.clone());
    // If the user has the branch checked out or has added to it, the revision gets another name here.
    if repository.git.is_ancestor(&delivered.outcome.commit, &start).await? {
        repository.retire_branch(&proposal.branch, &delivered.outcome.commit).await?;
    }

    let stack = Stack::known(store, &live.key).await?;
    let mut merges =
        stack.squashes_missing_from(repository, forge, &start).await.map_err(ending)?;
    if let Some(base) = &proposal.feedback.conflicts_with {
        let tip = repository.fetch_tip(&forge.remote, base).await.map_err(ending)?;
        merges.extend(tip.map(|tip| (base.clone(), tip)));
    }
    let unmerged = merges.iter().map(|(name, commit)| Unmerged::returning(name, commit)).collect();
    Ok(Beginning { start, unmerged, talk: talk(supervisor, live, proposal, delivered)? })
}

fn talk(
    supervisor: &Supervisor,
    live: &Live,
    proposal: &Proposal,
    delivered: &Delivered,
) -> Result<Talk> {
    let earlier: Talk = serde_json::from_value(delivered.talk.clone()).unwrap_or_default();
    let remarks = &proposal.feedback.remarks;
    let owed =
        (!remarks.is_empty()).then(|| supervisor.prompts.followup(&Followup::Feedback { remarks }));
    Ok(Talk {
        // After any other attempt, the totals on record are stale, and calls would be charged twice.
        conversation: earlier.conversation.filter(|_| live.number == delivered.attempt + 1),
        told: earlier.told,
        asked: true,
        answered: owed.is_none(),
        owed: owed.transpose()?,
        is_revising: true,
        ..Talk::default()
    })
}
