//! `land`: the one command that changes the user's own branch.

use sentra_shared::id::ObjectId;
use sentra_shared::text::{count, list};

use crate::error::{Error, Result};
use crate::git::{Integration, Repository};
use crate::project::Checkout;
use crate::show;

pub async fn land(ff_only: bool) -> Result<()> {
    let Checkout { mut repository, config } = Checkout::here().await?;
    repository.learn_identity().await?;
    let (integration, git) = (Integration::of(&repository, &config), &repository.git);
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
    let (tip, head) = (tip.commit, git.call(["rev-parse", "HEAD"]).object().await?);
    if target == source {
        show::note("This is the merge queue's own branch. Switch to yours, and land there too.");
    }
    if git.is_ancestor(&tip, &head).await? {
        show::out(format!("{target} already has all of {source}."));
        return Ok(());
    }
    let merges = ["rev-list", "--count", "--first-parent", "--grep=^Sentra-Task: "];
    let tasks = git.call(merges).args([&format!("{}..{}", head.0, tip.0), "--"]).text().await?;
    let tasks = count(tasks.parse().unwrap_or(0), "task");
    if git.is_ancestor(&head, &tip).await? {
        merge(&repository, &tip, &["--ff-only"]).await?;
        show::out(format!("Fast-forwarded {target} to {:.12}, with {tasks}.", tip.0));
    } else if ff_only {
        return Err(Error::input(format!("{target} has commits that {source} lacks"))
            .hint("`sentra land` with no flag merges the two."));
    } else {
        // Undoing a conflict could take uncommitted changes with it.
        if !git.call(["status", "--porcelain", "--untracked-files=no"]).run().await?.is_empty() {
            return Err(Error::input(format!(
                "{target} needs a merge, and has uncommitted changes"
            ))
            .hint("Commit or stash them, and try again."));
        }
        merge(&repository, &tip, &["--no-ff", "-m", &format!("Merge {source}")]).await?;
        show::out(format!(
            "Merged {tasks} into {target}. It had commits of its own, and no check has run on the two together."
        ));
    }
    integration.sync().await.map(drop)
}

async fn merge(repository: &Repository, commit: &ObjectId, how: &[&str]) -> Result<()> {
    let git = &repository.git;
    if git.commit_of("MERGE_HEAD").await?.is_some() {
        return Err(Error::input("a merge is under way here").hint("Commit or abort it first."));
    }
    let plainly =
        ["merge", "--quiet", "--commit", "--no-squash", "--no-edit", "--no-overwrite-ignore"];
    let merged = git.call(plainly).args(how).arg(commit.as_str()).output().await?;
    if merged.success {
        return Ok(());
    }
    if git.commit_of("MERGE_HEAD").await?.is_none() {
        return Err(Error::input(format!(
            "git refuses the merge, so nothing changed: {}",
            merged.stderr
        )));
    }
    let files =
        git.call(["diff-files", "-z", "--name-only", "--diff-filter=U"]).listed_paths().await?;
    git.call(["merge", "--abort"]).run().await?;
    let files: Vec<_> = files.iter().map(|file| file.display().to_string()).collect();
    Err(Error::failed(format!("the merge conflicts in {}, so nothing changed", list(&files)))
        .hint(format!("Resolve it yourself, with `git merge {:.12}`.", commit.0)))
}
