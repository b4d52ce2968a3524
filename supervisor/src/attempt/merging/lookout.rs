//! One attempt's view of the queue: what it should build on now.

use std::time::Duration;

use sentra_shared::id::ObjectId;
use tokio::sync::watch;

use super::integration;
use crate::attempt::sharing::later_or_failed;
use crate::attempt::{Ending, Live, Supervisor, Work};
use crate::git::Tip;
use crate::store::{Ahead, Claim, Queued};

/// Covers a lost notification.
const POLL: Duration = Duration::from_secs(2);

pub struct Turn {
    pub onto: ObjectId,
    /// Where the branch is, once nobody is ahead.
    pub first_at: Option<Tip>,
}

pub struct Lookout<'a> {
    supervisor: &'a Supervisor,
    live: &'a Live,
    claim: &'a Claim,
    own: ObjectId,
    news: watch::Receiver<()>,
    /// The branch as it was with this many ahead. Only one that leaves can have moved it.
    tip: Option<(u32, Tip)>,
    obtained: Option<ObjectId>,
}

impl<'a> Lookout<'a> {
    pub fn new(work: &Work<'a>, own: &ObjectId) -> Self {
        let Work { supervisor, live, claim, .. } = *work;
        let news = supervisor.merges.subscribe();
        Self { supervisor, live, claim, own: own.clone(), news, tip: None, obtained: None }
    }

    pub fn forget_tip(&mut self) {
        self.tip = None;
    }

    /// Waits until there is something to build on.
    pub async fn turn(&mut self) -> Result<Turn, Ending> {
        loop {
            match self.look().await? {
                Some(turn) => return Ok(turn),
                None => self.wait().await?,
            }
        }
    }

    /// Waits until something else than `onto` is to be built on.
    pub async fn overtaken(&mut self, onto: &ObjectId) -> Result<(), Ending> {
        while self.turn().await?.onto == *onto {
            self.pause().await?;
        }
        Ok(())
    }

    /// Waits until the queue may have changed.
    pub async fn wait(&mut self) -> Result<(), Ending> {
        self.live.act("waiting in the merge queue");
        self.live.report_progress();
        self.pause().await
    }

    async fn pause(&mut self) -> Result<(), Ending> {
        tokio::select! {
            ending = self.live.stopped() => Err(ending),
            _ = tokio::time::timeout(POLL, self.news.changed()) => self.live.may_go_on(),
        }
    }

    async fn look(&mut self) -> Result<Option<Turn>, Ending> {
        let (live, store) = (self.live, &self.supervisor.project.store);
        self.news.mark_unchanged();
        let Ahead { all, hopeful, nearest } =
            store.persist(|| store.ahead_of(live.id)).await?.ok_or(Ending::LeaseLost)?;
        let Some(Queued { key, machine, candidate }) = nearest else {
            let tip = self.tip(all).await?;
            return Ok(Some(Turn {
                onto: tip.commit.clone(),
                first_at: (all == 0).then_some(tip),
            }));
        };
        let Some(onto) = candidate.filter(|_| hopeful < live.config.merge.checks_at_once) else {
            return Ok(None);
        };
        let is_ours = machine == store.machine() && live.config.cluster.remote.is_none();
        if !is_ours && self.obtained.as_ref() != Some(&onto) {
            let task = store.project().task(&key);
            if !integration(live).obtain(&task, &onto, &self.own).await? {
                return Ok(None);
            }
            self.obtained = Some(onto.clone());
        }
        Ok(Some(Turn { onto, first_at: None }))
    }

    async fn tip(&mut self, ahead: u32) -> Result<Tip, Ending> {
        let (live, claim) = (self.live, self.claim);
        if let Some((_, tip)) = self.tip.as_ref().filter(|(then, _)| *then == ahead) {
            return Ok(tip.clone());
        }
        let found = integration(live).tip().await;
        let tip = match found.map_err(|error| later_or_failed(live, claim.interruptions, error))? {
            Some(tip) => tip,
            None => {
                let base = live.config.base.as_ref().unwrap_or(&claim.task.base);
                let fork = live.repository.git.call(["merge-base", base, self.own.as_str()]);
                Tip { commit: fork.object().await?, exists: false }
            }
        };
        self.tip = Some((ahead, tip.clone()));
        Ok(tip)
    }
}
