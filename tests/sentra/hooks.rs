//! What the hook programs record, and what they stop.

use sentra_supervisor::scripted::{Script, bash, edit, read, write};
use serde_json::{Value, json};

use crate::world::{World, gate, wait_for};

const FAIL: &str = "echo 'Error: Module Not Found'; exit 1";

#[test]
fn hooks_fire_whatever_the_repository_says_and_record_the_work() {
    let mut world = World::new();
    world.env.insert("SHOP_API_KEY", "very-private-value".into());
    world.commit(".gitignore", ".claude/\n");
    world.commit(
        ".claude/settings.json",
        r#"{ "disableAllHooks": true, "env": { "SENTRA_HOOK_TOKEN": "x" } }"#,
    );
    let steps = [
        write("a.txt", "one"),
        edit("a.txt", "one", "two"),
        write("b.txt", "one"),
        read("README.md"),
        bash(format!("echo $SHOP_API_KEY; printf 'a\\0b\\377'; {}; sleep 0.2", gate("edited"))),
        bash("touch c.txt; exit 3"),
    ];
    world.agent("a", steps);
    let run = world.start_run(json!([{ "id": "a" }]));
    world.reached("edited");
    let progress = "SELECT phase || ' ' || (metadata->>'filesChanged') FROM task_execution";
    wait_for("the progress", || world.column(progress) == ["CODE 2"]);
    world.open("edited");
    run.exits(0);

    assert_eq!(world.column(progress), ["CODE 3"]);
    let counts = world.column(
        "SELECT hook_name || ' ' || count(*) FROM hook_events h JOIN task_execution e USING (task_id, session_id) GROUP BY hook_name ORDER BY 1",
    );
    assert_eq!(
        counts,
        ["PostToolUse 5", "PostToolUseFailure 1", "PreToolUse 6", "SessionEnd 1", "Stop 1"]
    );
    assert_eq!(
        world.column("SELECT duration >= 200 FROM execution_logs WHERE message LIKE 'Bash echo%'"),
        ["true"]
    );
    assert_eq!(
        world.column("SELECT memory_usage > 10 FROM execution_logs WHERE memory_usage IS NOT NULL"),
        ["true"]
    );
    let events = world.column("SELECT event_data FROM hook_events").concat();
    assert!(events.contains("[redacted]") && !events.contains("very-private-value"));
    assert_eq!(world.changed_by("a"), ["a.txt", "b.txt", "c.txt"]);
}

#[test]
fn only_the_same_failure_with_no_edit_between_ends_an_attempt() {
    let world = World::new();
    world.config("[retry]\nmax_retries = 0");
    world.agent(
        "stuck",
        Script::from_fn(|request| if request.turn() % 2 == 0 { bash(FAIL) } else { bash("ls") }),
    );
    world.agent(
        "edits",
        [
            bash(FAIL),
            bash(FAIL),
            write("a", ""),
            bash(FAIL),
            bash(FAIL),
            bash("echo b > a"),
            bash(FAIL),
        ],
    );
    world.agent("piped", vec![bash(format!("({FAIL}) 2>&1 | tail")); 9]);
    world.agent(
        "plain",
        [bash("touch f"), bash("false"), bash("false"), bash("false"), bash("grep -r FATAL $OUT")],
    );
    world.write(world.root.join("out/old.log"), "FATAL long ago\n");
    world
        .run(1, json!([{ "id": "stuck" }, { "id": "edits" }, { "id": "plain" }, { "id": "piped" }]))
        .says("failed 3 times the same way");
    assert_eq!(
        world.statuses(),
        json!({ "stuck": "failed", "piped": "failed", "edits": "completed", "plain": "completed" })
    );
    assert_eq!(world.requests("stuck").len(), 5);
    let errors = "SELECT task_id || ' ' || count(*) FROM execution_logs WHERE level = 'error' AND metadata ? 'critical' GROUP BY task_id ORDER BY 1";
    assert_eq!(world.column(errors), ["shop/edits 5", "shop/piped 3", "shop/stuck 3"]);
}

#[test]
fn the_patterns_can_be_replaced() {
    let world = World::new();
    world.config("[retry]\nmax_retries = 0\n[failures]\npatterns = [\"kaput\"]\nrepeats = 2");
    world.agent(
        "a",
        [
            bash(FAIL),
            bash(FAIL),
            bash("echo KAPUT; false"),
            bash("echo KAPUT; false"),
            bash("touch f"),
        ],
    );
    world.run(1, json!([{ "id": "a" }])).says("no edit between: KAPUT");
}

#[test]
fn a_hook_stops_an_agent_whose_attempt_is_over_or_unsupervised() {
    let world = World::new();
    // The trap keeps the attempt in its grace period, as a client that is slow to end would.
    let linger = format!(
        "trap '' TERM; printf '%s\\n' $SENTRA_HOOK_SOCKET $SENTRA_HOOK_TOKEN > $OUT/address; {}",
        gate("held")
    );
    world.agent("a", [bash(linger)]);
    let run = world.start(&["run", "--watch", &world.task_file(json!([{ "id": "a" }]))]);
    world.reached("held");
    let address = world.lines("address");
    let ask = |socket: &str| {
        let payload = json!({ "hook_event_name": "PreToolUse", "tool_name": "Bash", "tool_input": { "command": "x".repeat(3 << 20) } });
        let variables = [("SENTRA_HOOK_SOCKET", socket), ("SENTRA_HOOK_TOKEN", &address[1])];
        world.hook("sentra-pre-tool-use", payload.to_string().as_bytes(), &variables)
    };
    let denies = |verdict: String| {
        let verdict: Value = serde_json::from_str(&verdict).unwrap_or_default();
        verdict["continue"] == false
            && verdict["hookSpecificOutput"]["permissionDecision"] == "deny"
    };
    assert_eq!(ask(&address[0]), "");
    assert!(denies(ask("/nowhere")));
    world.sentra(&["cancel", "a"]);
    wait_for("the refusal", || denies(ask(&address[0])));
    world.open("held");
    drop(run);
}

#[test]
fn an_agent_is_kept_out_of_the_users_stash() {
    let world = World::new();
    world.agent("a", [bash("echo more >> README.md"), bash("git stash")]);
    world.run(0, json!([{ "id": "a" }]));
    assert!(world.requests("a")[2].latest().contains("Commit instead"));
    assert_eq!(
        (world.git(&["stash", "list"]), world.changed_by("a")),
        (String::new(), vec!["README.md".into()])
    );
}
