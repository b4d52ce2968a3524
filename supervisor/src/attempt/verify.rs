//! Committing the work and proving it.

use sentra_shared::id::ObjectId;
use sentra_shared::state::Phase;
use sentra_shared::text::{head, one_line};
use sentra_shared::weakening;

use super::shell::Ran;
use super::{Ending, Work};
use crate::git::Snapshot;
use crate::store::Outcome;

const LONGEST_DIFF: u64 = 2 << 20;
const MOST_WARNINGS: usize = 20;

/// The work as it stands on the task's branch.
pub(super) struct Committed {
    pub commit: ObjectId,
    pub snapshot: Snapshot,
}

impl<'a> Work<'a> {
    pub(super) fn verify_command(&self) -> Option<&'a str> {
        let own = self.claim.task.options.verify.as_ref();
        own.or(self.supervisor.project.config.verify.as_ref())
            .map(String::as_str)
            .filter(|command| !command.trim().is_empty())
    }

    pub(super) async fn run_command(&mut self, command: &str) -> Result<Outcome, Ending> {
        self.live.enter(Phase::Code);
        self.shell("run", command).await?.require_success()?.job.ended().await;
        let committed = self.commit().await?;
        if let Some(failed) = self.verify().await? {
            self.workspace.worktree.restore(&committed.snapshot).await?;
            return Err(Ending::Failed(failed.failure()));
        }
        Ok(self.outcome(&committed))
    }

    pub(super) async fn commit(&mut self) -> Result<Committed, Ending> {
        self.live.may_go_on()?;
        let (task, workspace) = (&self.claim.task, &*self.workspace);
        workspace.worktree.mend()?;
        workspace.keep_stray_commits(&task.key).await?;
        let snapshot = workspace.snapshot().await?;
        let words = head(&workspace.checkpoint.talk.last_words, 4000);
        let paragraphs =
            [&one_line(&task.title, 200), words.trim(), &format!("Sentra-Task: {}", task.id())];
        let message =
            paragraphs.into_iter().filter(|text| !text.is_empty()).collect::<Vec<_>>().join("\n\n");
        let commit = workspace.commit(&snapshot, &message).await?;
        workspace.worktree.advance(&workspace.checkpoint.branch, &commit).await?;
        self.live
            .state()
            .files
            .extend(snapshot.changed.iter().map(|file| file.to_string_lossy().into_owned()));
        Ok(Committed { commit, snapshot })
    }

    /// Runs the check, if there is one, and returns it if it failed.
    pub(super) async fn verify(&mut self) -> Result<Option<Ran>, Ending> {
        let Some(command) = self.verify_command() else { return Ok(None) };
        self.live.enter(Phase::Test);
        let mut ran = self.shell("verify", command).await?;
        ran.job.ended().await;
        Ok(Some(ran).filter(|ran| !ran.exit.success()))
    }

    pub(super) fn outcome(&self, committed: &Committed) -> Outcome {
        let (talk, changed) = (&self.workspace.checkpoint.talk, &committed.snapshot.changed);
        Outcome {
            commit: committed.commit.clone(),
            verified_by: self.verify_command().map(str::to_owned),
            no_changes: changed.is_empty() && !talk.resolved_conflict,
            files_changed: changed.len(),
            summary: talk.last_words.clone(),
            warnings: Vec::new(),
        }
    }

    /// Signs that the agent weakened the tests that it started with.
    pub(super) async fn weakened_tests(
        &self,
        committed: &Committed,
    ) -> Result<Vec<String>, Ending> {
        let flags = [
            "diff-tree",
            "-p",
            "-U0",
            "-M",
            "--no-prefix",
            "--irreversible-delete",
            "--diff-filter=a",
        ];
        let range = [self.workspace.start().as_str(), committed.commit.as_str(), "--"];
        let diff = self
            .workspace
            .worktree
            .git
            .call(flags)
            .args(range)
            .at_most(LONGEST_DIFF)
            .text()
            .await?;
        let mut findings = weakening::findings(&diff, self.verify_command());
        findings.truncate(MOST_WARNINGS);
        Ok(findings)
    }
}
