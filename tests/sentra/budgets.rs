//! A cap stops the spending, and raising it lets the work go on.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sentra_supervisor::scripted::{Script, bash, say, subagent};
use serde_json::{Value, json};

use crate::world::{SENTRA, World, gate, usd, wait_for};

/// Agents that spend for ever, until the flag is set.
fn spenders(world: &World, count: usize) -> (Value, Arc<AtomicBool>) {
    let enough = Arc::new(AtomicBool::new(false));
    let task = |n: usize| {
        let enough = Arc::clone(&enough);
        // The true count comes well after the tool has started, as it does in a long reply.
        let spend = || bash("echo x >> f; sleep 0.1").pause(Duration::from_millis(150));
        world.agent(
            &format!("t{n}"),
            Script::from_fn(
                move |_| if enough.load(Ordering::SeqCst) { say("Done.") } else { spend() },
            ),
        );
        json!({ "id": format!("t{n}") })
    };
    ((0..count).map(task).collect(), Arc::clone(&enough))
}

fn blocked(world: &World) -> Vec<String> {
    world.column(
        "SELECT key FROM tasks WHERE blocked_reason = 'budget' AND retry_count = 0 ORDER BY key",
    )
}

fn spend(world: &World, amount: &str) {
    world.sql(&format!(
        "INSERT INTO token_usage (project_id, estimated_cost) VALUES ('shop', {amount})"
    ));
}

#[test]
fn a_monthly_cap_stops_every_machines_agents_within_a_call_and_they_go_on_when_it_is_raised() {
    let world = World::new();
    let (tasks, enough) = spenders(&world, 4);
    world.import(tasks);
    world.sentra(&["budget", "set", "0.30", "--alert", "50"]);
    let on = |machine: &str, keys: [&str; 2]| {
        let mut run = world.command(SENTRA, &["run", "--task", keys[0], "--task", keys[1]]);
        world.spawn(run.env("SENTRA_MACHINE", machine))
    };
    let outputs = [on("one", ["t0", "t1"]), on("two", ["t2", "t3"])].map(|run| run.exits(1));
    assert!(
        (usd("0.30")..usd("0.30") + usd("0.032")).contains(&world.served()),
        "{}",
        world.served()
    );
    world.assert_exact_tokens();
    assert_eq!(blocked(&world), ["t0", "t1", "t2", "t3"]);
    outputs[0].says("raise it with `sentra budget set USD`");
    assert_eq!(
        world.column("SELECT DISTINCT reached_cap FROM tasks WHERE blocked_reason = 'budget'"),
        ["month"]
    );
    assert_eq!(
        outputs
            .iter()
            .map(|output| output.stderr.matches("of this month's budget").count())
            .sum::<usize>(),
        2
    );

    let calls = world.model.ledger().len();
    world.sentra_exits(1, &["run"]);
    assert_eq!(world.model.ledger().len(), calls);
    assert_eq!(
        world.column("SELECT action FROM audit_log ORDER BY id"),
        ["budget_set", "budget_warning", "budget_exceeded"]
    );

    enough.store(true, Ordering::SeqCst);
    world.sentra(&["budget", "set", "5"]).says("a warning at 50%");
    world.sentra(&["run"]);
    assert_eq!(world.column("SELECT count(DISTINCT session_id) FROM token_usage"), ["4"]);
    assert_eq!(world.changed_by("t0"), ["f"]);
    world.assert_exact_tokens();
}

#[test]
fn the_cap_holds_where_no_hook_fires() {
    let world = World::new();
    world.drop_hooks();
    world.agent("a", Script::from_fn(|_| bash("touch f; sleep 1")));
    world.sentra(&["budget", "set", "0.02"]);
    world.run(1, json!([{ "id": "a" }])).says("its hooks do not fire");
    assert_eq!(world.column("SELECT count(*) FROM hook_events"), ["0"]);
    assert_eq!(
        (world.served(), world.spent(), blocked(&world)),
        (usd("0.024"), usd("0.024"), vec!["a".into()])
    );
}

#[test]
fn a_subagent_is_held_to_the_cap_by_its_true_counts() {
    let world = World::new();
    world.script(
        "Spend it.",
        Script::from_fn(|_| bash("true").usage(json!({ "output_tokens": 4800 }))),
    );
    world.agent("a", [subagent("Spend it."), bash(gate("never"))]);
    world.run(1, json!([{ "id": "a", "budget_usd": 0.25 }]));
    assert_eq!(world.model.requests("Spend it.").len(), 3);
    world.assert_exact_tokens();
}

#[test]
fn a_task_that_spends_its_own_budget_stops_alone_and_says_how_to_raise_it() {
    let world = World::new();
    let (_, enough) = spenders(&world, 1);
    world.agent("thrifty", [bash("touch f")]);
    let tasks = |limit: f64| json!([{ "id": "t0", "budget_usd": limit }, { "id": "thrifty", "budget_usd": 0.01 }]);
    world.run(1, tasks(0.02)).says("raise it with `sentra budget set USD --task t0`");
    assert_eq!(
        world.sentra(&["status", "--json"]).json()["needsAttention"][0]["reached_cap"],
        "task"
    );
    assert_eq!(world.statuses(), json!({ "t0": "blocked", "thrifty": "completed" }));
    world.sentra(&["retry", "t0"]);
    world.sentra_exits(1, &["run"]);
    assert_eq!(world.task("t0")["cost_usd"], 0.024);

    world.run(1, tasks(0.04));
    assert_eq!(world.task("t0")["cost_usd"], 0.04);
    enough.store(true, Ordering::SeqCst);
    world.sentra(&["budget", "set", "1", "--task", "t0"]);
    world.sentra(&["run"]);
    assert_eq!(
        world.column(
            "SELECT count(DISTINCT session_id) FROM task_execution WHERE task_id = 'shop/t0'"
        ),
        ["1"]
    );
}

#[test]
fn a_runs_budget_covers_that_run_alone() {
    let world = World::new();
    spend(&world, "100");
    let (tasks, _) = spenders(&world, 2);
    world.import(tasks);
    world.sentra(&["add", "Free", "--run", "true", "--priority", "low"]);
    for total in ["0.024", "0.048"] {
        world
            .sentra_exits(1, &["run", "--budget", "0.02", "--max-parallel", "1"])
            .says("the run's budget of $0.02 is spent");
        assert_eq!((world.served(), blocked(&world)), (usd(total), vec!["t0".into(), "t1".into()]));
    }
    assert_eq!(world.task("free")["status"], "completed");
    assert_eq!(
        world.column("SELECT metadata->>'cap' FROM audit_log WHERE action = 'budget_exceeded'"),
        ["run", "run"]
    );
}

#[test]
fn a_reservation_makes_other_tasks_wait_until_it_is_settled() {
    let world = World::new();
    for key in ["done", "big", "usual", "other"] {
        world.agent(key, [bash(format!("touch f; {}", gate(key)))]);
    }
    world.open("done");
    world.run(0, json!([{ "id": "done" }]));
    world.sentra(&["budget", "set", "1.026"]);
    let run = world.start_run(json!([{ "id": "big", "budget_usd": 1 }, { "id": "usual" }, { "id": "free", "run": "true" }]));
    world.reached("big");
    wait_for("the command", || world.task("free")["status"] == "completed");
    // One cent is not promised, and the median of this type is more than that.
    assert_eq!(world.task("usual")["status"], "pending");
    wait_for("the first call", || {
        world.sentra(&["budget", "show", "--json"]).json()["reserved_usd"] == 0.992
    });
    world.open("big");
    world.open("usual");
    run.exits(0);
    assert_eq!(
        world.column(
            "SELECT reserved_until = 0.016 FROM task_execution WHERE task_id = 'shop/usual'"
        ),
        ["true"]
    );

    world.open("other");
    world.run(0, json!([{ "id": "other", "budget_usd": 500 }]));
    assert_eq!(world.sentra(&["budget", "show", "--json"]).json()["reserved_usd"], 0.0);
}

#[test]
fn a_budget_changed_by_sql_stops_a_busy_agent_and_a_new_month_frees_it() {
    let world = World::new();
    world.agent("a", [bash(format!("touch f; {}", gate("busy")))]);
    let run = world.start(&["run", "--watch", &world.task_file(json!([{ "id": "a" }]))]);
    world.reached("busy");
    spend(&world, "10");
    world.sql("INSERT INTO project_budgets VALUES ('shop', 10, 80)");
    wait_for("the stop", || blocked(&world) == ["a"]);
    world.sentra(&["status"]).says("Needs you").says("$10.01 of $10.00");
    // Moving the spending into the past is the same as the month turning.
    world.sql("UPDATE token_usage SET timestamp = timestamp - interval '32 days'");
    wait_for("the task", || world.task("a")["status"] == "completed");
    assert_eq!(world.changed_by("a"), ["f"]);
    drop(run);
}

#[test]
fn the_month_is_utcs_and_the_check_never_reads_the_ledger() {
    let world = World::new();
    world.sentra(&["budget", "set", "10"]);
    world.sql(
        "INSERT INTO token_usage (project_id, estimated_cost, timestamp)
         SELECT 'shop', cost, date_trunc('month', now(), 'UTC') - early
         FROM (VALUES (1, interval '0'), (2, interval '1 microsecond')) AS rows (cost, early)",
    );
    let unread =
        "BEGIN; SET LOCAL TimeZone = 'Pacific/Auckland'; ALTER TABLE token_usage RENAME TO hidden;
                  SELECT (budget_standing('shop')->>'spent')::numeric::integer; ROLLBACK";
    assert_eq!(world.column(unread), ["1"]);
    for bad in ["-1", "1,5", "lots"] {
        world.sentra_exits(2, &["budget", "set", "--", bad]).says("amount of dollars");
    }
    world.sentra(&["budget", "clear"]);
    assert_eq!(world.sentra(&["budget", "show", "--json"]).json()["budget_usd"], Value::Null);
}

#[test]
fn agents_whose_tools_never_run_are_held_to_the_cap_too() {
    let world = World::new();
    let futile = || Script::from_fn(|_| sentra_supervisor::scripted::edit("missing", "a", "b"));
    world.script("Try on.", futile());
    world.agent("a", [subagent("Try on."), bash(gate("never"))]);
    world.sentra(&["budget", "set", "0.03"]);
    world.run(1, json!([{ "id": "a" }]));
    assert!(world.served() < usd("0.03") + usd("0.016"), "{}", world.served());

    let before = world.model.ledger().len();
    world.sentra(&["hooks", "install"]);
    world.spawn(&mut world.command("claude", &["-p", "Try on."])).exits(0);
    assert_eq!(world.model.ledger().len(), before + 1);
}
