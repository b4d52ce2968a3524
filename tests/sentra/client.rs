//! What Claude Code does of its own accord: its errors, permissions, tools and background commands.

use sentra_supervisor::scripted::{Script, bash, edit, http_error, read, say, tool, write};
use serde_json::json;

use crate::world::{GIT, World, gate, wait_for};

#[test]
fn a_refused_account_or_a_client_that_cannot_start_holds_the_agents_and_uses_no_retry() {
    let spent = "You have reached your specified API usage limits.";
    let lapsed = "OAuth authentication is currently not allowed for this organization.";
    let mut world = World::new();
    world.config("[retry]\nmax_retries = 0");
    world.import(json!([{ "id": "a" }]));
    let is_held = |world: &World, words: &str| {
        world.sentra_exits(1, &["run"]).says("No agent can work").says(words);
        assert_eq!(world.statuses(), json!({ "a": "pending" }));
    };
    for (refusal, words) in [
        (http_error(400, "invalid_request_error", spent), "usage limits"),
        (http_error(403, "permission_error", lapsed), "subscription"),
    ] {
        world.agent("a", Script::from_fn(move |_| refusal.clone()));
        is_held(&world, words);
    }
    world.write(world.root.join("no-folder"), "");
    world.env.insert("CLAUDE_CODE_TMPDIR", world.root.join("no-folder").into());
    is_held(&world, "the client cannot start");
}

#[test]
fn an_agent_that_waits_for_a_command_goes_on_unless_it_has_given_its_outcome() {
    let world = World::new();
    let background =
        |command| tool("Bash", json!({ "command": command, "run_in_background": true }));
    let slow = json!({ "command": format!("{}; touch built", gate("build")), "timeout": 500 });
    world.agent(
        "waits",
        [tool("Bash", slow), say("I go on once it is built."), bash("cp built used")],
    );
    world.agent("serves", [bash("touch f"), background(gate("never")), say("**Outcome:** done")]);
    let is_waiting =
        "SELECT 1 FROM task_execution WHERE metadata->>'lastAction' LIKE 'waiting for a back%'";
    // The second starts once the first waits, and outlasts the time that a finished client may stay.
    world.import(json!([{ "id": "waits" }]));
    let run = world.start(&["run"]);
    wait_for("the wait", || !world.sql(is_waiting).is_empty());
    world.import(json!([{ "id": "serves" }]));
    wait_for("the other task", || world.task("serves")["status"] == "completed");
    world.open("build");
    run.exits(0);
    assert_eq!(world.changed_by("waits"), ["built", "used"]);
}

#[test]
fn untracked_deny_rules_bind_the_agent_also_once_their_file_is_gone() {
    let world = World::new();
    world.commit("secret.txt", "swordfish");
    let deny = |rules: &[&str]| json!({ "permissions": { "deny": rules } }).to_string();
    world.write(".claude/settings.json", "{");
    world.install_client();
    world.run(2, json!([{ "id": "a" }])).says("cannot read the permissions");

    world.write(".claude/settings.json", &deny(&["Bash(touch:*)", "Edit(/top/**)"]));
    world.write(".claude/settings.local.json", &deny(&["Read(./secret.txt)"]));
    world.agent(
        "a",
        [bash("touch no"), write("top/no", ""), read("secret.txt"), write("in/top/yes", "")],
    );
    let clean = format!("git -C {} clean -fd .claude", world.repo.display());
    world
        .run(0, json!([{ "id": "clean", "run": clean }, { "id": "a", "dependencies": ["clean"] }]));
    assert!(!world.repo.join(".claude").exists());
    assert_eq!(world.changed_by("a"), ["in/top/yes"]);
    assert!(!world.requests("a").pop().unwrap().text().contains("swordfish"));
}

#[test]
fn the_clients_own_worktree_and_cron_tools_leave_nothing() {
    let world = World::new();
    let find = json!({ "query": "select:EnterWorktree,CronCreate", "max_results": 2 });
    let cron = json!({ "cron": "0 0 1 1 *", "prompt": "Again.", "durable": true });
    let apart = json!({ "description": "Help", "prompt": "Help apart.", "isolation": "worktree" });
    world.script("Help apart.", [bash("touch apart")]);
    world.agent(
        "a",
        [
            tool("ToolSearch", find),
            tool("EnterWorktree", json!({ "name": "side" })),
            tool("CronCreate", cron),
            tool("Agent", apart),
            bash("touch f"),
        ],
    );
    world.run(0, json!([{ "id": "a", "max_retries": 0 }]));
    assert_eq!(world.changed_by("a"), ["f"]);
    assert!(!world.repo.join(".claude").exists());
    assert_eq!(world.git(&["branch", "--list", "worktree-*"]), "");
    assert_eq!(world.task("a")["warnings"], json!([]));
}

#[test]
fn a_message_calls_work_back_from_the_merge_queue_or_its_loss_is_reported() {
    let world = World::new();
    let config =
        format!("deliver = \"merge\"\nverify = '{}'\n[cluster]\nlease = \"12s\"", gate("queue"));
    world.config(&config);
    let git = format!(
        "#!/bin/sh\ncase \"$*\" in *'sentra: merge'*) {};; esac\nexec {} \"$@\"\n",
        gate("merging"),
        GIT.display()
    );
    world.write(world.root.join("bin/git"), &git);
    world.agent("a", [bash("touch first"), say("Done."), bash("touch second")]);
    let run = world.start_run(json!([{ "id": "a", "verify": "true" }]));
    world.reached("queue");
    world.sentra(&["tell", "a", "Add the second."]);
    // A renewal of the lease brings the messages, and the second one began after this one came.
    for _ in 0..2 {
        let lease = || world.column("SELECT lease_expires_at FROM task_execution");
        let before = lease();
        wait_for("a renewal", || lease() != before);
    }
    world.open("queue");
    world.reached("merging");
    world.sentra(&["tell", "a", "Add a third."]);
    world.open("merging");
    run.exits(0).says("never heard");
    assert!(world.requests("a")[2].latest().contains("Add the second."));
    assert_eq!(world.git(&["diff", "--name-only", "main", "sentra/integration"]), "first\nsecond");
    assert_eq!(world.task("a")["warnings"].as_array().unwrap().len(), 1);
}

#[test]
fn a_protected_file_is_reported_as_denied_until_the_config_allows_it() {
    let world = World::new();
    world.config("[agent]\nallowed_files = [\".vscode/\", \".npmrc\"]");
    world.write(
        ".claude/settings.json",
        r#"{"permissions":{"deny":["Edit(/.vscode/launch.json)"]}}"#,
    );
    let files =
        [".vscode/tasks.json", ".npmrc", ".husky/pre-commit", ".vscode/launch.json", "in/.npmrc"];
    let mut steps = files.map(|file| write(file, "{}")).to_vec();
    steps.push(edit(".npmrc", "{}", "edited"));
    world.agent("a", steps);
    world
        .run(0, json!([{ "id": "a" }]))
        .says("was denied Write .husky/pre-commit")
        .says("allowed_files");
    assert_eq!(world.changed_by("a"), [".npmrc", ".vscode/tasks.json"]);
    assert_eq!(world.delivered("a", ".npmrc"), "edited");
}
