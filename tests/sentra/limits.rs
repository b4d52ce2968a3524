//! Usage limits, overload, a lost login, the breaker, and a machine with no room. None uses a retry.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::SystemTime;

use sentra_supervisor::scripted::{Script, Step, bash, http_error, say};
use serde_json::json;

use crate::world::{World, gate, wait_for};

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

fn work(turn: usize) -> Step {
    if turn == 0 { bash("touch f") } else { say("Done.") }
}

#[test]
fn at_a_usage_limit_agents_wait_for_the_reset_while_commands_go_on() {
    let mut world = World::new();
    world.env.remove("ANTHROPIC_API_KEY");
    world.env.insert("CLAUDE_CODE_OAUTH_TOKEN", "dummy".into());
    world.config("max_parallel = 1\n[retry]\nmax_retries = 0\ndelay = \"1h\"");
    let (reset, refusals) = (Arc::new(std::sync::OnceLock::new()), Arc::new(AtomicUsize::new(0)));
    let script = {
        let (reset, refusals) = (Arc::clone(&reset), Arc::clone(&refusals));
        Script::from_fn(move |request| match request.turn() {
            1.. if now() < *reset.get_or_init(|| now() + 8) => {
                refusals.fetch_add(1, SeqCst);
                http_error(429, "rate_limit_error", "Limit reached.")
                    .header("anthropic-ratelimit-unified-status", "rejected")
                    .header("anthropic-ratelimit-unified-reset", reset.wait().to_string())
                    .header("anthropic-ratelimit-unified-representative-claim", "five_hour")
            }
            turn => work(turn),
        })
    };
    world.agent("a", script.clone());
    world.agent("b", script);
    let run = world.start_run(
        json!([{ "id": "a" }, { "id": "b" }, { "id": "command", "run": gate("command") }]),
    );
    world.reached("command");
    let awaited = world.sentra(&["status", "--json"]).json()["awaited"][0].clone();
    world.open("command");
    run.exits(0).says("the usage limit is reached").says("waiting until");
    assert!(awaited["what"].as_str().unwrap().contains("usage limit"), "{awaited}");
    assert_eq!(
        world.column(&format!(
            "SELECT extract(epoch FROM '{}'::timestamptz)::bigint - 1",
            awaited["until"].as_str().unwrap()
        )),
        [reset.wait().to_string()]
    );
    assert_eq!((refusals.load(SeqCst), world.model.started("# Task a\n")), (1, 1));
}

#[test]
fn overload_lowers_the_number_of_agents_and_it_climbs_back() {
    let world = World::new();
    world.config("max_parallel = 2\n[retry]\nmax_retries = 0\ndelay = \"1s\"");
    let is_busy = Arc::new(AtomicBool::new(true));
    for key in ["a", "b"] {
        let is_busy = Arc::clone(&is_busy);
        world.agent(
            key,
            Script::from_fn(move |request| match request.turn() {
                _ if is_busy.load(SeqCst) => http_error(529, "overloaded_error", "Overloaded"),
                0 => bash(format!("touch f; echo x >> $OUT/working; {}", gate("work"))),
                _ => say("Done."),
            }),
        );
    }
    let run = world.start_run(json!([{ "id": "a" }, { "id": "b" }]));
    wait_for("both refusals", || run.output().stderr.matches("interrupted").count() >= 2);
    is_busy.store(false, SeqCst);
    world.reached("work");
    wait_for("the status", || world.sentra(&["status"]).stdout.contains("is held to 1"));
    assert_eq!(world.column("SELECT count(*) FROM tasks WHERE status = 'running'"), ["1"]);
    world.open("work");
    run.exits(0).says("no longer limited");
}

#[test]
fn a_lost_login_gets_one_fresh_try_and_then_holds_the_agents_for_a_person() {
    let refusals = [
        (http_error(401, "authentication_error", "invalid x-api-key"), 2),
        (
            http_error(
                400,
                "invalid_request_error",
                "Your credit balance is too low to access the API.",
            ),
            1,
        ),
    ];
    for (refusal, tries) in refusals {
        let world = World::new();
        world.config("max_parallel = 1\n[retry]\nmax_retries = 0");
        world.agent("a", Script::from_fn(move |_| refusal.clone()));
        world
            .run(1, json!([{ "id": "a" }, { "id": "b" }, { "id": "command", "run": "true" }]))
            .says("No agent can work");
        assert_eq!(
            world.statuses(),
            json!({ "a": "pending", "b": "pending", "command": "completed" })
        );
        assert_eq!(
            world
                .root
                .join("state/attempts/shop/a.1")
                .read_dir()
                .unwrap()
                .flatten()
                .filter(|file| file.file_name().to_string_lossy().ends_with("agent.log"))
                .count(),
            tries
        );
        world.sentra(&["status"]).says("no agent starts until you mend this");
        assert_eq!(world.column("SELECT action FROM audit_log"), ["agents_held"]);

        ["a", "b"]
            .iter()
            .for_each(|key| world.agent(key, Script::from_fn(|request| work(request.turn()))));
        world.sentra(&["run"]);
    }
}

#[test]
fn the_breaker_opens_lets_one_task_probe_and_closes() {
    let world = World::new();
    world.config("[retry]\nmax_retries = 0\n[breaker]\ncooldown = \"1s\"");
    world.run(1, (0..5).map(|n| json!({ "id": format!("bad{n}"), "run": "false" })).collect());
    world.sentra(&["status"]).says("circuit breaker");
    let run = world.start_run(json!([
        { "id": "probe", "run": "false" },
        { "id": "second", "run": gate("second") },
        { "id": "c", "run": gate("c") },
        { "id": "d", "run": gate("d") },
    ]));
    world.reached("second");
    let other = world.start(&["run"]);
    wait_for("the other supervisor", || other.output().stderr.contains("lets one task try"));
    assert_eq!(world.column("SELECT key FROM tasks WHERE status = 'running'"), ["second"]);
    world.open("second");
    ["c", "d"].iter().for_each(|key| world.reached(key));
    ["c", "d"].iter().for_each(|key| world.open(key));
    [run, other].into_iter().for_each(|run| drop(run.exits(1)));
    let actions =
        world.column("SELECT action FROM audit_log WHERE action LIKE 'circuit%' ORDER BY id");
    assert_eq!(actions, ["circuit_breaker_open", "circuit_breaker_open", "circuit_breaker_closed"]);
    let cooled = "SELECT (SELECT started_at FROM tasks WHERE key = 'second') - completed_at >= interval '1s' FROM tasks WHERE key = 'probe'";
    assert_eq!(world.column(cooled), ["true"]);
}

#[test]
fn too_little_disk_or_memory_holds_new_work_with_a_message() {
    for (key, words) in [("free_disk_mb", "MB free"), ("free_memory_mb", "MB of memory")] {
        let world = World::new();
        world.write(
            ".sentra/config.toml",
            &format!("[limits]\n{key} = 1000000000\n[cluster]\nlease = \"4s\""),
        );
        let run = world.start_run(json!([{ "id": "a", "run": "true" }]));
        wait_for("the message", || run.output().stderr.contains(words));
        world.sentra(&["status"]).says(words);
        assert_eq!(world.task("a")["attempt_count"], 0);
        world.write(".sentra/config.toml", "");
        run.exits(0);
    }
}
