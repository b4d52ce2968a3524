//! What a pipeline's steps do to the worktree besides their work, and telling others how far they are.

use sentra_git::HeldFiles;
use sentra_shared::attempt::{Event, State, StepEntry};
use sentra_shared::error::Result;
use sentra_shared::fault::Fault;
use sentra_shared::pipeline::{Progress, StepRecord};
use sentra_shared::state::Level;
use serde_json::json;

use crate::attempt::checkpoint::BeforeStep;
use crate::attempt::{Attempt, Live, Workspace};

pub(in crate::attempt) async fn begin_step(
    live: &Live,
    workspace: &mut Workspace,
    entry: StepEntry,
) -> Result<Event, Fault> {
    live.may_go_on()?;
    // An attempt may have died just after it committed the step.
    workspace.undo_check().await?;
    let worktree = &workspace.worktree;
    match entry {
        StepEntry::First if !worktree.is_checkout() => {
            let (files, commit) = tokio::try_join!(worktree.fingerprint(), worktree.head())?;
            worktree.hold(HeldFiles::BeforeStep, &files, &commit).await?;
            workspace.checkpoint.before_step = Some(BeforeStep { files, commit });
        }
        StepEntry::First | StepEntry::Continued => {}
        StepEntry::Repeated => undo_step(live, workspace).await?,
    }
    Ok(Event::PipelineStepBegan)
}

/// Puts the files and the branch back as the step found them, once its work is saved.
pub(in crate::attempt) async fn undo_step(live: &Live, workspace: &mut Workspace) -> Result<()> {
    let Some(before) = workspace.checkpoint.before_step.clone() else { return Ok(()) };
    let (saved, _) = workspace.save(&live.key).await?;
    live.log.info(format!("the step is undone, and its work is kept at {saved}"));
    workspace.worktree.advance(&workspace.checkpoint.branch, &before.commit).await?;
    workspace.worktree.restore(&before.files).await?;
    workspace.worktree.populate_submodules().await
}

/// Logs what has changed since `before`, and notes it in Postgres, for `show` and the next worktree.
pub(in crate::attempt) async fn publish_progress(
    attempt: Attempt<'_>,
    before: Option<Progress>,
    state: &State,
) -> Result<()> {
    if before == state.pipeline {
        return Ok(());
    }
    let Attempt { supervisor, live, .. } = attempt;
    let (before, standing) =
        (before.unwrap_or_default(), |step: &StepRecord| (step.attempt, step.status));
    for (place, step) in state.records().iter().enumerate() {
        if step.attempt == live.number
            && before.steps.get(place).map(standing) != Some(standing(step))
        {
            let line = format!("step {}: {}", step.name, step.status);
            live.log.write(Level::Info, line, json!({ "step": step.name }), None);
        }
    }
    let (store, figures) = (attempt.store(), json!({ "pipeline": state.pipeline }));
    store.persist(|| store.note_figures(supervisor.id, live.id, &figures)).await
}
