//! Claude Code as an agent. `turn` has its conversations, and this file the skill that they start with.

use std::time::Duration;

use sentra_shared::state::Level;

use super::{Agent, Pending};
use crate::agent::{skill, skills_folder};
use crate::attempt::checkpoint::Stage;
use crate::attempt::shell::lost;
use crate::attempt::{Ending, Supervisor, Work};
use crate::document::suggest;
use crate::error::Context;
use crate::keeper::{Event, Exit};

const LISTING_PATIENCE: Duration = Duration::from_mins(1);

pub(super) struct ClaudeCode;

impl Agent for ClaudeCode {
    fn find<'a>(&'a self, supervisor: &'a Supervisor) -> Pending<'a, ()> {
        Box::pin(async { supervisor.client().await.map(drop) })
    }

    fn turn<'a>(
        &'a self,
        work: &'a mut Work<'_>,
        followup: Option<String>,
    ) -> Pending<'a, Vec<String>> {
        Box::pin(async {
            work.check_skills().await?;
            work.claude_turn(followup).await
        })
    }
}

impl Work<'_> {
    /// Makes a conversation's first message start the step's skill, or else the task's.
    pub(in crate::attempt) fn with_skill(&self, opening: String) -> String {
        let of_step = self.current_step().and_then(|step| step.skill.as_ref());
        match of_step.or(self.claim.task.options.skill.as_ref()) {
            Some(name) if self.review_request.is_none() => skill::invocation(name, &opening),
            _ => opening,
        }
    }

    /// Before the attempt's first call, fails unless the client has every skill of the task.
    async fn check_skills(&mut self) -> Result<(), Ending> {
        let options = &self.claim.task.options;
        if std::mem::replace(&mut self.has_checked_skills, true)
            || options.skills().next().is_none()
        {
            return Ok(());
        }
        if self.workspace.checkpoint.stage == Stage::SettingUp {
            // A conflict is resolved before setup, and the skill may be among these.
            self.copy_included_files().await?;
        }
        let Some(known) = self.list_skills().await? else {
            self.live
                .log(Level::Warn, "the client does not list its skills, so they are not checked");
            return Ok(());
        };
        let Some(missing) = options.skills().find(|name| !known.contains(name)) else {
            return Ok(());
        };
        let known: Vec<_> = known.iter().map(String::as_str).collect();
        Err(Ending::Hopeless(format!(
            "Claude Code has no skill or command /{missing} where the task runs\n{}\n\
             A worktree has the project's skills only if they are committed, or listed in `copy` in the config.",
            suggest::hint(missing, &known)
        )))
    }

    async fn list_skills(&mut self) -> Result<Option<Vec<String>>, Ending> {
        let (client, skills) = (self.supervisor.client().await?, self.folder.join("skills"));
        skills_folder(&skills, self.workspace.worktree.path())?;
        let mut spec = self.job("skills", &client.program, client.listing_arguments(&skills));
        let question = spec.journal.with_extension("json");
        std::fs::write(&question, skill::QUESTION).cannot("write", &question)?;
        (spec.stdin, spec.goes_first) = (Some(question), true);
        let mut job = self.spawn(spec).await?;
        let answer = async {
            loop {
                match job.next().await {
                    Event::Line(line) if let Some(names) = skill::listed(&line) => {
                        return Ok(Some(names));
                    }
                    Event::Line(_) => {}
                    Event::Exited(Exit::Lost) => return Err(lost()),
                    Event::Exited(_) => return Ok(None),
                }
            }
        };
        let names = tokio::select! {
            ending = self.live.stopped() => Err(ending),
            names = tokio::time::timeout(LISTING_PATIENCE, answer) => names.unwrap_or(Ok(None)),
        };
        job.ended().await;
        names
    }
}
