//! Any other program as an agent. It remembers nothing and reports no usage, so each turn is a new
//! invocation with the whole task, and no budget can hold it.

use std::ffi::OsString;
use std::fs;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use sentra_agents::adapter::errors_of;
use sentra_input::config::agents::{MODEL, OtherAgent, PROMPT_FILE, refusal};
use sentra_shared::attempt::{Note, Purpose, TurnEnd};
use sentra_shared::error::{Context, Result};
use sentra_shared::fault::Fault;
use sentra_shared::state::BlockedReason;
use sentra_shared::text::printable;

use super::{briefing, choose_model};
use crate::attempt::jobs::Jobs;
use crate::attempt::{Attempt, Live, Workspace};

const LONGEST_COMPLAINT: i64 = 2000;

pub(super) async fn invoke(
    agent: &OtherAgent,
    workspace: &mut Workspace,
    jobs: &mut Jobs<'_>,
    purpose: &Purpose,
) -> Result<TurnEnd, Fault> {
    let Attempt { supervisor, live, .. } = jobs.attempt;
    may_spend(agent, live)?;
    // Unlike the attempt's own folder, this place can be read from inside the sandbox.
    let prompt = workspace.worktree.own_file("sentra-prompt.md");
    write_anew(&prompt, &briefing::message(workspace, jobs, purpose, false).await?)?;

    let model = choose_model(jobs, &agent.model, &agent.escalation_model);
    let name = model.map_or("", |(name, _)| name);
    let arguments = agent.arguments.iter().map(|word| fill(word, &prompt, name)).collect();
    let program = agent.locate(supervisor.project.repository.checkout())?;
    let mut spec = jobs.place("agent").job(&program, arguments);
    spec.env.push(("SENTRA_PROMPT_FILE".into(), prompt.clone().into()));
    spec.env.extend(model.map(|(name, _)| ("SENTRA_MODEL".into(), name.into())));
    let errors = errors_of(&spec.journal);
    (spec.stdin, spec.errors) =
        ((!agent.mentions(PROMPT_FILE)).then_some(prompt), Some(errors.clone()));
    live.log.set_model(model);

    let mut ran = tokio::select! {
        ran = jobs.run_job("agent", &agent.name, spec) => ran?,
        never = stop_under_budget(agent, live) => never,
    };
    ran.job.ended().await;
    if !ran.exit.success() {
        let complaint = end_of(&errors).unwrap_or_default();
        return Err(Fault::of_task(format!("{}\n{complaint}", ran.failure())));
    }
    workspace.note(purpose, Note::Heard { told: live.mailbox.sent() })?;
    Ok(TurnEnd::Answered { words: live.log.redact(ran.output.trim()), denied: Vec::new() })
}

fn may_spend(agent: &OtherAgent, live: &Live) -> Result<(), Fault> {
    match live.driver.account.has_cap() && !agent.allow_under_budget {
        true => Err(Fault::blocked(BlockedReason::Budget, refusal(&agent.name))),
        false => Ok(()),
    }
}

/// Ends the attempt if a budget is set while the agent works.
async fn stop_under_budget(agent: &OtherAgent, live: &Live) -> ! {
    // It changes after each renewal of the leases, which brings the task's own budget.
    let mut wallet = live.driver.account.wallet.subscribe();
    while wallet.changed().await.is_ok() {
        if let Err(fault) = may_spend(agent, live) {
            live.stop(fault);
        }
    }
    std::future::pending().await
}

/// One argument with its placeholders filled in. It stays one argument.
fn fill(word: &str, prompt: &Path, model: &str) -> OsString {
    let parts: Vec<OsString> =
        word.split(PROMPT_FILE).map(|part| part.replace(MODEL, model).into()).collect();
    parts.join(prompt.as_os_str())
}

/// An earlier invocation may have left a link there, which must not be followed.
fn write_anew(file: &Path, text: &str) -> Result<()> {
    let _ = fs::remove_file(file);
    fs::File::create_new(file)
        .and_then(|mut new| new.write_all(text.as_bytes()))
        .cannot("write", file)
}

fn end_of(file: &Path) -> std::io::Result<String> {
    let (mut file, mut bytes) = (fs::File::open(file)?, Vec::new());
    // This fails for a shorter file, which is then read whole.
    let _ = file.seek(SeekFrom::End(-LONGEST_COMPLAINT));
    file.read_to_end(&mut bytes)?;
    Ok(printable(String::from_utf8_lossy(&bytes).trim()))
}
