//! Checking that the client has a task's skills. For one that it lacks, it would call the model.

use std::time::Duration;

use sentra_input::document::suggest;
use sentra_os::keeper::{Event, Exit};
use sentra_shared::attempt::Stage;
use sentra_shared::fault::Fault;

use crate::attempt::jobs::Jobs;
use crate::attempt::{Attempt, Workspace, prepare};

const LISTING_TIMEOUT: Duration = Duration::from_mins(1);

pub(super) async fn check(workspace: &mut Workspace, jobs: &mut Jobs<'_>) -> Result<(), Fault> {
    let (attempt, options) = (jobs.attempt, &jobs.attempt.task().options);
    if options.skills().next().is_none() {
        return Ok(());
    }
    if workspace.checkpoint.state.stage == Stage::SettingUp {
        // A conflict is resolved before setup, and the skill may be among these.
        prepare::copy_included_files(attempt, workspace).await?;
    }
    let Some(known) = list(jobs).await? else {
        attempt.live.log.warn("the client does not list its skills, so they are not checked");
        return Ok(());
    };
    let Some(missing) = options.skills().find(|name| !known.contains(name)) else {
        return Ok(());
    };
    let known: Vec<_> = known.iter().map(String::as_str).collect();
    Err(Fault::mistake(format!(
        "Claude Code has no skill or command /{missing} where the task runs\n{}\n\
         A worktree has the project's skills only if they are committed, or listed in `copy` in the config.",
        suggest::hint(missing, &known)
    )))
}

async fn list(jobs: &mut Jobs<'_>) -> Result<Option<Vec<String>>, Fault> {
    let Attempt { supervisor, live, .. } = jobs.attempt;
    let (client, place) = (supervisor.client().await?, jobs.place("skills"));
    let mut job = jobs.spawn(client.skill_query(&place)?.job(place)?).await?;
    let answer = async {
        loop {
            match job.next().await {
                Event::Line(line) if let Some(names) = client.skills_in(&line) => {
                    return Ok(Some(names));
                }
                Event::Line(_) => {}
                Event::Exited(Exit::Lost) => return Err(Fault::keeper_lost()),
                Event::Exited(_) => return Ok(None),
            }
        }
    };
    let names = tokio::select! {
        fault = live.stopped() => Err(fault),
        names = tokio::time::timeout(LISTING_TIMEOUT, answer) => names.unwrap_or(Ok(None)),
    };
    job.ended().await;
    names
}
