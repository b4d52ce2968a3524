//! Which of GitHub's events make a task. GitHub signs only the body, so nothing here trusts a header.

use sentra_input::config::serving::Webhook;
use serde_json::Value;

use super::Occasion;

/// Or else why the event is ignored.
type Verdict<T> = Result<T, &'static str>;

fn require(holds: bool, otherwise: &'static str) -> Verdict<()> {
    holds.then_some(()).ok_or(otherwise)
}

fn is_named(value: &Value, name: &str) -> bool {
    value.as_str().is_some_and(|text| text.to_lowercase() == name.to_lowercase())
}

fn repository<'a>(webhook: &Webhook, payload: &'a Value) -> Verdict<&'a Value> {
    let repository = &payload["repository"];
    let is_wanted =
        webhook.repository.as_ref().is_none_or(|name| is_named(&repository["full_name"], name));
    require(is_wanted, "it is about another repository").map(|()| repository)
}

pub(super) fn labelled_issue(webhook: &Webhook, payload: &Value) -> Verdict<Occasion> {
    let issue = &payload["issue"];
    let number = issue["number"]
        .as_u64()
        .and_then(|number| u32::try_from(number).ok())
        .filter(|&number| number > 0);
    require(payload["action"] == "labeled" && number.is_some(), "no issue was labelled")?;
    let repository = repository(webhook, payload)?;
    require(is_named(&payload["label"]["name"], &webhook.label), "it is another label")?;
    require(issue["state"] != "closed", "the issue is closed")?;
    Ok(Occasion {
        identity: Some(format!("issue {} {}", repository["id"], issue["number"])),
        issue: number,
    })
}

pub(super) fn failed_workflow(webhook: &Webhook, payload: &Value) -> Verdict<Occasion> {
    let run = &payload["workflow_run"];
    let has_failed = run["conclusion"] == "failure" || run["conclusion"] == "timed_out";
    require(payload["action"] == "completed" && has_failed, "no workflow has failed")?;
    let repository = repository(webhook, payload)?;
    // Anyone can open a pull request from a fork, name its branch `main`, and write its commit message.
    require(run["head_repository"]["id"] == repository["id"], "it ran for a fork")?;
    let is_watched = match &webhook.branches[..] {
        [] => run["head_branch"] == repository["default_branch"],
        branches => branches.iter().any(|branch| run["head_branch"] == **branch),
    };
    require(is_watched, "it ran on another branch")?;
    let workflows = &webhook.workflows;
    require(
        workflows.is_empty() || workflows.iter().any(|name| is_named(&run["name"], name)),
        "it is another workflow",
    )?;
    Ok(Occasion { identity: Some(format!("run {}", run["id"])), issue: None })
}
