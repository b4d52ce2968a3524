//! Passing work between machines through `cluster.remote`.

use sentra_shared::id::ObjectId;
use sentra_shared::state::Level;
use sentra_shared::throttle::backoff;

use super::{Ending, Live, Supervisor, Work, attempt_ref};
use crate::error::{Error, Kind, Result};
use crate::git::{Merge, Published, task_ref};
use crate::store::Dependency;

impl Work<'_> {
    /// Puts the verified commit on the remote, if there is one.
    pub(super) async fn publish(&mut self, commit: &ObjectId) -> Result<(), Ending> {
        let (live, task) = (self.live, self.claim.task.id());
        let Some(remote) = &live.config.cluster.remote else { return Ok(()) };
        live.act(&format!("pushing to {remote}"));
        loop {
            let branch = self.workspace.checkpoint.branch.clone();
            match live.repository.publish(remote, &task, &branch, commit).await {
                Ok(Published::Done) => return Ok(()),
                Ok(Published::NameTaken) => {}
                Err(error) => return Err(later_or_failed(live, self.claim.interruptions, error)),
            }
            self.rename_branch(commit).await?;
        }
    }

    /// Moves the work to a name that nobody else has.
    pub(super) async fn rename_branch(&mut self, commit: &ObjectId) -> Result<(), Ending> {
        let taken = self.workspace.checkpoint.branch.clone();
        let free = format!("{taken}-{:.7}", uuid::Uuid::new_v4().to_string());
        self.supervisor.note_branch(self.live, &free, self.workspace.start()).await?;
        self.workspace.worktree.advance(&free, commit).await?;
        self.workspace.checkpoint.branch = free;
        self.workspace.write()?;
        Ok(self.live.repository.retire_branch(&taken, commit).await?)
    }

    /// Fetches what earlier attempts saved elsewhere. An interrupted agent's files are brought in.
    pub(super) async fn take_up_saved_work(&mut self) -> Result<()> {
        let (live, claim) = (self.live, self.claim);
        let Some(remote) = &live.config.cluster.remote else { return Ok(()) };
        let elsewhere = |attempt: &&crate::store::Attempt| {
            attempt.machine != self.supervisor.project.store.machine()
        };
        for attempt in
            [&claim.last_ended, &claim.last_saved].into_iter().flatten().filter(elsewhere)
        {
            let name = attempt_ref(&live.key, attempt.attempt);
            if live.repository.fetch_work(remote, &format!("{name}:{name}")).await.is_err() {
                live.log(
                    Level::Warn,
                    format!("attempt {} is kept only on {}", attempt.attempt, attempt.machine),
                );
            }
        }
        let workspace = &mut *self.workspace;
        let is_wanted = claim.task.needs_agent()
            && claim.task.options.steps.is_empty()
            && !workspace.checkpoint.talk.asked;
        let Some(saved) = claim.last_saved.as_ref().filter(|_| is_wanted) else { return Ok(()) };
        let Some(commit) =
            live.repository.git.commit_of(&attempt_ref(&live.key, saved.attempt)).await?
        else {
            return Ok(());
        };
        match workspace
            .worktree
            .merge(&commit, &format!("Go on from attempt {}", saved.attempt))
            .await
        {
            Ok(Merge::Clean) => {
                live.log(
                    Level::Info,
                    format!(
                        "going on from the files of attempt {} on {}",
                        saved.attempt, saved.machine
                    ),
                );
                workspace.checkpoint.talk.asked = true;
                workspace.write()
            }
            Ok(Merge::Conflicts(_)) => {
                workspace.worktree.git.call(["merge", "--abort"]).run().await.map(drop)
            }
            // Starting afresh is always possible, and the saved work stays where it is.
            Err(_) => Ok(()),
        }
    }
}

/// A remote that is away is no fault of the task's.
pub(super) fn later_or_failed(live: &Live, interruptions: u32, error: Error) -> Ending {
    match error.kind {
        Kind::Passing => Ending::Interrupted {
            cause: error.message,
            wait: backoff(live.config.retry.delay, interruptions),
        },
        _ => error.into(),
    }
}

/// Fetches a dependency's work from the remote, or from another clone on this machine.
pub(super) async fn borrow(
    supervisor: &Supervisor,
    live: &Live,
    interruptions: u32,
    dependency: &Dependency,
    known: &ObjectId,
) -> Result<ObjectId, Ending> {
    let (store, repository, commit) =
        (&supervisor.project.store, &live.repository, &dependency.outcome.commit);
    let remote = live
        .config
        .cluster
        .remote
        .iter()
        .map(|remote| (remote.clone(), task_ref(&store.project().task(&dependency.key))));
    let clones = store
        .persist(|| store.local_clones())
        .await?
        .into_iter()
        .map(|clone| (clone, commit.0.clone()));
    for (source, name) in remote.chain(clones).collect::<Vec<_>>() {
        // Two fetches of one commit can get in each other's way, so only the result counts.
        let _ = repository.fetch_work(&source, &name).await;
        if repository.git.has_whole(commit, known).await? {
            return Ok(commit.clone());
        }
    }
    if let Some(remote) = &live.config.cluster.remote
        && let Some(warning) = repository.check_remote(remote).await?
    {
        return Err(later_or_failed(
            live,
            interruptions,
            Error::passing(warning.trim_start_matches("warning: ")),
        ));
    }
    let missing = Error::failed(format!(
        "the work of {} ({:.12}) is not in this repository",
        dependency.key, commit.0
    ));
    let missing = missing.hint(format!(
        "If another clone has its branch, fetch that. If the base has its changes, as after a squash merge, \
         `sentra retry {0}`, and leave it out with `sentra edit {0} --after OTHERS`.",
        live.key
    ));
    // With a remote, its machine may yet push it.
    Err(if live.config.cluster.remote.is_some() {
        missing.into()
    } else {
        Ending::hopeless(missing)
    })
}
