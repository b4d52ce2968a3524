use serde_json::{Value, json};

use super::each;
use crate::world::{World, gate, wait_for};

#[test]
fn a_task_is_added_once_and_a_refusal_adds_nothing() {
    let w = World::new();
    w.config("max_parallel = 1");
    w.set_clock("2026-03-01T10:00:00Z");
    let server = w.serve();
    let add = |task: Value| server.send("POST", "tasks", &task);
    add(
        json!({ "id": "first", "title": "First", "priority": "high", "estimated_duration": "10m" }),
    )
    .is(201);
    let second =
        add(json!({ "title": "Second", "estimated_duration": "5m", "dependencies": ["first"] }))
            .is(201);
    assert_eq!(
        second,
        json!({
            "id": "shop/second", "key": "second", "status": "blocked", "status_url": "/api/projects/shop/tasks/second",
            "estimated_wait_seconds": 600, "estimated_finish_time": "2026-03-01T10:15:00Z",
        })
    );

    server.send("POST", "pause", &Value::Null).is(204);
    assert_eq!(server.get("/api/status")["expected_finish_time"], Value::Null);
    server.send("POST", "resume", &Value::Null).is(204);
    assert_eq!(server.get("/api/status")["expected_finish_time"], "2026-03-01T10:15:00Z");

    let keyed = |key: &str| {
        let headers = [("authorization", &*server.bearer()), ("idempotency-key", key)];
        server.ask("POST", "tasks", &headers, r#"{"title": "Again"}"#)
    };
    let (first, other) = (keyed("one").is(201), keyed("two").is(201));
    assert_ne!(first["id"], other["id"]);
    assert_eq!(keyed("one").is(200)["id"], first["id"]);

    assert!(
        add(json!({ "title": "X", "verfy": "true" })).is(400)["error"]["hint"]
            .as_str()
            .unwrap()
            .contains("verify")
    );
    add(json!({ "title": "X", "dependencies": ["nothing"] })).is(400);
    add(json!({ "title": "a\u{0}b" })).is(400);
    add(json!({ "title": "X", "callback": "http://127.0.0.1:1/other" })).is(400);
    add(json!([{ "title": "X" }])).is(400);
    add(json!({ "id": "FIRST", "title": "X" })).is(409);
    add(json!({ "id": "Caps", "title": "X" })).is(201);
    add(json!({ "id": "caps", "title": "X" })).is(409);
    server.send("POST", "/api/projects/other/tasks", &json!({ "title": "X" })).is(404);
    server.send("PUT", "budget", &json!({ "usd": -1 })).is(400);
    server.send("PUT", "budget", &json!({ "usd": 1_000_000_000.000_000_1 })).is(400);
    server.send("PUT", "budget", &json!({ "usd": 0 })).is(204);
    add(json!({ "title": "X" })).is(402);
    keyed("one").is(200);
    assert_eq!(w.tasks().len(), 5);

    server.send("PUT", "budget", &json!({ "usd": 12.34, "alert_percent": 50 })).is(204);
    assert_eq!(
        w.column("SELECT monthly_budget || ' ' || alert_threshold FROM project_budgets"),
        ["12.34 50"]
    );
    server.send("DELETE", "budget", &Value::Null).is(204);
    assert_eq!(server.get("costs")["budgetLimit"], Value::Null);
}

#[test]
fn submissions_at_once_with_one_title_and_different_keys_all_get_in() {
    let w = World::new();
    let adds: Vec<_> = (0..8)
        .map(|n| w.start(&["add", "Same", "--idempotency-key", &(n / 2).to_string()]))
        .collect();
    let keys: Vec<_> = adds.into_iter().map(|add| add.exits(0).stdout).collect();
    assert!(keys.chunks(2).all(|pair| pair[0] == pair[1]), "{keys:?}");
    assert_eq!(w.tasks().len(), 4);
}

#[test]
fn a_run_is_steered_over_its_own_server() {
    let w = World::new();
    w.install_client();
    let tasks = w.task_file(json!([
        { "id": "flaky", "run": "test -e $OUT/mended.open && touch f", "max_retries": 0 },
        { "id": "endless", "run": gate("endless") },
        { "id": "after", "run": "touch g", "dependencies": ["endless"] },
        { "id": "agent", "status": "on_hold" },
    ]));
    let server = w.serve_by(&["run", &tasks, "--watch", "--serve", "--port", "0"]);
    let steer = |path: &str, body: Value| server.send("POST", &format!("tasks/{path}"), &body);
    let becomes = |key: &str, status: &str| {
        wait_for(status, || server.get(&format!("tasks/{key}"))["status"] == status)
    };
    w.reached("endless");
    becomes("flaky", "failed");
    let status = server.get("/api/status");
    assert_eq!(
        (each(&status["runningTasks"], "key"), each(&status["needsAttention"], "key")),
        (json!(["endless"]), json!(["flaky"]))
    );
    assert_eq!([&status["stats"]["running"], &status["stats"]["cancelled"]], [1, 0]);

    steer("endless/retry", Value::Null).is(409);
    steer("endless/tell", json!({ "text": "Hurry" })).is(409);
    steer("nothing/skip", Value::Null).is(404);
    steer("agent/bump", json!({ "too": "low" })).is(400);
    assert_eq!(steer("agent/bump", Value::Null).is(200)["priority"], "high");
    steer("agent/tell", json!({ "text": "Mind the <tests>" })).is(200);
    assert_eq!(w.column("SELECT text FROM task_messages"), ["Mind the <tests>"]);

    wait_for("the escalation", || server.get("escalations") != json!([]));
    server
        .send(
            "POST",
            &format!("escalations/{}/resolve", server.get("escalations")[0]["id"]),
            &Value::Null,
        )
        .is(204);
    server.send("POST", "escalations/999/resolve", &Value::Null).is(404);
    assert_eq!(server.get("escalations"), json!([]));

    w.open("mended");
    steer("flaky/retry", Value::Null).is(200);
    becomes("flaky", "completed");
    assert_eq!(
        steer("endless/cancel", json!({ "reason": "too slow" })).is(200)["cause"],
        "too slow"
    );
    assert_eq!(steer("after/hold", Value::Null).is(200)["status"], "on_hold");
    steer("endless/skip", Value::Null).is(200);
    steer("after/release", Value::Null).is(200);
    becomes("after", "completed");
    assert!(
        w.column("SELECT actor FROM task_history WHERE to_status = 'skipped'")[0]
            .ends_with(" over HTTP")
    );
}
