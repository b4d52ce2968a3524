//! The rounds of an agent's task: it works, Sentra commits and checks, and a failure goes back.

use std::collections::BTreeSet;

use sentra_shared::pipeline::Skippable;
use sentra_shared::state::{BlockedReason, Phase};
use sentra_shared::text::head;

use super::shell::Ran;
use super::{Ending, Work, attempt_ref};
use crate::agent::prompt::{Briefing, DependencyBrief, Failure, Followup, Server, TaskBrief};
use crate::config;
use crate::error::Result;
use crate::store::{Outcome, Task};

/// The summaries of all dependencies share this much of the prompt.
const SUMMARIES: usize = 24_000;
const EARLIER_WORDS: usize = 30_000;

impl Work<'_> {
    pub(super) async fn converse(&mut self) -> Result<Outcome, Ending> {
        let talk = &mut self.workspace.checkpoint.talk;
        let owed = talk.owed.clone();
        let first = match (std::mem::replace(&mut talk.asked, true), talk.resolved_conflict) {
            _ if owed.is_some() => owed.as_deref().map(Followup::Rendered),
            (true, _) => Some(Followup::Resume { ports: self.ports }),
            (false, true) => Some(Followup::Begin),
            (false, false) => None,
        };
        let mut denied = BTreeSet::new();
        if !talk.answered {
            let plans = owed.is_none() && !self.claim.task.options.skips(Skippable::Plan);
            self.live.enter(if plans { Phase::Plan } else { Phase::Code });
            denied.extend(self.ask(first).await?);
        }
        loop {
            let mut committed = self.commit().await?;
            let unchanged = self.changed_nothing(&committed);
            let was_hindered = unchanged && !denied.is_empty() && !self.investigated();
            // A retry would be denied the same tools.
            let give_up = |cause| match was_hindered {
                true => permission_block(&denied),
                false => Ending::Failed(cause),
            };
            let failed = self.verify().await?;
            let is_final = failed.is_none() && !self.live.has_messages();
            let findings = if is_final { Box::pin(self.review(&committed)).await? } else { None };
            let (talk, rounds) =
                (&mut self.workspace.checkpoint.talk, self.live.config.max_iterations);
            let next = match &failed {
                Some(ran) => {
                    talk.failed_checks += 1;
                    let (round, verify) =
                        (talk.failed_checks, self.verify_command().unwrap_or_default());
                    Some(Followup::CheckFailed {
                        verify,
                        exit: ran.exit.to_string(),
                        output: &ran.output,
                        round,
                        rounds,
                    })
                }
                None if let Some(findings) = &findings => {
                    talk.failed_checks += 1;
                    Some(Followup::ReviewFailed { findings, round: talk.failed_checks, rounds })
                }
                None if !is_final || self.live.has_messages() => None,
                None if !unchanged || (need_not_change(&self.claim.task) && !was_hindered) => {
                    return self.accept(&committed).await;
                }
                None if !std::mem::replace(&mut talk.asked_about_no_changes, true) => {
                    Some(Followup::NoChanges)
                }
                None if self.claim.task.options.verify.is_some() => {
                    committed.warnings.extend(was_hindered.then(|| hindrance(&denied)));
                    return self.accept(&committed).await;
                }
                None => {
                    let words = head(&talk.last_words, 2000);
                    return Err(give_up(format!(
                        "the agent changed no file, though asked twice\n{words}"
                    )));
                }
            };
            // What the check left behind must not help the next one to pass.
            self.workspace.undo_check().await?;
            let refusal = findings
                .as_ref()
                .map(|all| format!("the reviewer did not approve it\n{}", all.join("\n")));
            if let Some(cause) = failed.as_ref().map(Ran::failure).or(refusal)
                && self.workspace.checkpoint.talk.failed_checks >= rounds
            {
                return Err(give_up(cause));
            }
            self.live.enter(Phase::Code);
            denied.extend(self.ask(next).await?);
        }
    }

    /// One turn on the task itself. Returns the tools that the agent was denied.
    pub(super) async fn ask(
        &mut self,
        followup: Option<Followup<'_>>,
    ) -> Result<Vec<String>, Ending> {
        self.workspace.checkpoint.talk.answered = false;
        let earlier = self.workspace.checkpoint.talk.last_words.clone();
        let denied = self.turn(followup).await;
        Box::pin(self.confirm_agents_pull()).await;
        let denied = denied?;
        let talk = &mut self.workspace.checkpoint.talk;
        (talk.answered, talk.owed) = (true, None);
        // A later answer tells only of what was mended.
        talk.last_words = match earlier.ends_with(&talk.last_words) {
            true => earlier,
            false => format!("{}\n\n{}", head(&earlier, EARLIER_WORDS), talk.last_words)
                .trim_start()
                .to_owned(),
        };
        self.workspace.write()?;
        Ok(denied)
    }

    /// An investigation needs no change, only tools that worked.
    fn investigated(&self) -> bool {
        need_not_change(&self.claim.task) && !self.live.state().tools.is_empty()
    }

    /// The conversation's first message.
    pub(super) fn opening(&self) -> Result<String> {
        if let Some(request) = &self.review_request {
            return Ok(request.clone());
        }
        let (task, prompts) = (&self.claim.task, &self.supervisor.prompts);
        let share = SUMMARIES / self.claim.dependencies.len().max(6);
        let dependencies = self.claim.dependencies.iter().map(|dependency| DependencyBrief {
            key: dependency.key.as_str(),
            title: &dependency.title,
            summary: head(&dependency.outcome.summary, share).into_owned(),
        });
        let servers = self.servers().into_iter();
        let phases = [Skippable::Plan, Skippable::Test, Skippable::Review];
        let skipped_phases: Vec<&str> =
            phases.into_iter().filter(|&phase| task.options.skips(phase)).map(Into::into).collect();
        let mut skills = vec!["plan", "code", "test", "review"];
        skills
            .retain(|name| !skipped_phases.contains(name) && task.options.other_agent().is_none());
        let briefing = Briefing {
            task: TaskBrief {
                key: task.key.as_str(),
                title: &task.title,
                description: &task.description,
                kind: task.kind.as_str(),
                priority: task.priority,
                tags: &task.tags,
            },
            attempt: self.live.number,
            branch: &self.workspace.checkpoint.branch,
            in_checkout: task.options.in_checkout(),
            has_steps: !task.options.steps.is_empty(),
            skills,
            skipped_phases,
            plan: prompts.plan(&task.key)?,
            verify: self.verify_command(),
            ports: self.ports,
            servers: servers
                .map(|s| Server { name: s.name, url: format!("http://localhost:{}", s.port) })
                .collect(),
            dependencies: dependencies.collect(),
            last_failure: self.claim.last_ended.as_ref().and_then(|ended| {
                Some(Failure {
                    cause: ended.error.as_deref()?,
                    saved_at: attempt_ref(&task.key, ended.attempt),
                })
            }),
            guidance: String::new(),
        };
        self.with_steps(prompts.opening(&task.kind, briefing)?)
    }
}

fn need_not_change(task: &Task) -> bool {
    task.kind.is_investigation() || task.options.in_checkout()
}

fn hindrance(denied: &BTreeSet<String>) -> String {
    let tools = Vec::from_iter(denied.iter().map(String::as_str));
    format!("the agent changed nothing, and was denied {}", tools.join(", "))
}

fn permission_block(denied: &BTreeSet<String>) -> Ending {
    let cause = format!(
        "{}\nAllow that in agent.allowed_tools in {}, or lift the rule in .claude/settings.json. \
         Files in .claude/ and .git/ are protected by Claude Code itself, and are for you to edit.",
        hindrance(denied),
        config::PATH
    );
    Ending::Blocked(BlockedReason::Permission, cause)
}
