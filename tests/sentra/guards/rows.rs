//! Rows that SQL has spoilt.

use serde_json::json;

use crate::world::World;

const NAMED: &str = "spoilt: its stored options.timeout cannot be read";

#[test]
fn a_spoilt_task_fails_alone_is_named_and_can_be_mended() {
    let world = World::new();
    world.config("max_parallel = 1");
    let tasks = json!([
        { "id": "spoilt", "run": "touch a", "priority": "high" },
        { "id": "behind", "run": "touch b", "dependencies": ["spoilt"] },
        { "id": "sound", "run": "touch c" },
    ]);
    let spoil = || {
        world.sql(r#"UPDATE tasks SET options = options || '{"timeout": {"a": []}}' WHERE key = 'spoilt'"#)
    };
    world.import(tasks.clone());
    spoil();
    world.import(tasks).says("1 updated");
    assert_eq!(world.task("spoilt")["warnings"], json!([]));

    spoil();
    for command in [&["list"][..], &["show", "spoilt"], &["cancel", "spoilt"], &["retry", "spoilt"]]
    {
        world.sentra(command).says(NAMED);
    }
    world.sentra(&["edit", "sound", "--title", "Sound"]);
    world.sentra_exits(1, &["run"]).says("spoilt: failed: its stored options.timeout");
    assert_eq!(
        world.statuses(),
        json!({ "spoilt": "failed", "behind": "blocked", "sound": "completed" })
    );
    let task = world.serve().get("tasks/spoilt");
    assert_eq!((&task["retry_count"], &task["attempt_count"]), (&json!(0), &json!(0)));
    assert!(task["warnings"][0].as_str().unwrap().contains("options.timeout"));
    for command in [
        &["status"][..],
        &["graph"],
        &["queues"],
        &["metrics"],
        &["report"],
        &["report", "spoilt"],
        &["clean"],
    ] {
        world.sentra(command);
    }

    world.sentra_exits(2, &["edit", "spoilt", "--title", "Other"]).says(NAMED);
    world.sentra(&["edit", "spoilt", "--unset", "timeout"]);
    world.sentra(&["retry", "spoilt"]);
    world.sentra(&["run"]);
    assert_eq!(world.changed_by("behind"), ["a", "b"]);
}

#[test]
fn a_spoilt_outcome_or_schedule_stops_only_what_needs_it() {
    let world = World::new();
    world.run(0, json!([{ "id": "done", "run": "touch a" }]));
    world.sentra(&["schedule", "add", "Nightly", "--run", "true", "--cron", "0 3 * * *"]);
    world.sql(
        "UPDATE tasks SET outcome = outcome - 'commit';
         UPDATE schedules SET next_at = now(), task = jsonb_set(task, '{options,run}', '1')",
    );
    let tasks = json!([{ "id": "next", "run": "true", "dependencies": ["done"] }, { "id": "sound", "run": "true" }]);
    world.run(1, tasks).says("next: failed: the stored outcome of done cannot be read");
    assert_eq!(
        world.statuses(),
        json!({ "done": "completed", "next": "failed", "sound": "completed" })
    );
    world.sentra(&["schedule", "list"]).says("nightly: its stored task.options.run cannot be read");
}

#[test]
fn what_queries_over_all_tasks_compute_with_cannot_be_spoilt() {
    let world = World::new();
    world.import(json!([{ "id": "a", "run": "true" }]));
    let options = |json: &str| format!("options = '{json}'");
    for (field, change) in [
        ("type", "type = 'a b'".to_owned()),
        ("dependencies", "dependencies = '{NULL}'".to_owned()),
        ("options", options("3")),
        ("options.budget_usd", options(r#"{"budget_usd": "lots"}"#)),
        ("options.budget_usd", options(r#"{"budget_usd": "NaN"}"#)),
        ("options.estimated_duration", options(r#"{"estimated_duration": "1h"}"#)),
        ("options.deadline", options(r#"{"deadline": "soon"}"#)),
        ("options.locks", options(r#"{"locks": "db"}"#)),
        ("options.locks", options(r#"{"locks": [null]}"#)),
        ("options.on_failure", options(r#"{"on_failure": [{"escalate": "me"}]}"#)),
    ] {
        let refused = world.sentra_exits(2, &["sql", &format!("UPDATE tasks SET {change}")]);
        refused.says(&format!("{field} of the task shop/a is not valid"));
    }
    let sound = r#"{"budget_usd": 1.5, "locks": ["db"], "deadline": "2030-01-01T00:00:00Z", "on_failure": [{"escalate": ["me"]}, {"notify": []}]}"#;
    world.sql(&format!("UPDATE tasks SET {}", options(sound)));
}
