//! Which task runs when.

use serde_json::{Value, json};

use crate::world::{World, gate, wait_for};

const TRACE: &str = "echo $SENTRA_TASK_KEY >> $OUT/order";

#[test]
fn priority_orders_ready_tasks_and_passes_to_a_dependency() {
    let world = World::new();
    let file = world.task_file(json!([
        { "id": "low", "run": TRACE, "priority": "low" },
        { "id": "first", "run": TRACE },
        { "id": "second", "run": TRACE },
        { "id": "urgent", "run": TRACE, "priority": "critical", "dependencies": ["second"] },
        { "id": "high", "run": TRACE, "priority": "high" },
    ]));
    world.sentra(&["run", &file, "--max-parallel", "1"]).says("5 completed").says("unverified");
    assert_eq!(world.lines("order"), ["second", "urgent", "high", "first", "low"]);
    let by_priority = world.column("SELECT priority FROM tasks GROUP BY 1 ORDER BY 1");
    assert_eq!(by_priority, ["low", "medium", "high", "critical"]);
}

#[test]
fn a_free_slot_is_filled_while_the_other_is_busy() {
    let world = World::new();
    world.config("max_parallel = 2");
    let run = world.start_run(json!([
        { "id": "slow", "run": gate("slow") },
        { "id": "a", "run": gate("a") },
        { "id": "b", "run": gate("b") },
    ]));
    world.reached("slow");
    world.reached("a");
    assert_eq!(world.task("b")["status"], "pending");
    world.open("a");
    world.reached("b");
    assert_eq!(world.statuses(), json!({ "slow": "running", "a": "completed", "b": "running" }));
    world.open("b");
    world.open("slow");
    run.exits(0);
}

#[test]
fn two_supervisors_share_one_cap_and_run_each_task_once() {
    let world = World::new();
    world.config("max_parallel = 3");
    world.import((0..24).map(|n| json!({ "id": format!("t{n}"), "run": TRACE })).collect());
    let runs = [world.start(&["run"]), world.start(&["run"])];
    runs.into_iter().for_each(|run| drop(run.exits(0)));
    assert_eq!(world.lines("order").len(), 24);
    let most_at_once = world.column(
        "SELECT max((SELECT count(*) FROM task_execution b
                     WHERE b.started_at <= a.started_at AND b.completed_at > a.started_at))
         FROM task_execution a",
    );
    assert_eq!(most_at_once, ["3"]);
}

#[test]
fn twenty_tasks_start_at_once_with_ports_of_their_own() {
    let world = World::new();
    let command = format!(
        "echo $BACKEND_PORT >> $OUT/ports; echo $FRONTEND_PORT >> $OUT/ports; {}",
        gate("all")
    );
    let tasks: Value = (0..20).map(|n| json!({ "id": format!("t{n}"), "run": command })).collect();
    let run = world.start(&["run", &world.task_file(tasks), "--max-parallel", "20"]);
    wait_for("twenty tasks", || world.lines("ports").len() == 40);
    assert_eq!(world.git(&["worktree", "list"]).lines().count(), 21);
    assert_eq!(
        world.lines("ports").into_iter().collect::<std::collections::HashSet<_>>().len(),
        40
    );
    world.open("all");
    run.exits(0);
    assert_eq!(world.git(&["worktree", "list"]).lines().count(), 1);
    assert_eq!(world.git(&["branch"]).lines().count(), 21);
    assert_eq!(world.column("SELECT count(*) FROM port_leases"), ["0"]);
}

#[test]
fn a_named_task_runs_with_what_it_needs_and_nothing_else() {
    let world = World::new();
    let file = world.task_file(json!([
        { "id": "base", "run": TRACE },
        { "id": "wanted", "run": TRACE, "dependencies": ["base"] },
        { "id": "other" },
    ]));
    world.sentra_exits(2, &["run", &file, "--task", "nowhere"]).says("nowhere");
    world.sentra(&["run", &file, "--task", "shop/wanted"]);
    assert_eq!(
        world.statuses(),
        json!({ "base": "completed", "wanted": "completed", "other": "pending" })
    );
}

#[test]
fn a_watching_run_takes_new_tasks_unless_paused() {
    let world = World::new();
    let run = world.start(&["run", "--watch"]);
    world.sentra(&["add", "One", "--run", TRACE]);
    wait_for("the first task", || world.task("one")["status"] == "completed");
    world.sentra(&["pause"]);
    world.sentra(&["add", "Two", "--run", TRACE]);
    wait_for("the pause", || run.output().stderr.contains("paused"));
    world.sentra_exits(1, &["run"]).says("sentra resume");
    assert_eq!(world.task("two")["status"], "pending");
    world.sentra(&["resume"]);
    wait_for("the second task", || world.task("two")["status"] == "completed");
    run.ctrl_c();
    run.exits(0);
}

#[test]
fn a_change_is_announced_to_whoever_listens() {
    let world = World::new();
    let run = world.start(&["run", "--watch"]);
    let listeners = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'";
    wait_for("the listener", || world.column(listeners) == ["1"]);
    // With the poll at five seconds, only notifications explain three prompt starts in a row.
    for key in ["a", "b", "c"] {
        world.sentra(&["add", key, "--run", "true"]);
        wait_for(key, || world.task(key)["status"] == "completed");
    }
    let span = "SELECT max(started_at) - min(started_at) < interval '10s' FROM tasks";
    assert_eq!(world.column(span), ["true"]);
    drop(run);
}

#[test]
fn failures_are_retried_with_growing_waits_and_every_change_is_kept() {
    let world = World::new();
    world.config("[retry]\ndelay = \"100ms\"\nfactor = 2");
    let flaky = "echo $SENTRA_ATTEMPT | tee -a $OUT/tries > try; test -e $OUT/mended";
    world
        .run(1, json!([{ "id": "flaky", "run": flaky }, { "id": "child", "run": "true", "dependencies": ["flaky"] }]))
        .says("tried again in 0.1s")
        .says("tried again in 0.4s")
        .says("Next: sentra show flaky");
    assert_eq!(world.lines("tries"), ["1", "2", "3", "4"]);
    assert_eq!(world.task("flaky")["retry_count"], 3);
    assert_eq!(world.task("child")["blocked_reason"], "dependency_failed");
    let waited =
        "SELECT bool_and(b.started_at - a.completed_at >= interval '95ms' * 2 ^ (a.attempt - 1))
                  FROM task_execution a JOIN task_execution b ON b.attempt = a.attempt + 1";
    assert_eq!(world.column(waited), ["true"]);

    world.write(world.root.join("out/mended"), "");
    world.sentra(&["retry", "flaky"]);
    assert_eq!(world.task("child")["blocked_reason"], "dependency");
    world.sentra(&["run"]);
    assert_eq!(
        (world.task("flaky")["retry_count"].as_u64(), world.delivered("flaky", "try")),
        (Some(0), "5".into())
    );
    assert_eq!(world.git(&["show", "refs/sentra/attempts/flaky/2:try"]), "2");
    assert_eq!(world.git(&["branch", "--list", "*flaky*"]).trim(), "feature/flaky-task-flaky");

    world.sql("UPDATE tasks SET status = 'on_hold' WHERE key = 'child'");
    let history = "SELECT concat_ws(' ', to_status, blocked_reason) FROM task_history WHERE task_id = 'shop/child' ORDER BY id";
    let states = [
        "blocked dependency",
        "blocked dependency_failed",
        "blocked dependency",
        "pending",
        "running",
        "completed",
        "on_hold",
    ];
    assert_eq!(world.column(history), states);
    assert_eq!(
        world.column("SELECT cause FROM task_history ORDER BY id DESC LIMIT 1"),
        ["changed by SQL"]
    );
}

#[test]
fn a_changed_config_applies_to_the_next_attempt() {
    let world = World::new();
    let run = world.start_run(json!([{ "id": "a", "run": gate("a") }, { "id": "b", "run": "true", "dependencies": ["a"], "max_retries": 0 }]));
    world.reached("a");
    world.write(".sentra/config.toml", "verify = \"false\"");
    world.open("a");
    run.exits(1).says("the config has changed").says("and sentra run /tmp/");
    assert_eq!(world.statuses(), json!({ "a": "completed", "b": "failed" }));
}
