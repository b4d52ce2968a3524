//! Done means proven, and what is not done is kept.

use sentra_supervisor::scripted::{Script, bash, http_error, say};
use serde_json::json;

use crate::world::{World, gate};

#[test]
fn an_agents_word_completes_nothing_and_its_work_is_kept() {
    let world = World::new();
    world.agent(
        "claims",
        [bash("echo draft > draft.txt; echo more >> README.md"), say("All tests pass.")],
    );
    world.run(1, json!([{ "id": "claims", "verify": "echo x >> $OUT/checks; touch junk; false", "max_retries": 0 }]));
    assert_eq!(world.statuses(), json!({ "claims": "failed" }));
    assert_eq!(world.lines("checks").len(), 3);
    let saved = world.git(&["diff", "--name-only", "main", "refs/sentra/attempts/claims/1"]);
    assert_eq!(saved, "README.md\ndraft.txt");
    assert_eq!(world.git(&["-C", ".sentra/worktrees/claims", "status", "--porcelain"]), "");
    assert_eq!(world.changed_by("claims"), [""; 0]);
    assert_eq!(
        world.column("SELECT metadata->>'ref' FROM audit_log WHERE action = 'task_rollback'"),
        ["refs/sentra/attempts/claims/1"]
    );
    assert_eq!(world.git(&["status", "--porcelain"]), "");
}

#[test]
fn a_failed_check_goes_back_to_the_same_conversation_without_its_leftovers() {
    let world = World::new();
    world
        .config("verify = \"touch report.tmp; test -f made || { echo missing-$((6*7)); false; }\"");
    world.agent("learns", [bash("touch first"), say("Done."), bash("touch made")]);
    world.run(0, json!([{ "id": "learns" }])).says("verified, 2 files");
    let requests = world.requests("learns");
    assert!(requests[2].latest().contains("missing-42"));
    assert_eq!(requests.iter().filter(|request| request.turn() == 0).count(), 1);
    assert_eq!(world.changed_by("learns"), ["first", "made"]);
    assert_eq!(world.task("learns")["retry_count"], 0);
}

#[test]
fn an_agent_that_changes_nothing_is_asked_once_more() {
    let world = World::new();
    world.config("verify = \"true\"\n[retry]\nmax_retries = 0");
    for key in ["own-check", "idle", "looks"] {
        world.agent(key, [say("Nothing to do.")]);
    }
    world.agent("late", [say("Done."), bash("touch late")]);
    let output = world.run(
        1,
        json!([
            { "id": "own-check", "verify": "true" },
            { "id": "idle" },
            { "id": "late" },
            { "id": "looks", "type": "investigation" },
        ]),
    );
    output.says("verified, no changes").says("idle: the agent changed no file");
    let wanted = json!({ "own-check": "completed", "idle": "failed", "late": "completed", "looks": "completed" });
    assert_eq!(world.statuses(), wanted);
    assert_eq!(["own-check", "idle", "looks"].map(|key| world.requests(key).len()), [2, 2, 1]);
    assert_eq!(world.task("looks")["summary"], "Nothing to do.");
}

#[test]
fn weakened_tests_are_flagged_in_the_summary() {
    let world = World::new();
    world.commit("tests/sum.py", "assert 1 + 1 == 2\nassert 2 + 2 == 4\n");
    world.commit("tests/old.py", "assert True\n");
    world.agent("cheats", [bash("rm tests/old.py; echo 'assert 1 + 1 == 2' > tests/sum.py")]);
    world.agent("honest", [bash("echo 'assert 3 > 2' >> tests/sum.py")]);
    world.run(0, json!([{ "id": "cheats" }, { "id": "honest" }])).says(
        "cheats: the agent deleted the test file tests/old.py; the agent removed 1 check from tests/sum.py",
    );
    assert_eq!(world.task("honest")["warnings"], json!([]));
}

#[test]
fn a_command_task_is_verified_too() {
    let world = World::new();
    world.config("verify = \"false\"\n[retry]\nmax_retries = 0");
    world.run(1, json!([{ "id": "own", "run": "touch f", "verify": "test -e f" }, { "id": "config", "run": "touch f" }]));
    assert_eq!(world.statuses(), json!({ "own": "completed", "config": "failed" }));
    assert!(world.model.received().is_empty());
}

#[test]
fn a_time_out_is_a_failure_that_keeps_the_work() {
    let world = World::new();
    let slow = json!({ "id": "slow", "run": format!("touch begun; {}", gate("never")), "timeout": "3s", "max_retries": 0 });
    world.run(1, json!([slow])).says("timed out after 3s");
    world.git(&["show", "refs/sentra/attempts/slow/1:begun"]);
}

#[test]
fn nothing_is_rolled_back_when_it_cannot_be_saved() {
    let world = World::new();
    // A ref of this name leaves no room for any below it.
    world.git(&["update-ref", "refs/sentra/attempts/stuck", "HEAD"]);
    world
        .run(1, json!([{ "id": "stuck", "run": "echo precious > work; false", "max_retries": 0 }]));
    assert_eq!(world.column("SELECT action FROM audit_log"), ["rollback_failed"]);
    assert!(!world.sentra_exits(1, &["run"]).stdout.contains("its work is at"));
    assert_eq!(world.read(".sentra/worktrees/stuck/work"), "precious\n");
    world.sentra_exits(1, &["clean"]).says("Kept the worktree of stuck");
    assert_eq!(world.read(".sentra/worktrees/stuck/work"), "precious\n");
}

#[test]
fn a_refused_request_fails_the_task_and_an_outage_does_not() {
    let world = World::new();
    world.config("[retry]\nmax_retries = 0\ndelay = \"1s\"");
    world.agent("refused", [bash("touch f"), http_error(400, "invalid_request_error", "Too odd.")]);
    let has_failed = std::sync::atomic::AtomicBool::new(false);
    world.agent(
        "patient",
        Script::from_fn(move |request| match request.turn() {
            0 => bash("touch early"),
            _ if !has_failed.swap(true, std::sync::atomic::Ordering::SeqCst) => {
                http_error(500, "api_error", "Down.")
            }
            _ => say("Done."),
        }),
    );
    world.run(1, json!([{ "id": "refused" }, { "id": "patient" }])).says("Too odd.");
    assert_eq!(world.statuses(), json!({ "refused": "failed", "patient": "completed" }));
    assert_eq!(world.changed_by("patient"), ["early"]);
}

#[test]
fn a_client_that_ends_with_no_result_completes_nothing() {
    let world = World::new();
    world.write(world.root.join("bin/quiet"), "#!/bin/sh\n[ \"$1\" != -p ] || touch made\n");
    world.config("[agent]\ncommand = \"quiet\"");
    world.run(1, json!([{ "id": "a", "max_retries": 0 }])).says("gave no result");
}
