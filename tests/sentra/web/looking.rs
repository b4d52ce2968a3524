use sentra_supervisor::scripted::bash;
use serde_json::{Value, json};

use super::each;
use crate::world::{World, gate};

#[test]
fn the_pages_show_what_a_run_did_and_cost() {
    let mut w = World::new();
    w.new_repo("other");
    w.import(json!([{ "id": "elsewhere" }]));
    w.repo = w.root.join("shop");
    w.sentra(&["budget", "set", "1.60"]);
    w.agent("one", [bash("echo hello > f")]);
    w.run(
        0,
        json!([
            { "id": "one", "verify": "seq 5" },
            { "id": "two", "run": "touch g", "dependencies": ["one"], "tags": ["x"] },
            { "id": "three", "title": "100% Done_", "run": "touch h" },
        ]),
    );
    w.sql("INSERT INTO token_usage (project_id, estimated_cost, timestamp) VALUES ('shop', 7, now() - interval '169 hours'), ('shop', 9, now() - interval '40 days')");
    w.sql("UPDATE token_usage SET timestamp = timestamp - interval '30 days' WHERE estimated_cost = 7");
    let server = w.serve();

    let costs = server.get("costs");
    assert_eq!(
        ["currentSpending", "budgetLimit", "percentUsed"].map(|name| costs[name].as_f64().unwrap()),
        [0.016, 1.6, 1.0]
    );
    for grouping in ["byPhase", "byModel", "byTask", "byDay"] {
        let sum: f64 = each(&costs[grouping], "cost")
            .as_array()
            .unwrap()
            .iter()
            .filter_map(Value::as_f64)
            .sum();
        assert!((sum - 0.016).abs() < 1e-12, "{grouping}: {costs}");
    }
    assert_eq!(server.get("tasks"), w.sentra(&["list", "--json"]).json());
    assert_eq!(server.get("tasks/one"), w.sentra(&["show", "one", "--json"]).json());
    assert_eq!(server.get("graph"), w.sentra(&["graph", "--json"]).json());
    let one = server.get("tasks/one");
    assert_eq!(
        (&one["dependents"], &one["attempts"][0]["cost_usd"]),
        (&json!(["two"]), &json!(0.016))
    );
    assert!(server.get("tasks/one/diff")["patch"].as_str().unwrap().contains("+hello"));
    assert!(server.get("tasks/one/report")["markdown"].as_str().unwrap().contains("Task one"));

    let pages = |path: &str, field: &str| {
        let (mut next, mut pages) = (Some(path.to_owned()), Vec::new());
        while let Some(path) = next {
            let reply = server.send("GET", &path, &Value::Null);
            pages.push(each(&reply.is(200), field));
            next = reply.next().map(str::to_owned);
        }
        json!(pages)
    };
    assert_eq!(pages("tasks?limit=2", "key"), json!([["one", "two"], ["three"]]));
    assert_eq!(pages("tasks?limit=1&order=newest&q=TASK+", "key"), json!([["two"], ["one"]]));
    assert_eq!(pages("tasks?q=%25+d", "key"), json!([["three"]]));
    assert_eq!(pages("tasks?q=e_", "key"), json!([["three"]]));
    assert_eq!(pages("tasks?q=%5C", "key"), json!([[]]));
    assert_eq!(pages("tasks?tag=x,y&status=completed", "key"), json!([["two"]]));
    assert_eq!(pages("tasks?machine=nowhere", "key"), json!([[]]));
    assert_eq!(
        pages("tasks/one/logs?output=verify&limit=3", "message"),
        json!([["3", "4", "5"], ["1", "2"]])
    );
    assert_eq!(
        pages("tasks/one/logs?output=verify&limit=3&after=0", "message"),
        json!([["1", "2", "3"], ["4", "5"]])
    );
    for query in ["status=done", "limit=0", "limit=1001", "cursor=x", "q=%00", "stauts=failed"] {
        server.send("GET", &format!("tasks?{query}"), &Value::Null).is(400);
    }

    assert_eq!(pages("logs?q=seq+5&task=one", "message"), json!([["verify: seq 5"]]));
    assert_eq!(pages("logs?q=ended&limit=2", "key").as_array().unwrap().len(), 2);
    assert_eq!(server.get("metrics?days=1")["completed"], 3);
    let scraped = server.send("GET", "/metrics", &Value::Null).text;
    assert!(scraped.contains(r#"sentra_tasks{project="other",status="pending"} 1"#), "{scraped}");

    let timeline = server.get("timeline");
    assert_eq!(each(&timeline, "key"), json!(["two", "three", "one"]));
    assert_eq!(each(&timeline, "slot"), json!([0, 1, 0]));
    assert_eq!(each(&timeline[2]["phases"], "phase"), json!(["SETUP", "PLAN", "TEST"]));
    // An archive takes the log, and with it all that was known of the phases.
    w.sql("DELETE FROM execution_logs");
    assert_eq!(server.get("timeline")[2]["phases"], json!([]));

    assert_eq!(each(&server.get("/api/projects"), "id"), json!(["other", "shop"]));
    assert_eq!(server.get("/api/status?project=other")["stats"]["pending"], 1);
    let add = || server.send("POST", "/api/projects/other/tasks", &json!({ "title": "There" }));
    add().is(201);
    std::fs::remove_dir_all(w.root.join("other")).unwrap();
    assert!(add().is(409).to_string().contains("no clone"));
    assert_eq!(
        each(&server.get("/api/projects/other/tasks"), "key"),
        json!(["elsewhere", "there"])
    );
}

#[test]
fn events_go_on_after_a_reconnect_and_a_restart_of_the_database() {
    let w = World::new();
    w.import(json!([{ "id": "a", "run": format!("{}; echo said", gate("a")) }, { "id": "b", "status": "on_hold" }]));
    let server = w.serve();
    let (seen, name, status) = server.events("", None).next().unwrap();
    assert_eq!((&*name, &status["stats"]["pending"]), ("status", &json!(1)));
    drop(server);

    w.sentra(&["skip", "b"]);
    let server = w.serve();
    let mut events = server.events("?task=a", Some(&seen));
    let mut next = |wanted: &str| events.find(|(_, name, _)| name == wanted).unwrap().2;
    let missed = next("task");
    assert_eq!([&missed["key"], &missed["to_status"]], ["b", "skipped"]);
    assert_eq!(next("log")["last_id"], 0);

    w.sentra(&["db", "stop"]);
    let run = w.start(&["run"]);
    assert_eq!(next("task")["to_status"], "running");
    while next("status")["runningTasks"][0]["key"] != "a" {}
    w.open("a");
    assert_eq!(next("task")["to_status"], "completed");
    run.exits(0);
    assert!(server.get("tasks/a/logs").to_string().contains("said"));
}

#[test]
fn a_huge_project_gets_a_rough_forecast_and_part_of_its_graph() {
    let w = World::new();
    w.set_clock("2026-03-01T00:00:00Z");
    let old = |n: u32| {
        let after = n.checked_sub(1).map(|n| format!("old{n}"));
        json!({ "id": format!("old{n}"), "status": "completed", "dependencies": after })
    };
    w.import((0..7).map(old).collect());
    w.import(
        (0..1500)
            .map(|n| json!({ "id": format!("t{n}"), "run": "true", "estimated_duration": "1m" }))
            .collect(),
    );
    let server = w.serve();
    let (status, graph) = (server.get("/api/status"), server.get("graph"));
    assert_eq!(
        (&status["forecast_is_rough"], &status["expected_finish_time"]),
        (&json!(true), &json!("2026-03-01T01:40:00Z"))
    );
    assert_eq!((graph["tasks"].as_array().unwrap().len(), &graph["total"]), (500, &json!(1507)));
    let keys = each(&server.get("graph?around=old3")["tasks"], "key");
    assert_eq!(keys.as_array().unwrap()[..6], ["old1", "old2", "old3", "old4", "old5", "t0"]);
    server.send("GET", "graph?around=absent", &Value::Null).is(404);
    let last = server.send("POST", "tasks", &json!({ "title": "Last", "priority": "low" })).is(201);
    assert_eq!(last["estimated_wait_seconds"], 6000);
    let pinned = server.send("POST", "tasks", &json!({ "title": "Far", "machine": "absent" }));
    assert_eq!(pinned.is(201)["estimated_wait_seconds"], Value::Null);
    assert_eq!(each(&server.get("tasks?q=shop/far"), "key"), json!(["far"]));
}

#[test]
fn a_server_with_no_run_raises_alerts_and_delivers_them() {
    let w = World::new();
    w.config("notify.command = 'cat >> $OUT/told'");
    let server = w.serve();
    server.send("PUT", "budget", &json!({ "usd": 0 })).is(204);
    crate::world::wait_for("the alert", || w.lines("told").concat().contains("budget_exceeded"));
    assert_eq!(each(&server.get("/api/status")["alerts"], "kind"), json!(["budget_exceeded"]));
}
