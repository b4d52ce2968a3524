//! One attempt's view of the queue: what it should build on now.

use std::time::Duration;

use sentra_git::Tip;
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::merge_queue::{Footing, footing};
use sentra_store::{Ahead, Queued};
use tokio::sync::watch;

use super::integration;
use crate::attempt::Attempt;
use crate::attempt::prepare::missing_base;

/// Covers a lost notification.
const POLL: Duration = Duration::from_secs(2);

pub struct Target {
    pub onto: ObjectId,
    /// Where the branch is, once nobody is ahead.
    pub first_at: Option<Tip>,
}

pub(super) struct Position<'a> {
    attempt: Attempt<'a>,
    own: ObjectId,
    news: watch::Receiver<()>,
    /// The branch as it was with this many ahead. Only one that leaves can have moved it.
    tip: Option<(u32, Tip)>,
    obtained: Option<ObjectId>,
}

impl<'a> Position<'a> {
    pub fn new(attempt: Attempt<'a>, own: &ObjectId) -> Self {
        let news = attempt.supervisor.merges.subscribe();
        Self { attempt, own: own.clone(), news, tip: None, obtained: None }
    }

    pub fn forget_tip(&mut self) {
        self.tip = None;
    }

    /// Waits until there is something to build on.
    pub async fn target(&mut self) -> Result<Target, Fault> {
        loop {
            match self.look().await? {
                Some(target) => return Ok(target),
                None => self.wait().await?,
            }
        }
    }

    /// Waits until something else than `onto` is to be built on.
    pub async fn overtaken(&mut self, onto: &ObjectId) -> Result<(), Fault> {
        while self.target().await?.onto == *onto {
            self.pause().await?;
        }
        Ok(())
    }

    /// Waits until the queue may have changed.
    pub async fn wait(&mut self) -> Result<(), Fault> {
        self.attempt.live.log.act("waiting in the merge queue");
        self.attempt.live.log.report_progress();
        self.pause().await
    }

    async fn pause(&mut self) -> Result<(), Fault> {
        tokio::select! {
            fault = self.attempt.live.stopped() => Err(fault),
            _ = tokio::time::timeout(POLL, self.news.changed()) => self.attempt.live.may_go_on(),
        }
    }

    async fn look(&mut self) -> Result<Option<Target>, Fault> {
        let (live, store) = (self.attempt.live, self.attempt.store());
        self.news.mark_unchanged();
        let Ahead { all, hopeful, nearest } =
            store.persist(|| store.ahead_of(live.id)).await?.ok_or_else(Fault::lease_lost)?;
        let candidate = nearest.as_ref().and_then(|nearest| nearest.candidate.as_ref());
        let (onto, Queued { key, machine, .. }) =
            match (footing(all, hopeful, candidate, live.config.merge.checks_at_once), nearest) {
                (Footing::Branch { is_first }, _) => {
                    let tip = self.tip(all).await?;
                    return Ok(Some(Target {
                        onto: tip.commit.clone(),
                        first_at: is_first.then_some(tip),
                    }));
                }
                (Footing::Candidate(onto), Some(nearest)) => (onto, nearest),
                _ => return Ok(None),
            };
        let is_ours = machine == store.machine() && live.config.cluster.remote.is_none();
        if !is_ours && self.obtained.as_ref() != Some(&onto) {
            let task = store.project().task(&key);
            if !integration(live).obtain(&task, &onto, &self.own).await? {
                return Ok(None);
            }
            self.obtained = Some(onto.clone());
        }
        Ok(Some(Target { onto, first_at: None }))
    }

    async fn tip(&mut self, ahead: u32) -> Result<Tip, Fault> {
        let (live, claim) = (self.attempt.live, self.attempt.claim);
        if let Some((_, tip)) = self.tip.as_ref().filter(|(then, _)| *then == ahead) {
            return Ok(tip.clone());
        }
        let tip = match super::current_tip(self.attempt).await? {
            Some(tip) => tip,
            None => {
                let base = live.config.base.as_ref().unwrap_or(&claim.task.base);
                let found = live.repository.git.commit_of(base).await?;
                let base = found.ok_or_else(|| missing_base(live, base))?;
                let fork = live.repository.git.merge_base(base.as_str(), self.own.as_str());
                Tip { commit: fork.await?, exists: false }
            }
        };
        self.tip = Some((ahead, tip.clone()));
        Ok(tip)
    }
}
