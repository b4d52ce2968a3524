//! Where a new worktree begins: its commit, and the name of its branch.

use sentra_shared::id::ObjectId;
use sentra_shared::text::slug;

use super::checkpoint::{Talk, Unmerged};
use super::{Ending, Live, Supervisor};
use crate::config::{self, Deliver};
use crate::error::{Error, Result};
use crate::store::{Claim, Dependency, Task};

pub(super) struct Beginning {
    pub start: ObjectId,
    /// What is needed, and `start` does not contain.
    pub unmerged: Vec<Unmerged>,
    pub talk: Talk,
}

/// The base, with the work of every dependency.
pub(super) async fn starting_point(
    supervisor: &Supervisor,
    claim: &Claim,
    live: &Live,
) -> Result<Beginning, Ending> {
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
        Deliver::Merge => super::merging::tip(live, claim).await?,
        _ => None,
    };
    let mut found = live.repository.commits(&names).await?.into_iter();
    let base = found.next().flatten().ok_or_else(|| {
        Error::failed(format!("its base, {base}, is not in this repository"))
            .hint(format!("Bring it back, or set `base` in {}.", config::PATH))
    })?;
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
            _ => {
                super::sharing::borrow(supervisor, live, claim.interruptions, dependency, &known)
                    .await?
            }
        };
        unmerged.push(Unmerged::new(&dependency.key, &commit));
    }
    let all = std::iter::once(base.clone()).chain(unmerged.iter().map(|each| each.commit.clone()));
    let mut heads = live.repository.independent(all.collect()).await?.into_iter();
    let start = heads.next().unwrap_or(base);
    let of_head = |head: ObjectId| unmerged.iter().find(|each| each.commit == head).cloned();
    Ok(Beginning { start, unmerged: heads.filter_map(of_head).collect(), talk: Talk::default() })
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
    if let Some(proposal) = &task.pull
        && repository.create_branch(&proposal.branch, start).await?
    {
        return Ok(proposal.branch.clone());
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
    repository.git.call(["branch", "--no-track", &last_resort, start.as_str()]).run().await?;
    Ok(last_resort)
}
