//! The review gate: a second agent, which can only read, judges the diff against the task.

use sentra_agents::prompt::ReviewBrief;
use sentra_shared::attempt::{Committed, Event};
use sentra_shared::error::Result;
use sentra_shared::fault::Fault;
use sentra_shared::state::Level;
use serde::Deserialize;
use serde_json::json;

use crate::attempt::{Attempt, Workspace};

/// The reviewer reads the rest in the files.
const LONGEST_DIFF: u64 = 100_000;
const MOST_FINDINGS: usize = 30;

#[derive(Deserialize)]
struct Verdict {
    approved: bool,
    findings: Vec<String>,
}

pub(in crate::attempt) fn verdict_schema() -> serde_json::Value {
    json!({
        "type": "object",
        "properties": {
            "approved": { "type": "boolean" },
            "findings": { "type": "array", "items": { "type": "string" } },
        },
        "required": ["approved", "findings"],
    })
}

pub(in crate::attempt) async fn review_request(
    attempt: Attempt<'_>,
    workspace: &Workspace,
    work: &Committed,
) -> Result<String> {
    let (task, prompts, git) =
        (attempt.task(), &attempt.supervisor.prompts, &workspace.worktree.git);
    let diff = git.patch_with_stat(workspace.start(), &work.commit, LONGEST_DIFF).await?;
    prompts.review(&ReviewBrief {
        title: &task.title,
        description: &task.description,
        plan: prompts.plan(&task.key)?,
        is_cut: diff.len() as u64 > LONGEST_DIFF - 100,
        diff: &diff,
    })
}

pub(in crate::attempt) fn read_verdict(attempt: Attempt<'_>, answer: &str) -> Result<Event, Fault> {
    let Attempt { supervisor, live, .. } = attempt;
    let Ok(Verdict { approved, mut findings }) = serde_json::from_str(answer) else {
        return Err(Fault::of_task(format!("the reviewer gave no verdict\n{answer}")));
    };
    findings.truncate(MOST_FINDINGS);
    let (level, verdict) = if approved { (Level::Info, "passed") } else { (Level::Warn, "failed") };
    let lines = std::iter::once(format!("review {verdict}")).chain(findings.iter().cloned());
    let metadata = json!({ "command": "review", "approved": approved });
    live.log.write(level, lines.collect::<Vec<_>>().join("\n"), metadata, None);
    if !approved {
        supervisor.console.say(&format!("{}: the reviewer did not approve it", live.key));
    }
    Ok(Event::Reviewed { approved, findings })
}
