//! Who does an agent's task: Claude Code, or any other program that the config names.

mod claude;
mod other;

use std::pin::Pin;

use super::{Ending, Live, Supervisor, Work};
use crate::agent::prompt::Followup;
use crate::store::Task;

type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T, Ending>> + Send + 'a>>;

/// The rest of an attempt is the same for every agent: its worktree, commits, checks and delivery.
trait Agent: Sync {
    /// Fails if it cannot work on this machine. This comes before the worktree is made.
    fn find<'a>(&'a self, supervisor: &'a Supervisor) -> Pending<'a, ()>;

    /// Lets it work until it stops, and notes its last words. It gets the task unless it remembers
    /// that, and then `followup`. Returns the tools that it was denied.
    fn turn<'a>(
        &'a self,
        work: &'a mut Work<'_>,
        followup: Option<String>,
    ) -> Pending<'a, Vec<String>>;
}

fn author<'a>(live: &'a Live, task: &Task) -> Result<&'a dyn Agent, Ending> {
    Ok(match task.options.other_agent() {
        Some(name) => live.config.agents.get(name).map_err(Ending::hopeless)?,
        None => &claude::ClaudeCode,
    })
}

/// Finds the task's agent and its reviewer.
pub(super) async fn find(supervisor: &Supervisor, live: &Live, task: &Task) -> Result<(), Ending> {
    author(live, task)?.find(supervisor).await?;
    if live.config.needs_claude(&task.options) {
        claude::ClaudeCode.find(supervisor).await?;
    }
    Ok(())
}

impl Work<'_> {
    /// Sends a message and waits for the agent to stop. Returns the tools that it was denied.
    pub(super) async fn turn(
        &mut self,
        followup: Option<Followup<'_>>,
    ) -> Result<Vec<String>, Ending> {
        let followup =
            followup.map(|followup| self.supervisor.prompts.followup(&followup)).transpose()?;
        let agent: &dyn Agent = match self.review_request {
            Some(_) => &claude::ClaudeCode,
            None => author(self.live, &self.claim.task)?,
        };
        agent.turn(self, followup).await
    }

    /// The step's choice, else the task's, its type's or the agent's own. From the first retry on,
    /// escalation wins, and the flag says so.
    pub(super) fn choose_model<'m>(
        &'m self,
        usual: &'m Option<String>,
        stronger: &'m Option<String>,
    ) -> Option<(&'m str, bool)> {
        let task = &self.claim.task;
        let kind = self.config().types.get(&task.kind);
        let usual = [
            self.current_step().map_or(&None, |step| &step.model),
            &task.options.model,
            kind.map_or(&None, |kind| &kind.model),
            usual,
        ];
        let stronger = [
            &task.options.escalation_model,
            kind.map_or(&None, |kind| &kind.escalation_model),
            stronger,
        ];
        let stronger =
            stronger.into_iter().find_map(Option::as_deref).filter(|_| task.retry_count > 0);
        Some((stronger.or(usual.into_iter().find_map(Option::as_deref))?, stronger.is_some()))
    }
}
