//! `clean`. It removes worktrees and journals, and never a branch or a saved attempt.

use std::fs;
use std::path::Path;
use std::time::Duration;

use sentra_engine::attempt::make_room;
use sentra_engine::project::{Checkout, Project};
use sentra_engine::run::sweep::{self, Removal};
use sentra_git::{Repository, remove_tree};
use sentra_os::log::OrLog;
use sentra_os::sys::resources::free_disk_bytes;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::text::{count, list};
use sentra_store::Task;

use super::args::Clean;
use crate::terminal;

pub async fn clean(args: Clean) -> Result<()> {
    let checkout = Checkout::here().await?;
    if !args.dry_run {
        free_a_full_disk(&checkout.repository, &args).await;
    }
    let mut project = checkout.open().await?;
    project.repository.learn_identity().await?;
    let verb = if args.dry_run { "Would remove" } else { "Removed" };
    let (mut removed, mut set_aside, mut kept) = (Vec::new(), Vec::new(), 0);
    let say = if args.format.json { terminal::note } else { terminal::out };
    for task in sweep::ended_with_worktree(&project).await? {
        if age(&project, &task).await? < args.older_than {
            continue;
        }
        match remove(&project, &task, args.dry_run).await {
            Ok(None) => {}
            Ok(Some(detail)) => {
                say(format!("{verb} the worktree of {}{detail}", task.key));
                removed.push(task.key);
            }
            Err(error) => {
                kept += 1;
                terminal::note(format!("Kept the worktree of {}: {error}", task.key));
            }
        }
    }
    // An attempt that starts may be moving files through there, or taking up a checkout's notes.
    let alone = project.repository.lock_removals(true).await?;
    for entry in project.repository.set_aside_folder().read_dir().into_iter().flatten().flatten() {
        if is_old(&entry.path(), &args) {
            say(format!("{verb} {}", entry.path().display()));
            set_aside.push(entry.path().to_string_lossy().into_owned());
            if !args.dry_run {
                remove_tree(&entry.path()).cannot("remove", &entry.path())?;
            }
        }
    }
    if !args.dry_run {
        remove_checkout_notes(&project).await?;
        project.repository.remove_spares().await;
        project.repository.release_held().await;
    }
    drop(alone);
    let journals = remove_journals(&project, &args).await?;
    if args.format.json {
        terminal::json(
            &serde_json::json!({ "worktrees": removed, "set_aside": set_aside, "journals": journals, "dry_run": args.dry_run }),
        );
    }
    say(format!(
        "{verb} {} and the journals of {}.",
        count(removed.len(), "worktree"),
        count(journals, "attempt")
    ));
    match kept {
        0 => Ok(()),
        _ => Err(Error::failed(format!("{} could not be removed safely", count(kept, "worktree")))
            .hint("Take what you need, then use `git worktree remove --force`.")),
    }
}

/// Saving a worktree takes space, and so does the embedded Postgres.
async fn free_a_full_disk(repository: &Repository, args: &Clean) {
    const NEEDED: u64 = 50_000_000;
    if free_disk_bytes(&repository.worktrees()).is_some_and(|free| free < NEEDED) {
        let _alone = repository.lock_removals(true).await.or_log("lock the worktrees");
        repository.remove_spares().await;
        for place in make_room(repository, args.older_than).await {
            terminal::note(format!(
                "The disk is full, so the ignored files of {} go first.",
                place.display()
            ));
        }
    }
}

async fn age(project: &Project, task: &Task) -> Result<Duration> {
    let (now, last) = (project.store.now().await?, project.store.history(&task.key).await?.pop());
    Ok((now - last.map_or(task.created_at, |change| change.timestamp)).to_std().unwrap_or_default())
}

/// Returns what there is to say about the files that go with it. `None` if it has been retried meanwhile.
async fn remove(project: &Project, task: &Task, dry_run: bool) -> Result<Option<String>> {
    let place = project.repository.worktree_path(&task.key);
    let worktree =
        project.repository.worktree(&place).ok_or_else(|| Error::failed("git does not know it"))?;
    let mut detail = String::new();
    let ignored = if worktree.has_files() { worktree.ignored_files().await? } else { Vec::new() };
    if !ignored.is_empty() {
        detail += &format!(
            ", with its ignored files: {}",
            list(&ignored.iter().map(|file| file.display().to_string()).collect::<Vec<_>>())
        );
    }
    if !dry_run {
        let Removal::Done(saved) = sweep::remove_worktree(project, task).await? else {
            return Ok(None);
        };
        detail.extend(saved.map(|saved| format!("; what was new in it is at {saved}")));
    }
    Ok(Some(detail))
}

/// Those of a task that was interrupted in the checkout, and then cancelled or skipped.
async fn remove_checkout_notes(project: &Project) -> Result<()> {
    for task in sweep::ended_among(project, project.repository.checkout_keys()).await? {
        project.repository.checkout_for(&task.key).remove_notes()?;
    }
    Ok(())
}

async fn remove_journals(project: &Project, args: &Clean) -> Result<usize> {
    sweep::reconcile_ended(project).await?;
    let old: Vec<_> = sweep::ended_journals(project)
        .await?
        .into_iter()
        .filter(|folder| is_old(folder, args))
        .collect();
    for folder in old.iter().filter(|_| !args.dry_run) {
        fs::remove_dir_all(folder).cannot("remove", folder)?;
    }
    Ok(old.len())
}

fn is_old(path: &Path, args: &Clean) -> bool {
    let age = path
        .symlink_metadata()
        .and_then(|found| found.modified())
        .ok()
        .and_then(|time| time.elapsed().ok());
    age.unwrap_or_default() >= args.older_than
}
