//! The steps that prove the work: its commit, its check, its review, and the outcome that they add up to.

mod commit;
mod leftovers;
mod review;

pub(super) use commit::commit;
pub(super) use review::{read_verdict, review_request, verdict_schema};
use sentra_shared::attempt::{Committed, Event};
use sentra_shared::error::Result;
use sentra_shared::fault::Fault;
use sentra_shared::outcome::Outcome;
use sentra_shared::pipeline::StepRecord;
use sentra_shared::state::Phase;
use sentra_shared::text::one_line;
use sentra_shared::weakening;

use super::jobs::Jobs;
use super::{Attempt, Workspace};

const LONGEST_DIFF: u64 = 2 << 20;
const MOST_WARNINGS: usize = 20;

pub(super) fn check_command(attempt: Attempt<'_>) -> Option<&str> {
    let own = attempt.task().options.verify.as_deref();
    own.or(attempt.live.config.verify.as_deref()).filter(|command| !command.trim().is_empty())
}

/// Runs the check, if there is one.
pub(super) async fn check(jobs: &mut Jobs<'_>, work: Committed) -> Result<Event, Fault> {
    let log = &jobs.attempt.live.log;
    log.count_iteration();
    let Some(command) = check_command(jobs.attempt) else { return Ok(Event::Checked(work, None)) };
    log.enter(Phase::Test);
    let mut ran = jobs.shell("verify", command).await?;
    ran.job.ended().await;
    Ok(Event::Checked(work, (!ran.exit.success()).then(|| (ran.as_check(command), ran.failure()))))
}

/// The outcome of work that has passed its check.
pub(super) async fn accept(
    attempt: Attempt<'_>,
    workspace: &Workspace,
    work: Committed,
) -> Result<Outcome, Fault> {
    let (task, live, state) = (attempt.task(), attempt.live, &workspace.checkpoint.state);
    let failed_steps = state.records().iter().filter(|record| record.degrades());
    let mut warnings: Vec<_> = failed_steps.map(degradation).collect();
    let degraded = !warnings.is_empty()
        || task.delivered().is_some_and(|(_, earlier)| earlier.outcome.degraded);
    warnings.extend(work.warnings.iter().cloned());
    if task.needs_agent() {
        warnings.extend(weakened_tests(attempt, workspace, &work).await?);
    }
    warnings.extend(leftovers::keep(&live.repository, workspace.worktree.path(), &work.ignored)?);
    warnings.iter().for_each(|warning| live.log.warn(warning));
    Ok(Outcome {
        verified_by: check_command(attempt).map(str::to_owned),
        reviewed: state.approved.as_ref() == Some(&work.commit),
        commit: work.commit,
        no_changes: state.changed_nothing(work.files_changed),
        files_changed: work.files_changed,
        summary: state.last_words.clone(),
        warnings,
        pull_warnings: Vec::new(),
        merged: None,
        degraded,
        in_checkout: false,
        told: task.needs_agent().then_some(state.inbox.told),
    })
}

fn degradation(record: &StepRecord) -> String {
    let cause = one_line(record.said.lines().next().unwrap_or_default(), 200);
    format!("is degraded, since its optional step {} failed: {cause}", record.name)
}

/// Signs that the agent weakened the tests that it started with.
async fn weakened_tests(
    attempt: Attempt<'_>,
    workspace: &Workspace,
    work: &Committed,
) -> Result<Vec<String>> {
    let diff =
        workspace.worktree.git.changed_lines(workspace.start(), &work.commit, LONGEST_DIFF).await?;
    let findings = weakening::findings(&diff, check_command(attempt));
    Ok(findings.iter().take(MOST_WARNINGS).map(|finding| format!("the agent {finding}")).collect())
}
