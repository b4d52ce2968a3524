//! `metrics`, on data whose figures are known.

use serde_json::{Value, json};

use crate::world::World;

/// `count` and `of`.
fn share(rate: &Value) -> (i64, i64) {
    (rate["count"].as_i64().unwrap(), rate["of"].as_i64().unwrap())
}

#[test]
fn each_figure_has_its_defined_value() {
    let world = World::new();
    let empty = world.sentra(&["metrics", "--json"]).json();
    assert_eq!(empty["cycle_seconds"], Value::Null);
    assert_eq!(empty["error_rate"]["meets_target"], Value::Null);
    world.sentra_exits(2, &["metrics", "--days", "0"]).says("from 1 to 3650");

    // Each was added `ago` hours ago, and started and ended so many minutes after that.
    world.sql(
        "INSERT INTO tasks (id, key, project_id, title, type, status, blocked_reason, retry_count, options,
                            created_at, started_at, completed_at)
         SELECT 'shop/' || key, key, 'shop', key, type, status, blocked, retries,
                jsonb_strip_nulls(jsonb_build_object('queue', queue)),
                added, added + started * interval '1 minute', added + ended * interval '1 minute'
         FROM (VALUES ('quick',    'bug',     'completed', NULL, 0, 'critical', 30,  10,   30),
                      ('late',     'bug',     'completed', NULL, 1, 'critical', 30,  20,   90),
                      ('free',     'feature', 'completed', NULL, 0, 'backlog',  5,   30,   120),
                      ('broken',   'feature', 'failed',    NULL, 3, 'normal',   5,   60,   70),
                      ('old',      'feature', 'failed',    NULL, 0, NULL,       100, 0,    10),
                      ('imported', 'feature', 'completed', NULL, 0, 'normal',   1,   NULL, 0),
                      ('overdue',  'feature', 'pending',   NULL, 0, 'urgent',   3,   NULL, NULL),
                      ('in-time',  'feature', 'pending',   NULL, 0, 'normal',   3,   NULL, NULL),
                      ('waits',    'feature', 'blocked',   'dependency', 0, NULL, 3, NULL, NULL),
                      ('stuck',    'feature', 'blocked',   'conflict',   0, NULL, 3, NULL, NULL)
              ) known (key, type, status, blocked, retries, queue, ago, started, ended),
              LATERAL (SELECT now() - ago * interval '1 hour' AS added) times",
    );
    let mut metrics = world.sentra(&["metrics", "--days", "2", "--json"]).json();
    let by_day = metrics["by_day"].take();
    metrics["since"].take();
    let rate = |percent: f64, count, of, target| json!({ "percent": percent, "count": count, "of": of, "target_percent": target, "meets_target": percent == 12.5 });
    assert_eq!(
        metrics,
        json!({
            "days": 2, "since": null, "by_day": null, "completed": 3, "failed": 1,
            "throughput_per_day": 1.5, "queue_seconds": 1800.0, "cycle_seconds": 4800.0,
            "by_type": [
                { "type": "bug", "completed": 2, "average_seconds": 2700.0 },
                { "type": "feature", "completed": 1, "average_seconds": 5400.0 },
            ],
            "sla_compliance": rate(25.0, 1, 4, 95), "error_rate": rate(25.0, 1, 4, 5),
            "retry_rate": rate(50.0, 2, 4, 10), "blocked_rate": rate(12.5, 1, 8, 15),
        })
    );
    let busy_days = world.sql(
        "SELECT completed_at::date AS day, count(*) FILTER (WHERE status = 'completed') AS completed,
                count(*) FILTER (WHERE status = 'failed') AS failed
         FROM tasks WHERE key IN ('quick', 'late', 'free', 'broken') GROUP BY 1",
    );
    let by_day = by_day.as_array().unwrap();
    assert!(by_day.len() == 3 && busy_days.iter().all(|day| by_day.contains(day)), "{by_day:?}");

    // The window begins in the middle of a day.
    for (minutes_ago, failed) in [(2875, 2), (2881, 1)] {
        world.sql(&format!(
            "UPDATE tasks SET completed_at = now() - interval '{minutes_ago} minutes' WHERE key = 'old'"
        ));
        assert_eq!(world.sentra(&["metrics", "--days", "2", "--json"]).json()["failed"], failed);
    }

    world.config("[queues.critical]\nsla = \"2h\"");
    world.sentra(&["metrics"]).says("3 completed, 2 failed").says("50.0%").says("2 of 4");
}

#[test]
fn a_retry_by_hand_forgets_neither_the_failure_nor_the_first_wait() {
    let world = World::new();
    let tasks = json!([
        { "id": "flaky", "run": "test -e $OUT/mended", "max_retries": 0 },
        { "id": "hopeless", "run": "false", "max_retries": 0 },
        { "id": "after-flaky", "run": "true", "dependencies": ["flaky"] },
        { "id": "first", "run": "true" },
        { "id": "after-first", "run": "true", "dependencies": ["first"] },
    ]);
    world.import(tasks);
    // All have been there for 1,000 minutes, but those that waited for another were not ready.
    world.sql("UPDATE task_history SET timestamp = timestamp - interval '1000 minutes'");
    world.sentra_exits(1, &["run"]);
    let before = world.sentra(&["metrics", "--json"]).json();
    assert_eq!((share(&before["error_rate"]), share(&before["retry_rate"])), ((2, 4), (0, 4)));
    assert_eq!(share(&before["blocked_rate"]), (1, 5));

    world.write(world.root.join("out/mended"), "");
    world.sentra(&["retry", "flaky"]);
    world.sentra(&["skip", "hopeless"]);
    world.sql("UPDATE task_execution SET started_at = started_at - interval '400 minutes' WHERE task_id = 'shop/flaky'");
    world.sentra(&["run"]);
    let after = world.sentra(&["metrics", "--json"]).json();
    assert_eq!((share(&after["error_rate"]), share(&after["retry_rate"])), ((1, 5), (1, 5)));
    assert_eq!(share(&after["blocked_rate"]), (1, 5));
    let tens_of_minutes = |seconds: &Value| (seconds.as_f64().unwrap() / 600.0).round();
    assert_eq!(tens_of_minutes(&after["queue_seconds"]), 60.0);
    assert_eq!(tens_of_minutes(&after["by_type"][0]["average_seconds"]), 10.0);

    world.sentra(&["budget", "set", "20"]);
    world.sentra(&["pause"]);
    world.sql(
        r#"INSERT INTO token_usage (project_id, model, input_tokens, estimated_cost) VALUES ('shop', 'a "b"', 7, 0.125)"#,
    );
    let page = world.sentra(&["metrics", "--prometheus"]);
    for sample in [
        r#"sentra_tasks{project="shop",status="completed"} 4"#,
        r#"sentra_tasks{project="shop",status="running"} 0"#,
        r#"sentra_attempts_total{project="shop",outcome="completed"} 4"#,
        r#"sentra_attempts_total{project="shop",outcome="failed"} 2"#,
        r#"sentra_paused{project="shop"} 1"#,
        r#"sentra_breaker_open{project="shop"} 0"#,
        r#"sentra_month_budget_dollars{project="shop"} 20"#,
        r#"sentra_month_spent_dollars{project="shop"} 0.125"#,
        r#"sentra_spent_dollars{project="shop",model="a \"b\""} 0.125"#,
        r#"sentra_tokens{project="shop",model="a \"b\"",kind="input"} 7"#,
    ] {
        page.says(&format!("\n{sample}\n"));
    }
}
