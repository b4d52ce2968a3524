//! What users ask of the tables, and what `costs`, `budget show` and `--dry-run` answer.

use serde_json::{Value, json};

use crate::world::World;

/// `retried` failed once, `dropped` was skipped, and `active` is on its second attempt.
fn known_project() -> World {
    let world = World::new();
    world.config("project = \"proj-123\"\n[retry]\ndelay = \"0s\"");
    world.import(json!([{ "id": "dropped" }, { "id": "done", "type": "bug", "run": "true" }, { "id": "retried", "run": "test $SENTRA_ATTEMPT = 2" }]));
    world.sentra(&["skip", "dropped"]);
    world.sentra(&["run"]);
    world.import(json!([
        { "id": "active" },
        { "id": "ready", "priority": "low", "dependencies": ["done"] },
        { "id": "urgent", "priority": "critical" },
        { "id": "freed", "dependencies": ["dropped"] },
        { "id": "waits", "dependencies": ["active"] },
    ]));
    world.sql(
        "UPDATE tasks SET status = 'running', attempts = 2 WHERE key = 'active';
         UPDATE task_execution SET completed_at = started_at + interval '10s' * attempt + interval '5s' * (task_id LIKE '%done')::integer;
         INSERT INTO task_execution (task_id, project_id, attempt, machine, supervisor, worktree_path, status, lease_expires_at)
         SELECT 'proj-123/active', 'proj-123', attempt, 'm', gen_random_uuid(), '', status, now() + interval '1h'
         FROM (VALUES (1, 'interrupted'), (2, 'running')) AS rows (attempt, status);
         DELETE FROM execution_logs;
         INSERT INTO execution_logs (project_id, task_id, level, message)
         SELECT 'proj-123', 'proj-123/' || key, level, '' FROM (VALUES
             ('done', 'info'), ('retried', 'error'), ('retried', 'info'), ('retried', 'info')) AS rows (key, level);
         INSERT INTO token_usage (project_id, task_id, attempt, phase, model, input_tokens, output_tokens, cache_read_tokens,
                                  estimated_cost, cache_savings, timestamp)
         SELECT 'proj-123', 'proj-123/' || key, attempt, phase, model, 100, 10, 1, cost, 0.5, now() - age FROM (VALUES
             ('retried', 1, 'CODE', 'big', 3, interval '0'), ('retried', 2, 'CODE', 'big', 1, interval '0'),
             (NULL, NULL, NULL, 'small', 3, interval '0'), ('done', 1, 'TEST', 'small', 6, interval '40 days')
         ) AS rows (key, attempt, phase, model, cost, age)",
    );
    world
}

/// The named fields of each row, with numbers rounded to two places.
fn pick(rows: &[Value], fields: &[&str]) -> Vec<String> {
    let cell = |value: &Value| {
        let text = value.as_str().map_or(value.to_string(), str::to_owned);
        text.parse::<f64>().map_or(text, |number| ((number * 100.0).round() / 100.0).to_string())
    };
    rows.iter()
        .map(|row| fields.iter().map(|field| cell(&row[field])).collect::<Vec<_>>().join(" "))
        .collect()
}

#[test]
fn the_nine_standard_queries_give_the_right_answers() {
    let world = known_project();
    let answers: [(&[&str], &[&str]); 9] = [
        // This one forgets that a skipped dependency frees a task, and the next repeats a retried one.
        (&["key"], &["urgent", "ready"]),
        (&["id"], &["proj-123/active", "proj-123/active"]),
        (&["type", "total", "errors", "error_rate"], &["bug 1 0 0", "feature 3 1 33.33"]),
        (
            &["id", "duration_seconds"],
            &["proj-123/retried 20", "proj-123/done 15", "proj-123/retried 10"],
        ),
        (&["action"], &["task_rollback"]),
        (&["total_cost", "total_input_tokens", "total_output_tokens"], &["7 300 30", "6 100 10"]),
        (
            &["phase", "executions", "avg_cost", "total_cost"],
            &["TEST 1 6 6", "CODE 2 2 4", "null 1 3 3"],
        ),
        (&["id", "total_cost", "total_tokens"], &["proj-123/done 6 111", "proj-123/retried 4 222"]),
        (&["daily_cost", "seven_day_avg"], &["7 7"]),
    ];
    let queries: Vec<_> = include_str!("queries.sql").split_terminator(";\n").collect();
    assert_eq!(queries.len(), answers.len());
    for (query, (fields, wanted)) in queries.into_iter().zip(answers) {
        let mut got = pick(&world.sql(query), fields);
        if !query.contains("ORDER BY") {
            got.sort();
        }
        assert_eq!(got, wanted, "{query}");
    }
}

#[test]
fn the_queries_in_the_docs_work() {
    let world = known_project();
    let pages =
        [include_str!("../../docs/database.md"), include_str!("../../docs/costs.md")].concat();
    let blocks = pages.split("```sql\n").skip(1).map(|block| block.split("```").next().unwrap());
    let answers: Vec<_> = blocks
        // That one sets up a database, and `guards` tries it.
        .filter(|block| !block.starts_with("CREATE ROLE"))
        .flat_map(|block| block.split_terminator(";\n"))
        .map(|query| world.sql(&query.replace("'shop'", "'proj-123'")))
        .collect();
    assert_eq!(pick(&answers[0], &["id"]), ["proj-123/active"]);
    assert_eq!(pick(&answers[1], &["id"]), ["proj-123/urgent", "proj-123/freed", "proj-123/ready"]);
    assert!(answers.len() > 3 && answers.iter().all(|rows| !rows.is_empty()));
}

#[test]
fn costs_are_grouped_as_a_table_json_or_csv() {
    let world = known_project();
    let by = |grouping: &str| {
        let report = world.sentra(&["costs", "--by", grouping, "--json"]).json();
        assert_eq!(
            pick(
                &[report["total"].clone()],
                &["cost_usd", "calls", "failed_attempts_usd", "cache_savings_usd"]
            ),
            ["13 4 3 2"]
        );
        report["rows"].as_array().unwrap().clone()
    };
    assert_eq!(pick(&by("task"), &["task", "cost_usd"]), ["done 6", "retried 4", "null 3"]);
    assert_eq!(pick(&by("phase"), &["phase", "cost_usd"]), ["TEST 6", "CODE 4", "null 3"]);
    assert_eq!(pick(&by("model"), &["model", "cost_usd"]), ["small 9", "big 4"]);
    world.sql("UPDATE token_usage SET user_id = CASE phase WHEN 'CODE' THEN 'ci' WHEN 'TEST' THEN 'ops' END");
    assert_eq!(pick(&by("user"), &["user", "cost_usd"]), ["ops 6", "ci 4", "null 3"]);
    assert_eq!(
        [pick(&by("day"), &["cost_usd"]), pick(&by("month"), &["cost_usd"])],
        [["6", "7"]; 2]
    );
    world
        .sentra(&["costs"])
        .says("(by hand)")
        .says("$3.00 went on failed attempts, and caching saved $2.00")
        .says("API-equivalent");
    world
        .sentra(&["costs", "--csv"])
        .says("task,calls,input_tokens")
        .says("\nretried,2,200,20,0,2,222,4,3,1,0,false\n");
    let today = &world.column("SELECT current_date")[0];
    assert_eq!(
        world.sentra(&["costs", "--since", today, "--json"]).json()["total"]["cost_usd"],
        7.0
    );
    world.sentra_exits(2, &["costs", "--since", "01/02/2026"]).says("year first");

    world.sentra(&["budget", "set", "7"]).says("$7.00 of this month's budget of $7.00 is spent");
    let budget = [world.sentra(&["budget", "show", "--json"]).json()];
    assert_eq!(
        pick(&budget, &["spent_usd", "percent_used", "burn_usd_per_day", "runs_out_on"]),
        [format!("7 100 1 {today}")]
    );
    world.sentra(&["budget", "show"]).says("$1.00 a day");
}

#[test]
fn a_dry_run_estimates_from_history_says_when_it_has_none_and_changes_nothing() {
    let world = World::new();
    world.install_client();
    let plan = json!([
        { "id": "a", "type": "bug" },
        { "id": "b", "estimated_duration": "1m", "priority": "high" },
        { "id": "c", "dependencies": ["a"] },
    ]);
    let file = world.task_file(plan.clone());
    world
        .sentra(&["run", &file, "--dry-run"])
        .says("no history yet, so the cost is unknown")
        .says("about 1h05m");
    assert_eq!(world.statuses(), json!({}));

    world.run(
        0,
        ["bug", "bug", "bug", "feature"]
            .iter()
            .zip(1..)
            .map(|(kind, n)| json!({ "id": format!("p{n}"), "type": kind, "run": "true" }))
            .collect(),
    );
    world.sql(
        "UPDATE tasks SET options = '{}';
         UPDATE task_execution SET completed_at = started_at + interval '100s' * right(task_id, 1)::integer;
         INSERT INTO token_usage (project_id, task_id, estimated_cost) SELECT 'shop', id, right(id, 1)::integer ^ 2 FROM tasks",
    );
    let file = world.task_file(plan);
    let estimate =
        world.sentra(&["run", &file, "--dry-run", "--json", "--max-parallel", "1"]).json();
    let tasks =
        pick(estimate["tasks"].as_array().unwrap(), &["key", "starts_after_seconds", "cost_usd"]);
    assert_eq!(tasks, ["b 0 16", "a 60 4", "c 260 16"]);
    assert_eq!(pick(&[estimate], &["seconds", "cost_usd"]), ["660 36"]);
    world.sentra(&["run", &file, "--dry-run", "--budget", "5"]).says("Only $5.00 is left");
    assert!(world.model.received().is_empty());
}
