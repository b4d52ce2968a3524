//! Handing verified work over as a pull request. Every step can be repeated, and opens no second one.

mod detection;
mod pushing;

pub(in crate::attempt) use detection::{confirm_agents_pull, may_open_pull};
use sentra_shared::attempt::{Event, Return, Unmerged};
use sentra_shared::error::Result;
use sentra_shared::fault::{AccountFault, Blame, Fault};
use sentra_shared::id::ObjectId;
use sentra_shared::outcome::Outcome;
use sentra_store::{Delivered, Feedback, PullRecord};
use serde_json::json;

use self::pushing::Pushed;
use super::publish::publish;
use crate::attempt::prepare::{Continuation, Servers};
use crate::attempt::{Attempt, Workspace};
use crate::github::{Answer, GitHub, NewPull, Pull, PullState, Refusal, RefusalKind, markdown};
use crate::github::{Stack, describe, is_dead_end};

struct Delivery<'a> {
    attempt: Attempt<'a>,
    github: &'a GitHub,
    workspace: &'a mut Workspace,
    record: &'a mut Option<PullRecord>,
}

/// A refusal by GitHub is no fault of the task's, so its work waits where it is.
pub(in crate::attempt) fn github_fault(attempt: Attempt<'_>, refusal: impl Into<Refusal>) -> Fault {
    let Refusal { kind, error } = refusal.into();
    match kind {
        RefusalKind::Transient(outage) => {
            Fault::outage(error.message, outage.wait().max(attempt.backoff()))
        }
        _ => Fault::new(
            Blame::Account(AccountFault::DeliveryRefused),
            format!("{error}\nThen `sentra retry {}` goes on from here.", attempt.live.key),
        ),
    }
}

pub(super) async fn deliver(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    servers: &mut Servers,
    record: &mut Option<PullRecord>,
    outcome: Outcome,
) -> Result<Event, Fault> {
    let _clock = attempt.live.pause_clock();
    attempt.live.log.act("opening its pull request");
    let github = attempt.supervisor.github().await.map_err(|error| github_fault(attempt, error))?;
    let event = Delivery { attempt, github, workspace, record }.deliver(outcome).await?;
    if matches!(event, Event::Returned(_)) {
        servers.stop(attempt.live).await;
        workspace.undo_check().await?;
        workspace.checkpoint.origin = Some(workspace.origin().clone());
    }
    Ok(event)
}

impl Delivery<'_> {
    async fn deliver(&mut self, outcome: Outcome) -> Result<Event, Fault> {
        let (attempt, github) = (self.attempt, self.github);
        let (live, task, store) = (attempt.live, attempt.task(), attempt.store());
        let fault = |refusal: Refusal| github_fault(attempt, refusal);
        let existing = self.existing_pull().await.map_err(fault)?;
        if let Some(ended) = existing.as_ref().filter(|pull| pull.state() != PullState::Open) {
            return self.give_up_on(ended, outcome).await.map(Event::Delivered);
        }

        let stack = Stack::fresh(store, github, &live.key).await.map_err(fault)?;
        let squashes = stack.squashes_missing_from(&live.repository, github, &outcome.commit).await;
        let squashes = squashes.map_err(|error| fault(error.into()))?;
        if !squashes.is_empty() {
            let merges = squashes.iter().map(|(name, commit)| Unmerged::returning(name, commit));
            return Ok(Event::Returned(Return::TakeIn(merges.collect())));
        }
        if attempt.is_told() {
            return Ok(Event::Returned(Return::Told));
        }
        if let Pushed::Behind(tip) = self.push(&outcome.commit).await? {
            let theirs = Unmerged::returning("the pull request's branch", &tip);
            return Ok(Event::Returned(Return::TakeIn(vec![theirs])));
        }
        publish(attempt, self.workspace, &outcome.commit).await?;

        let base = match &existing {
            Some(pull)
                if task.delivered().is_some() && !is_dead_end(store, &pull.base.branch).await? =>
            {
                pull.base.branch.clone()
            }
            _ => stack.base(&live.repository, github, &live.config, task).await.map_err(fault)?,
        };
        let origin =
            self.origin(&base, &outcome.commit).await.map_err(|error| fault(error.into()))?;
        let mut outcome = self.whole_outcome(outcome, &origin).await?;
        let pull = self.open_or_update(existing, &base, &stack, &outcome).await.map_err(fault)?;
        self.note_delivery(&pull, &outcome, origin).await?;
        if let Some(why) = describe::turned_down(&stack) {
            outcome.warn_of_pull(&why);
        }
        live.log.info(format!("its pull request for {base} is {}", pull.html_url));
        Ok(Event::Delivered(outcome))
    }

    /// The one on record, or one that the agent or a lost request opened.
    async fn existing_pull(&self) -> Answer<Option<Pull>> {
        match &*self.record {
            Some(PullRecord { number: Some(number), .. }) => {
                self.github.pull(*number).await.map(Some)
            }
            Some(PullRecord { branch, offered, delivered: None, .. }) => {
                self.github.pull_from(branch, offered).await
            }
            _ => Ok(None),
        }
    }

    /// Somebody has merged or closed it meanwhile, and a second one would go against that.
    async fn give_up_on(&mut self, pull: &Pull, outcome: Outcome) -> Result<Outcome, Fault> {
        publish(self.attempt, self.workspace, &outcome.commit).await?;
        let earlier = self.attempt.task().delivered().map(|(_, delivered)| delivered.start.clone());
        let origin = earlier.unwrap_or_else(|| self.workspace.start().clone());
        let mut outcome = self.whole_outcome(outcome, &origin).await?;
        if pull.head.sha != outcome.commit {
            let warning = format!("its pull request was {} without its latest work", pull.state());
            self.attempt.live.log.warn(&warning);
            outcome.warnings.push(warning);
        }
        self.note_delivery(pull, &outcome, origin).await?;
        Ok(outcome)
    }

    /// Where the task's own work begins: where it first did, unless the base has been merged in since.
    async fn origin(&self, base: &str, commit: &ObjectId) -> Result<ObjectId> {
        let delivered = self.attempt.task().delivered().map(|(_, delivered)| &delivered.start);
        let (first, repository) =
            (delivered.unwrap_or(self.workspace.origin()), &self.attempt.live.repository);
        if self.workspace.checkpoint.state.is_revising
            && let Some(tip) = repository.fetch_tip(&self.github.remote, base).await?
        {
            let fork = repository.git.merge_base(tip.as_str(), commit.as_str()).await?;
            if !repository.git.is_ancestor(&fork, first).await? {
                return Ok(fork);
            }
        }
        Ok(first.clone())
    }

    /// The outcome of all of the task's work, and not only of this revision.
    async fn whole_outcome(&self, mut outcome: Outcome, origin: &ObjectId) -> Result<Outcome> {
        outcome.files_changed =
            self.workspace.worktree.changed_files(origin, &outcome.commit).await?.len();
        if let Some((record, Delivered { outcome: earlier, .. })) = self.attempt.task().delivered()
        {
            outcome.summary = match earlier.summary.ends_with(&outcome.summary) {
                true => earlier.summary.clone(),
                false => format!(
                    "{}\n\nRevision {}: {}",
                    earlier.summary, record.revisions, outcome.summary
                ),
            };
            outcome.warnings.retain(|warning| !earlier.warnings.contains(warning));
            outcome.warnings.extend(earlier.warnings.iter().cloned());
        }
        Ok(outcome)
    }

    async fn open_or_update(
        &self,
        existing: Option<Pull>,
        base: &str,
        stack: &Stack,
        outcome: &Outcome,
    ) -> Answer<Pull> {
        let (live, store, github) = (self.attempt.live, self.attempt.store(), self.github);
        let task = store.persist(|| store.task(live.key.as_str())).await?;
        let text = live.log.redact(&describe::pull(&task, outcome, stack));
        let head = self.record.as_ref().map_or("", |record| &record.branch);
        let existing = match existing {
            None => github.pull_from(head, &[]).await?,
            known => known,
        };
        live.lease.check()?;
        let Some(pull) = existing else {
            let (title, body) = (live.title(&task), markdown::with_own_part("", &text));
            let draft = live.config.github.draft;
            return github
                .open_pull(&NewPull { title: &title, body: &body, head, base, draft })
                .await;
        };
        let mut fields = json!({ "body": markdown::with_own_part(pull.body.as_deref().unwrap_or_default(), &text) });
        if pull.base.branch != base {
            fields["base"] = base.into();
        }
        github.change_pull(pull.number, &fields).await
    }

    async fn note_delivery(
        &mut self,
        pull: &Pull,
        outcome: &Outcome,
        origin: ObjectId,
    ) -> Result<(), Fault> {
        let (Attempt { supervisor, live, .. }, checkpoint) =
            (self.attempt, &mut self.workspace.checkpoint);
        supervisor.note_branch(live, &checkpoint.branch, &origin).await?;
        checkpoint.origin = Some(origin.clone());
        let delivered = Delivered {
            outcome: outcome.clone(),
            start: origin,
            attempt: live.number,
            talk: json!(Continuation::of(&checkpoint.state)),
        };
        let record = PullRecord {
            offered: Vec::new(),
            number: Some(pull.number),
            state: Some(pull.state()),
            merge_commit: pull.merge_commit().cloned(),
            base: pull.base.branch.clone(),
            delivered: Some(delivered),
            feedback: Feedback::default(),
            ..self.record.clone().unwrap_or_default()
        };
        note_pull(self.attempt, self.record, Some(record), Some(&pull.html_url)).await
    }
}

/// In Postgres, and then in `known`.
async fn note_pull(
    attempt: Attempt<'_>,
    known: &mut Option<PullRecord>,
    record: Option<PullRecord>,
    url: Option<&str>,
) -> Result<(), Fault> {
    let (owner, store) = (attempt.supervisor.id, attempt.store());
    if !store.persist(|| store.note_pull(owner, attempt.live.id, record.as_ref(), url)).await? {
        return Err(Fault::lease_lost());
    }
    *known = record.or(known.take());
    Ok(())
}
