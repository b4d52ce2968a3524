//! Merging a task's work onto one commit, and checking the result.

use sentra_git::Merge;
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::outcome::{Merged, Outcome};
use sentra_shared::state::Phase;
use sentra_shared::text::list;

use super::integration;
use super::position::Position;
use crate::attempt::jobs::{Jobs, Ran};
use crate::attempt::live::Deadline;
use crate::attempt::prepare::{Servers, set_up_again};
use crate::attempt::{Attempt, Workspace};

pub struct Trial {
    pub onto: ObjectId,
    pub result: Result<Merged, Obstacle>,
}

/// Why a merge does not pass.
pub enum Obstacle {
    Conflict(Vec<String>),
    /// The command, and how it failed. It may be a setup command.
    Check(String, Box<Ran>),
    /// A check hung, or a server did not start. The work of a task ahead may have caused that.
    NoVerdict(String),
}

impl Obstacle {
    pub fn cause(&self, branch: &str) -> String {
        match self {
            Self::Conflict(files) => format!("its work conflicts with {branch} in {}", list(files)),
            Self::Check(_, ran) => format!("merged with {branch}, {}", ran.failure()),
            Self::NoVerdict(cause) => format!("merged with {branch}, {cause}"),
        }
    }
}

/// `None` if the queue changed meanwhile, so that the answer no longer matters.
pub(super) async fn try_on(
    workspace: &mut Workspace,
    jobs: &mut Jobs<'_>,
    servers: &mut Servers,
    onto: &ObjectId,
    outcome: &Outcome,
    position: &mut Position<'_>,
) -> Result<Option<Trial>, Fault> {
    let (attempt, live, store) = (jobs.attempt, jobs.attempt.live, jobs.attempt.store());
    live.log.act(&format!("merging into {}", live.config.merge.branch));
    let result = match build(attempt, workspace, onto, outcome).await? {
        Err(conflict) => Err(conflict),
        Ok(candidate) => {
            if let Err(error) = integration(live).offer(&attempt.task().id(), &candidate).await {
                live.log.warn(format!("{error}; so other machines wait for this merge"));
            }
            store.persist(|| store.offer(live.id, Some(&candidate))).await?;
            jobs.deadline = Some(Deadline::after(attempt.time_limit()));
            let checked = check(workspace, jobs, servers, onto, candidate, outcome, position).await;
            jobs.deadline = None;
            match checked {
                Ok(Some(result)) => result,
                Ok(None) => return Ok(None),
                Err(fault) if fault.is_tasks() => Err(Obstacle::NoVerdict(fault.cause)),
                Err(fault) => return Err(fault),
            }
        }
    };
    if result.is_err() {
        store.persist(|| store.offer(live.id, None)).await?;
    }
    Ok(Some(Trial { onto: onto.clone(), result }))
}

/// Leaves the merge checked out. `onto` is its first parent.
async fn build(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    onto: &ObjectId,
    outcome: &Outcome,
) -> Result<Result<ObjectId, Obstacle>, Fault> {
    workspace.leave_branch(&outcome.commit).await?;
    let (task, worktree) = (attempt.task(), &workspace.worktree);
    // This way round, only the files that others changed are written, so builds stay warm.
    if let Merge::Conflicts(files) = worktree.merge(onto, "Try the merge").await? {
        worktree.abort_merge().await?;
        let names = files.iter().map(|file| file.to_string_lossy().into_owned());
        return Ok(Err(Obstacle::Conflict(names.collect())));
    }
    let message =
        format!("Merge {}: {}\n\nSentra-Task: {}", task.key, attempt.live.title(task), task.id());
    let candidate =
        worktree.git.commit_tree("HEAD^{tree}", &[onto, &outcome.commit], &message).await?;
    worktree.detach(&candidate).await?;
    Ok(Ok(candidate))
}

async fn check(
    workspace: &Workspace,
    jobs: &mut Jobs<'_>,
    servers: &mut Servers,
    onto: &ObjectId,
    candidate: ObjectId,
    outcome: &Outcome,
    position: &mut Position<'_>,
) -> Result<Option<Result<Merged, Obstacle>>, Fault> {
    let (live, checks) = (jobs.attempt.live, checks(jobs.attempt));
    let news = workspace.worktree.changed_files(&outcome.commit, &candidate).await?;
    let passed_on_these_files = outcome.verified_by.as_deref().filter(|_| news.is_empty());
    let open: Vec<_> =
        checks.iter().filter(|&&check| Some(check) != passed_on_these_files).collect();
    if !open.is_empty() {
        live.log.enter(Phase::Test);
        if let Some((command, ran)) = set_up_again(workspace, jobs, servers, &news).await? {
            return Ok(Some(Err(Obstacle::Check(command, ran.into()))));
        }
    }
    for &command in open {
        let overtaken = position.overtaken(onto);
        let Some(mut ran) = jobs.shell_until("merge-verify", command, overtaken).await? else {
            return Ok(None);
        };
        ran.job.ended().await;
        if !ran.exit.success() {
            return Ok(Some(Err(Obstacle::Check(command.to_owned(), ran.into()))));
        }
    }
    let checks = checks.into_iter().map(str::to_owned).collect();
    Ok(Some(Ok(Merged { branch: live.config.merge.branch.clone(), commit: candidate, checks })))
}

/// The task's own check, and the config's.
fn checks(attempt: Attempt<'_>) -> Vec<&str> {
    let both = [&attempt.task().options.verify, &attempt.live.config.verify];
    let mut checks: Vec<_> = both.into_iter().filter_map(Option::as_deref).collect();
    checks.retain(|check| !check.trim().is_empty());
    checks.dedup();
    checks
}
