//! Where a new worktree begins: its commit, and the name of its branch.

use sentra_git::task_ref;
use sentra_input::config::{self, Deliver};
use sentra_os::log::OrLog;
use sentra_shared::attempt::{State, Unmerged};
use sentra_shared::error::{Error, Result};
use sentra_shared::fault::Fault;
use sentra_shared::id::ObjectId;
use sentra_shared::state::BlockedReason;
use sentra_shared::text::slug;
use sentra_store::{Dependency, Task};

use crate::attempt::deliver::merge_tip;
use crate::attempt::{Attempt, Live};

/// The base with the work of every dependency: a commit, and what is still to be merged into that.
pub(super) async fn starting_point(attempt: Attempt<'_>) -> Result<(ObjectId, State), Fault> {
    let Attempt { supervisor, claim, live } = attempt;
    let base = live.config.base.as_ref().unwrap_or(&claim.task.base);
    supervisor.refresh_base(live).await;
    let mut names = vec![base.clone()];
    for Dependency { branch, outcome, .. } in &claim.dependencies {
        names.extend([
            outcome.commit.0.clone(),
            format!("refs/heads/{}", branch.as_deref().unwrap_or_default()),
        ]);
    }
    // Fetching these may bring in the dependencies too.
    let merges = match live.config.deliver {
        Deliver::Merge => merge_tip(attempt).await?,
        _ => None,
    };
    let mut found = live.repository.commits(&names).await?.into_iter();
    let base = found.next().flatten().ok_or_else(|| missing_base(live, base))?;
    let mut unmerged: Vec<_> =
        merges.iter().map(|tip| Unmerged::new(&live.config.merge.branch, tip)).collect();
    let known = merges.unwrap_or_else(|| base.clone());
    for dependency in &claim.dependencies {
        let (verified, tip) = (found.next().flatten(), found.next().flatten());
        let commit = match (verified, tip) {
            _ if dependency.outcome.in_checkout => continue,
            // Commits that the user added to the branch, say to end a conflict, count too.
            (Some(verified), Some(tip))
                if live.repository.git.is_ancestor(&verified, &tip).await? =>
            {
                tip
            }
            (Some(verified), _) if live.repository.git.has_whole(&verified, &known).await? => {
                verified
            }
            _ if dependency.is_only_the_base => continue,
            _ => borrow(attempt, dependency, &known).await?,
        };
        unmerged.push(Unmerged::new(&dependency.key, &commit));
    }
    let all = std::iter::once(base.clone()).chain(unmerged.iter().map(|each| each.commit.clone()));
    let mut heads = live.repository.independent(all.collect()).await?.into_iter();
    let start = heads.next().unwrap_or(base);
    let of_head = |head: ObjectId| unmerged.iter().find(|each| each.commit == head).cloned();
    Ok((start, State { unmerged: heads.filter_map(of_head).collect(), ..State::default() }))
}

/// Only a person can mend that, so no time is spent on waiting.
pub(in crate::attempt) fn missing_base(live: &Live, base: &str) -> Fault {
    let cause = format!(
        "its base, {base}, is not in this repository\n\
         Bring it back, or set `base` in {}. Then `sentra retry {}` goes on.",
        config::PATH,
        live.key
    );
    Fault::blocked(BlockedReason::Interrupted, cause)
}

/// Fetches a dependency's work from the remote, or from another clone on this machine.
async fn borrow(
    attempt: Attempt<'_>,
    dependency: &Dependency,
    known: &ObjectId,
) -> Result<ObjectId, Fault> {
    let (store, live, commit) = (attempt.store(), attempt.live, &dependency.outcome.commit);
    let repository = &live.repository;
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
        repository.fetch_work(&source, &name).await.or_log("fetch a dependency's work");
        if repository.git.has_whole(commit, known).await? {
            return Ok(commit.clone());
        }
    }
    if let Some(remote) = &live.config.cluster.remote
        && let Some(warning) = repository.check_remote(remote).await?
    {
        return Err(attempt.remote_fault(Error::transient(warning)));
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
    Err(if live.config.cluster.remote.is_some() { missing.into() } else { Fault::mistake(missing) })
}

/// An attempt here may have made the branch, and died before it could say where it began.
pub(super) async fn retire_empty_branch(live: &Live, task: &Task, start: &ObjectId) -> Result<()> {
    let repository = &live.repository;
    let Some(name) = &task.branch else {
        let usual = format!("{}/{}", task.kind, branch_name(live, task));
        return repository.retire_branch(&usual, start).await;
    };
    match repository.git.commit_of(&format!("refs/heads/{name}")).await? {
        Some(tip) if repository.git.is_ancestor(&tip, start).await? => {
            repository.retire_branch(name, &tip).await
        }
        _ => Ok(()),
    }
}

fn branch_name(live: &Live, task: &Task) -> String {
    format!("{}-{}", task.key, slug(&live.title(task), 40)).trim_end_matches('-').to_owned()
}

pub(super) async fn free_branch(live: &Live, task: &Task, start: &ObjectId) -> Result<String> {
    let (repository, name) = (&live.repository, branch_name(live, task));
    if let Some(record) = &task.pull
        && repository.create_branch(&record.branch, start).await?
    {
        return Ok(record.branch.clone());
    }
    // A branch that is named like the type, such as `test`, rules out every name below it.
    let forms = [format!("{}/{name}", task.kind), format!("{}-{name}", task.kind)];
    if repository.create_branch(&forms[0], start).await? {
        return Ok(forms[0].clone());
    }
    let in_the_way = repository.git.commit_of(&format!("refs/heads/{}", task.kind)).await?;
    let form = &forms[usize::from(in_the_way.is_some())];
    let numbered = (2..20).map(|number| format!("{form}-{number}"));
    for name in std::iter::once(form.clone()).chain(numbered) {
        if repository.create_branch(&name, start).await? {
            return Ok(name);
        }
    }
    let last_resort = format!("sentra-{:.8}-{name}", uuid::Uuid::new_v4().to_string());
    match repository.create_branch(&last_resort, start).await? {
        true => Ok(last_resort),
        false => Err(Error::failed(format!("git refuses to make the branch {last_resort}"))),
    }
}
