//! `land`: the one command that changes the user's own branch.

use std::collections::BTreeSet;

use sentra_engine::project::Checkout;
use sentra_git::{Landed, Landing, Repository};
use sentra_shared::error::{Error, Result};
use sentra_shared::id::ObjectId;
use sentra_shared::text::{count, list};

use crate::terminal;

pub async fn land(ff_only: bool) -> Result<()> {
    let Checkout { mut repository, config, .. } = Checkout::here().await?;
    repository.learn_identity().await?;
    let (integration, git) =
        (sentra_engine::project::integration(&repository, &config), &repository.git);
    let source = integration.branch;
    let tip = integration.tip().await?.ok_or_else(|| {
        Error::input(format!("nothing has been merged into {source} yet"))
            .hint("Tasks go there when they run with `--deliver merge`. One that has its own branch needs `git merge`.")
    })?;
    let checked_out = repository.checked_out().await?;
    let target = checked_out.strip_prefix("refs/heads/").ok_or_else(|| {
        Error::input("no branch is checked out")
            .hint("Switch to the branch that should get the work.")
    })?;
    let (tip, head) = (tip.commit, git.head().await?);
    if target == source {
        terminal::note(
            "This is the merge queue's own branch. Switch to yours, and land there too.",
        );
    }
    if git.is_ancestor(&tip, &head).await? {
        terminal::out(format!("{target} already has all of {source}."));
        return Ok(());
    }
    let rewritten = repository.rewritten_out(&checked_out, &tip).await?;
    if let Some((newest, _)) = rewritten.first() {
        let files = rewritten.iter().flat_map(|(_, files)| files);
        let files: BTreeSet<_> = files.map(|file| file.display().to_string()).collect();
        return Err(Error::input(format!(
            "{source} was built on {} that you have since rewritten or taken out of {target}, so landing would bring back the old {}",
            count(rewritten.len(), "commit"),
            list(&Vec::from_iter(files))
        ))
        .hint(format!(
            "Nothing changed. To leave that out, run `git rebase --onto {target} {:.12} {source}`, switch back, and land again. To take it, use `git merge {:.12}`.",
            newest.0, tip.0
        )));
    }
    let tasks = count(repository.count_merged_tasks(&head, &tip).await?, "task");
    if git.is_ancestor(&head, &tip).await? {
        merge(&repository, &tip, Landing::FastForward).await?;
        terminal::out(format!("Fast-forwarded {target} to {:.12}, with {tasks}.", tip.0));
    } else if ff_only {
        return Err(Error::input(format!("{target} has commits that {source} lacks"))
            .hint("`sentra land` with no flag merges the two."));
    } else {
        // Undoing a conflict could take uncommitted changes with it.
        if repository.has_uncommitted_edits().await? {
            return Err(Error::input(format!(
                "{target} needs a merge, and has uncommitted changes"
            ))
            .hint("Commit or stash them, and try again."));
        }
        merge(&repository, &tip, Landing::Merge { message: &format!("Merge {source}") }).await?;
        terminal::out(format!(
            "Merged {tasks} into {target}. It had commits of its own, and no check has run on the two together."
        ));
    }
    integration.sync().await.map(drop)
}

async fn merge(repository: &Repository, commit: &ObjectId, landing: Landing<'_>) -> Result<()> {
    match repository.land(commit, landing).await? {
        Landed::Done => Ok(()),
        Landed::MergeUnderWay => {
            Err(Error::input("a merge is under way here").hint("Commit or abort it first."))
        }
        Landed::Refused(reason) => {
            Err(Error::input(format!("git refuses the merge, so nothing changed: {reason}")))
        }
        Landed::Conflicts(files) => {
            let files: Vec<_> = files.iter().map(|file| file.display().to_string()).collect();
            Err(Error::failed(format!(
                "the merge conflicts in {}, so nothing changed",
                list(&files)
            ))
            .hint(format!("Resolve it yourself, with `git merge {:.12}`.", commit.0)))
        }
    }
}
