//! Any other program as an agent. It remembers nothing and reports no usage, so each turn is a new
//! invocation with the whole task, and no budget can hold it.

use std::ffi::OsString;
use std::fs;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use sentra_shared::state::BlockedReason;
use sentra_shared::text::printable;

use super::{Agent, Pending};
use crate::attempt::{Ending, Live, Supervisor, Work};
use crate::config::agents::{MODEL, OtherAgent, PROMPT_FILE, refusal};
use crate::error::{Context, Result};

const LONGEST_COMPLAINT: i64 = 2000;

impl Agent for OtherAgent {
    fn find<'a>(&'a self, supervisor: &'a Supervisor) -> Pending<'a, ()> {
        let found = self.locate(supervisor.project.repository.checkout());
        Box::pin(std::future::ready(found.map(drop).map_err(Ending::hopeless)))
    }

    fn turn<'a>(
        &'a self,
        work: &'a mut Work<'_>,
        followup: Option<String>,
    ) -> Pending<'a, Vec<String>> {
        Box::pin(async { work.invoke(self, followup).await.map(|()| Vec::new()) })
    }
}

impl Work<'_> {
    async fn invoke(&mut self, agent: &OtherAgent, followup: Option<String>) -> Result<(), Ending> {
        let (live, supervisor) = (self.live, self.supervisor);
        may_spend(agent, supervisor, live)?;
        live.state().told = 0;
        let parts = [Some(self.opening()?), followup, live.take_messages()];
        // Unlike the attempt's own folder, this place can be read from inside the sandbox.
        let prompt = self.workspace.worktree.own_file("sentra-prompt.md");
        write_anew(&prompt, &parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n"))?;

        let model = self.choose_model(&agent.model, &agent.escalation_model);
        let model = model.map(|(name, escalated)| (name.to_owned(), escalated));
        let name = model.as_ref().map_or("", |(name, _)| name);
        let arguments = agent.arguments.iter().map(|word| fill(word, &prompt, name)).collect();
        let program =
            agent.locate(supervisor.project.repository.checkout()).map_err(Ending::hopeless)?;
        let mut spec = self.job("agent", &program, arguments);
        spec.env.push(("SENTRA_PROMPT_FILE".into(), prompt.clone().into()));
        spec.env.extend(model.iter().map(|(name, _)| ("SENTRA_MODEL".into(), name.into())));
        let errors = spec.journal.with_extension("err");
        (spec.stdin, spec.errors) =
            ((!agent.mentions(PROMPT_FILE)).then_some(prompt), Some(errors.clone()));
        live.state().model = model;

        let mut ran = tokio::select! {
            ran = self.run_job("agent", &agent.name, spec) => ran?,
            never = stop_under_budget(agent, supervisor, live) => never,
        };
        ran.job.ended().await;
        if !ran.exit.success() {
            let complaint = end_of(&errors).unwrap_or_default();
            return Err(Ending::Failed(format!("{}\n{complaint}", ran.failure())));
        }
        let talk = &mut self.workspace.checkpoint.talk;
        (talk.last_words, talk.told) = (live.recorder.redact(ran.output.trim()), live.state().told);
        Ok(self.workspace.write()?)
    }
}

fn may_spend(agent: &OtherAgent, supervisor: &Supervisor, live: &Live) -> Result<(), Ending> {
    match supervisor.has_cap(live) && !agent.allow_under_budget {
        true => Err(Ending::Blocked(BlockedReason::Budget, refusal(&agent.name))),
        false => Ok(()),
    }
}

/// Ends the attempt if a budget is set while the agent works.
async fn stop_under_budget(agent: &OtherAgent, supervisor: &Supervisor, live: &Live) -> ! {
    // Each renewal of the leases changes it, after it has brought the task's own budget.
    let mut wallet = supervisor.wallet.subscribe();
    while wallet.changed().await.is_ok() {
        if let Err(ending) = may_spend(agent, supervisor, live) {
            live.stop(ending);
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
