//! Following open pull requests: their merges, their bases, and the feedback on them.

use std::collections::HashMap;
use std::sync::Arc;

use sentra_shared::text::{count, head, printable};
use sentra_store::{Feedback, PullRecord, Task};
use serde_json::json;

use super::Rounds;
use crate::attempt::Supervisor;
use crate::github::{
    Answer, GitHub, Pull, PullState, Remark, Stack, Unread, Writers, describe, is_dead_end,
    is_stranded, markdown,
};

/// More wait for the next revision.
const MOST_REMARKS: usize = 30;
const LONGEST_REMARK: usize = 16_000;

impl Rounds {
    pub(super) async fn follow_pulls(&mut self, reads_feedback: bool) -> Answer<()> {
        let supervisor = Arc::clone(&self.supervisor);
        let store = &supervisor.project.store;
        let mut tasks = store.once(store.with_unmerged_pulls()).await?;
        for task in tasks.extract_if(.., |task| !task.damage.is_empty()) {
            self.complain(task.require_sound().map_err(Into::into));
        }
        if !tasks.iter().any(|task| task.pull.as_ref().is_some_and(PullRecord::is_open)) {
            return Ok(());
        }
        let github = supervisor.github().await?;
        let open: HashMap<_, _> =
            github.open_pulls().await?.into_iter().map(|pull| (pull.number, pull)).collect();
        let listed = |task: &Task| open.get(&task.pull.as_ref()?.number?);
        // Every end is noted first, since it decides the base of those stacked on it.
        for task in &tasks {
            let noted = note_state(&supervisor, github, task, listed(task).is_some()).await;
            self.go_on_after(task, noted)?;
        }
        tasks.retain(|task| task.outcome.is_some() && task.has_ended());
        let mut writers = reads_feedback.then(Writers::default);
        for task in &tasks {
            if let Some(pull) = listed(task) {
                let mut unread = Unread::default();
                let followed =
                    follow(&supervisor, github, task, pull, writers.as_mut(), &mut unread).await;
                unread.0.into_iter().for_each(|refusal| self.complain(Err(refusal)));
                self.go_on_after(task, followed)?;
            }
        }
        Ok(())
    }
}

async fn note_state(
    supervisor: &Supervisor,
    github: &GitHub,
    task: &Task,
    is_listed: bool,
) -> Answer<()> {
    let changed = task.pull.as_ref().filter(|record| record.is_open() != is_listed);
    let Some(number) = changed.and_then(|record| record.number) else { return Ok(()) };
    let (pull, store) = (github.pull(number).await?, &supervisor.project.store);
    if is_stranded(store, github, &pull).await? {
        let anew = PullRecord { number: None, ..task.pull.clone().unwrap_or_default() };
        let cause = format!(
            "#{number} was merged into a branch that had been merged, so it needs a new one"
        );
        return revise(supervisor, task, &anew, &cause).await;
    }
    store
        .once(store.note_pull_state(
            &task.key,
            pull.state(),
            pull.merge_commit(),
            &pull.base.branch,
        ))
        .await?;
    supervisor.console.say(&format!("{}: pull request #{number} is {}", task.key, pull.state()));
    match pull.state() {
        PullState::Closed => flag(supervisor, task, "it was closed, and not merged").await,
        _ => Ok(()),
    }
}

async fn flag(supervisor: &Supervisor, task: &Task, why: &str) -> Answer<()> {
    let store = &supervisor.project.store;
    if let Some(warning) = store.once(store.flag_pull(&task.key, why)).await? {
        supervisor.console.say(&format!("{}: {warning}", task.key));
    }
    Ok(())
}

/// Brings Sentra's part of the text up to date with the stack and the task's flags.
async fn retell(
    supervisor: &Supervisor,
    github: &GitHub,
    task: &Task,
    pull: &Pull,
    stack: &Stack,
) -> Answer<()> {
    if let Some(why) = describe::turned_down(stack) {
        flag(supervisor, task, &why).await?;
    }
    let store = &supervisor.project.store;
    let task = store.once(store.task(task.key.as_str())).await?;
    let Some(outcome) = task.outcome.as_ref().filter(|_| task.has_ended()) else { return Ok(()) };
    let old = pull.body.as_deref().unwrap_or_default().replace('\r', "");
    let new = markdown::with_own_part(
        &old,
        &supervisor.recorder.redact(&describe::pull(&task, outcome, stack)),
    );
    if new != old {
        // The list may be minutes old, and somebody may have added to the text since.
        let now = github.pull(pull.number).await?;
        if now.body == pull.body {
            github.change_pull(pull.number, &json!({ "body": new })).await?;
        }
    }
    Ok(())
}

/// With no `writers`, feedback is not read.
async fn follow(
    supervisor: &Supervisor,
    github: &GitHub,
    task: &Task,
    pull: &Pull,
    writers: Option<&mut Writers>,
    unread: &mut Unread,
) -> Answer<()> {
    let (project, config) = (&supervisor.project, supervisor.config());
    let Some(mut record) = task.pull.clone() else { return Ok(()) };
    let stack = Stack::known(&project.store, &task.key).await?;
    if is_dead_end(&project.store, &pull.base.branch).await? {
        let base = stack.base(&project.repository, github, &config, task).await?;
        github.change_pull(pull.number, &json!({ "base": base })).await?;
        supervisor
            .console
            .say(&format!("{}: pull request #{} is now for {base}", task.key, pull.number));
    }
    let merges = format!("{} merged beneath", stack.merged_count());
    if !record.seen.contains(&merges)
        && !stack
            .squashes_missing_from(&project.repository, github, &pull.head.sha)
            .await?
            .is_empty()
    {
        record.seen.push(merges);
        return revise(supervisor, task, &record, "the work beneath it was squashed or rebased")
            .await;
    }

    retell(supervisor, github, task, pull, &stack).await?;
    let Some(writers) = writers else { return Ok(()) };
    let (feedback, ids) =
        feedback(supervisor, github, pull.number, &record.seen, writers, unread).await?;
    if ids.is_empty() {
        return Ok(());
    }
    let conflict = feedback.conflicts_with.iter().map(|base| format!("It conflicts with {base}"));
    let headings = feedback.remarks.iter().map(|remark| remark.heading.clone());
    let cause = conflict.chain(headings).take(3).collect::<Vec<_>>().join(". ");
    if task.needs_agent() && record.revisions < config.github.max_revisions {
        record.seen.extend(ids);
        (record.feedback, record.revisions) = (feedback, record.revisions + 1);
        return revise(supervisor, task, &record, &cause).await;
    }
    let why = match task.needs_agent() {
        true => format!("it has had {}", count(record.revisions as usize, "revision")),
        false => "it has no agent".to_owned(),
    };
    flag(supervisor, task, &format!("{cause}, and {why}")).await
}

/// What is new, and the ids by which it is known from then on.
async fn feedback(
    supervisor: &Supervisor,
    github: &GitHub,
    number: u32,
    seen: &[String],
    writers: &mut Writers,
    unread: &mut Unread,
) -> Answer<(Feedback, Vec<String>)> {
    // Only a single pull request says whether it can be merged.
    let pull = github.pull(number).await?;
    let mut remarks = github.failed_checks(&pull.head.sha, seen, unread).await?;
    let asked = github.requested_changes(number, seen, writers).await;
    remarks.extend(unread.or_nothing("reviews and comments", asked)?);
    remarks.truncate(MOST_REMARKS);
    for Remark { heading, text, .. } in &mut remarks {
        let clean =
            |text: &str| printable(&head(&supervisor.recorder.redact(text), LONGEST_REMARK));
        (*heading, *text) = (clean(heading), clean(text));
    }
    let conflict = Some(format!("conflict {}", pull.head.sha.0))
        .filter(|id| pull.mergeable == Some(false) && !seen.contains(id));
    let conflicts_with = conflict.as_ref().map(|_| pull.base.branch);
    let ids = remarks.iter().map(|remark| remark.id.clone()).chain(conflict).collect();
    Ok((Feedback { remarks, conflicts_with }, ids))
}

async fn revise(
    supervisor: &Supervisor,
    task: &Task,
    record: &PullRecord,
    cause: &str,
) -> Answer<()> {
    let (store, cause) =
        (&supervisor.project.store, format!("its pull request is revised: {cause}"));
    let has_worktree = supervisor.project.repository.worktree_keys().contains(&task.key);
    if store.once(store.revise(task, record, &cause, has_worktree)).await? {
        supervisor.console.say(&format!("{}: {cause}", task.key));
    }
    Ok(())
}
