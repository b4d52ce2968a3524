//! A pull request that the agent opened itself. A hook only raises the question, and GitHub answers it.

use sentra_input::config::Deliver;
use sentra_os::log::OrLog;
use sentra_shared::hook::Event;
use sentra_shared::state::Level;
use sentra_store::PullRecord;
use serde_json::json;

use super::note_pull;
use crate::attempt::deliver::mode;
use crate::attempt::{Attempt, Live, Workspace};
use crate::github::{Answer, Pull};

const SIGNS: [&str; 5] = ["pr create", "pull_request", "pull-request", "/pulls", "/pull/"];

pub fn may_open_pull(event: &Event) -> bool {
    let printed = event.fields.get("tool_response").and_then(|all| all["stdout"].as_str());
    let texts = [Some(event.tool()), event.input("command"), printed];
    texts.into_iter().flatten().any(|text| SIGNS.iter().any(|sign| text.contains(sign)))
}

/// Records the pull request from the task's branch, if there may be one. Nothing fails for this.
pub(in crate::attempt) async fn confirm_agents_pull(
    attempt: Attempt<'_>,
    workspace: &Workspace,
    known: &mut Option<PullRecord>,
) {
    let live = attempt.live;
    let has_one = known.as_ref().is_some_and(|record| record.number.is_some());
    let has_no_branch = workspace.worktree.is_checkout();
    if has_one
        || has_no_branch
        || !(live.may_have_opened_pull() || has_pushed(live, &workspace.checkpoint.branch).await)
    {
        return;
    }
    let found = tokio::select! {
        biased;
        _ = live.stopped() => return,
        found = agents_pull(attempt, workspace) => found,
    };
    match found {
        Ok(None) => {}
        Ok(Some(pull)) => {
            live.log.info(format!("the agent opened {}", pull.html_url));
            let record = (mode(attempt, workspace) == Deliver::Pr).then(|| PullRecord {
                branch: pull.head.branch.clone(),
                offered: vec![pull.head.sha.clone()],
                number: Some(pull.number),
                ..PullRecord::default()
            });
            let noted = note_pull(attempt, known, record, Some(&pull.html_url)).await;
            noted.map_err(|fault| fault.cause).or_log("note the agent's pull request");
        }
        Err(refusal) => {
            let doubt = format!(
                "cannot tell if the agent opened a pull request: {}",
                refusal.error.message
            );
            live.log.write(Level::Debug, doubt, json!({}), None);
        }
    }
}

/// A script may have opened one with no word of it, but not without a push.
async fn has_pushed(live: &Live, branch: &str) -> bool {
    let tracking = format!("refs/remotes/{}/{branch}", live.config.github.remote);
    live.repository.git.commit_of(&tracking).await.or_log("look for a push").flatten().is_some()
}

/// Another's pull request from a branch of the same name has commits that ours never had.
async fn agents_pull(attempt: Attempt<'_>, workspace: &Workspace) -> Answer<Option<Pull>> {
    let branch = &workspace.checkpoint.branch;
    let Some(pull) = attempt.supervisor.github().await?.pull_from(branch, &[]).await? else {
        return Ok(None);
    };
    let is_ours = pull.head.sha == workspace.branch_tip().await?
        || attempt.live.repository.has_been_at(branch, &pull.head.sha).await?;
    Ok(is_ours.then_some(pull))
}
