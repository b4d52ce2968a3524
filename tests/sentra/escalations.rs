//! Escalations, on a clock that the tests set.

use serde_json::{Value, json};

use crate::world::World;

fn open(world: &World) -> Vec<String> {
    let all = world.sentra(&["escalations", "--json"]).json();
    let line = |each: &Value| {
        ["key", "reason", "escalated_to"].map(|field| each[field].as_str().unwrap()).join(" ")
    };
    let mut lines: Vec<_> = all.as_array().unwrap().iter().map(line).collect();
    lines.sort();
    lines
}

#[test]
fn each_cause_is_raised_once_and_clears_when_it_goes() {
    let world = World::new();
    world.config(
        "[retry]\nmax_retries = 0\n[escalation]\nto = \"ops\"\n[notify]\ncommand = \"true\"",
    );
    world.set_clock("2040-01-01 00:00Z");
    let run = world.run(1, json!([
        { "id": "bad", "run": "false", "on_failure": { "escalate": "lead" } },
        { "id": "behind", "run": "true", "dependencies": ["bad"] },
        { "id": "further", "run": "true", "dependencies": ["behind"] },
        { "id": "left", "run": "echo l > f", "on_success": "escalate" },
        { "id": "right", "run": "echo r > f" },
        { "id": "join", "run": "true", "dependencies": ["left", "right"] },
        { "id": "urgent", "run": "true", "queue": "urgent", "status": "on_hold", "scheduled_for": "2040-01-01T00:00:00Z" },
        { "id": "denied", "run": "true", "status": "on_hold" },
    ]));
    run.says("bad: escalated to lead");
    world.sql(
        "UPDATE tasks SET status = 'blocked', blocked_reason = 'permission' WHERE key = 'denied'",
    );
    world.set_clock("2040-01-01 00:59Z");
    let at_once = [
        "bad retries_exhausted lead",
        "denied unrecoverable_error ops",
        "join dependency_conflict ops",
        "left requested ops",
    ];
    assert_eq!(open(&world), at_once);
    world.sentra(&["skip", "join", "denied"]);
    let number = world.column("SELECT id FROM escalations WHERE reason = 'requested'").remove(0);
    world.sentra(&["escalations", "resolve", &number, "--note", "Seen"]);
    world.sentra_exits(2, &["escalations", "resolve", "999"]).says("no escalation 999");

    world.set_clock("2040-01-01 23:59Z");
    assert_eq!(open(&world), [at_once[0], "urgent sla_at_risk ops"]);
    world.set_clock("2040-01-02 00:00Z");
    assert_eq!(open(&world), [at_once[0], "behind blocked_over_24h ops", "urgent sla_at_risk ops"]);
    world.sentra(&["escalations"]).says("sentra retry bad").says("2040-01-01 02:00:00");
    world.sentra(&["status"]).says("3 open escalations");

    world.sentra(&["skip", "bad", "behind", "urgent"]);
    assert_eq!(open(&world), [""; 0]);
    world.sentra(&["escalations", "--all"]).says("its cause is gone").says(": Seen");
    assert_eq!(
        world.column("SELECT count(*) FROM outbox WHERE event = 'escalation.raised'"),
        ["6"]
    );
}
