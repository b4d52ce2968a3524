//! A bug in Sentra, or a reader that has stopped, costs no task a retry or its lease.

use serde_json::json;

use crate::world::{Output, SENTRA, World, gate, wait_for};

fn run_with_panics(world: &World, at: &str, code: i32) -> Output {
    let file = world.task_file(json!([{ "id": "a", "run": "echo a >> f", "max_retries": 0 }]));
    world.spawn(world.command(SENTRA, &["run", &file]).env("SENTRA_PANIC_AT", at)).exits(code)
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build panics when asked")]
fn an_attempt_that_panics_is_interrupted_and_goes_on_with_its_files() {
    let world = World::new();
    world.config("[retry]\ndelay = \"50ms\"");
    run_with_panics(&world, "attempt:2", 0).says("a: interrupted, and goes on").says("met a bug");
    let statuses = world.column("SELECT status FROM task_execution ORDER BY attempt");
    assert_eq!(statuses, ["interrupted", "interrupted", "completed"]);
    assert_eq!(world.delivered("a", "f").trim(), "a");
    assert!(
        world.read(world.root.join("state/log/sentra.log")).contains("asked to panic in attempt")
    );
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build panics when asked")]
fn a_service_that_panics_starts_again() {
    let world = World::new();
    run_with_panics(&world, "recorder:3", 0).says("the recorder service starts again");
    world.sentra(&["logs", "a"]).says("run passed");
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build panics when asked")]
fn a_service_that_keeps_panicking_ends_the_run_with_a_message() {
    for service in ["recorder", "lease", "scheduler"] {
        let world = World::new();
        let file = world.task_file(json!([{ "id": "a", "run": gate("work"), "max_retries": 0 }]));
        let mut run = world.command(SENTRA, &["run", &file]);
        let output = world.spawn(run.env("SENTRA_PANIC_AT", format!("{service}:1000"))).exits(1);
        output.says(&format!("the {service} service cannot go on")).says("doctor --bundle");
        assert_eq!(world.statuses(), json!({ "a": "pending" }));
        assert_eq!(world.column("SELECT ending FROM runs"), ["failed"]);
    }
}

#[test]
fn leases_are_renewed_while_nobody_reads_the_output() {
    let world = World::new();
    world.config("[cluster]\nlease = \"6s\"");
    let file = world.task_file(json!([
        { "id": "a", "run": gate("work"), "max_retries": 0 },
        { "id": "b", "run": format!("{}; touch b", gate("filled")) },
    ]));
    // The pipe is filled by `head`, and read only once the test allows it.
    let piped = format!(
        "{{ {{ {}; head -c 1000000 /dev/zero; }} & {SENTRA} run {file}; }} 2>&1 | {{ {}; cat >/dev/null; }}",
        gate("fill"),
        gate("read")
    );
    let run = world.spawn(&mut world.command("sh", &["-c", &piped]));
    world.reached("work");
    world.open("fill");
    let renewal = || {
        world.column("SELECT lease_expires_at::text FROM task_execution WHERE task_id = 'shop/a'")
    };
    let await_renewal = || {
        let before = renewal();
        wait_for("a renewal", || renewal() != before);
    };
    await_renewal();
    world.open("filled");
    wait_for("the end of b", || world.statuses()["b"] == "completed");
    await_renewal();
    world.open("work");
    wait_for("the end of a", || world.statuses()["a"] == "completed");
    world.open("read");
    run.exits(0);
    assert_eq!(world.column("SELECT count(*) FROM task_execution"), ["2"]);
}
