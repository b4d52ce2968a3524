//! `report KEY`, and the morning page.

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{bash, read, say, write};
use serde_json::{Value, json};

use crate::world::{World, gate, wait_for};

fn report(world: &World, key: &str) -> Value {
    world.sentra(&["report", key, "--json"]).json()
}

fn morning(world: &World) -> Value {
    world.sentra(&["report", "--json"]).json()
}

/// These fields of an object, or of each object in an array.
fn pick(value: &Value, fields: &[&str]) -> Value {
    match value.as_array() {
        Some(items) => items.iter().map(|item| pick(item, fields)).collect(),
        None => fields.iter().map(|field| value[field].clone()).collect(),
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[test]
fn an_agents_report_covers_all_its_attempts_and_an_investigation_has_findings() {
    let mut world = World::new();
    world.env.insert("SENTRA_MACHINE", "attic".into());
    world.commit("tests/old.py", "assert True\n");
    world.config(
        "max_iterations = 1\n[retry]\ndelay = \"0s\"\n[agent]\nmodel = \"claude-haiku-4-5\"",
    );
    let work = "rm tests/old.py; touch try-$SENTRA_ATTEMPT";
    world.agent("a", [write("new.txt", "1\n2\n"), bash("exit 3"), bash(work), say("Wrote it.")]);
    let found = "The cache is stale.\n```\n# Not a heading";
    world.agent("why", [read("README.md"), say(found)]);
    let verify = "test -e try-2 || { echo wrong-$((6*7)); false; }";
    world.run(
        0,
        json!([
            { "id": "a", "verify": verify, "escalation_model": "claude-sonnet-4-6" },
            { "id": "why", "type": "investigation" },
        ]),
    );

    let a = report(&world, "a");
    assert_eq!(
        pick(&a, &["status", "machine", "model", "escalated", "iterations", "summary", "findings"]),
        json!(["completed", "attic", "claude-sonnet-4-6", true, 2, "Wrote it.", null])
    );
    // Four calls each, of 1000 tokens in and 200 out, at $1 and $5 a million and then $3 and $15.
    assert_eq!(
        pick(&a["models"], &["model", "calls", "total_tokens", "cost_usd"]),
        json!([["claude-haiku-4-5", 4, 4800, 0.008], ["claude-sonnet-4-6", 4, 4800, 0.024]])
    );
    assert_eq!(a["cost_usd"], 0.032);
    assert_eq!(
        pick(&a["attempts"]["items"], &["status", "escalated", "cost_usd", "saved_at"]),
        json!([
            ["failed", false, 0.008, "refs/sentra/attempts/a/1"],
            ["completed", true, 0.024, null]
        ])
    );
    assert_eq!(
        pick(&a["tools"], &["name", "calls", "failed"]),
        json!([["Bash", 4, 2], ["Write", 2, 0]])
    );
    let actions = &a["actions"]["items"];
    let round = |attempt: u32, verdict: &str| {
        [("Write", "succeeded"), ("Bash", "failed"), ("Bash", "succeeded"), ("verify", verdict)]
            .map(|(name, status)| json!([attempt, name, status]))
    };
    assert_eq!(
        pick(actions, &["attempt", "name", "status"]),
        json!([round(1, "failed"), round(2, "succeeded")].concat())
    );
    assert_eq!([0, 2, 3].map(|n| &actions[n]["detail"]), ["new.txt", work, verify]);
    assert!(actions.as_array().unwrap().iter().all(|action| action["duration_ms"].is_u64()));
    assert_eq!(
        pick(&a["errors"]["items"], &["attempt", "message"]),
        json!([[1, format!("verify `{verify}` failed with exit code 1\nwrong-42")]])
    );
    assert_eq!(
        pick(&a["warnings"]["items"], &["message"]),
        json!([["the agent deleted the test file tests/old.py"]])
    );
    assert_eq!(pick(&a["diff"], &["files_changed", "insertions", "deletions"]), json!([3, 2, 1]));
    assert!(number(&a["cpu_seconds"]) > 0.1 && number(&a["peak_memory_mb"]) > 50.0, "{a}");
    let page = world.sentra(&["report", "a"]);
    page.says("| Escalated | yes |").says("| Changes | 3 files, +2 -1 |").says("| Bash | 4 | 2 |");

    assert_eq!(report(&world, "why")["findings"], found);
    let fenced = format!("\n\n````text\n{found}\n````\n");
    world.sentra(&["report", "why"]).says(&format!("## Findings{fenced}"));
    let page = world.sentra(&["report"]);
    page.says(&format!("### why: Task why{fenced}")).says("- `a`: the agent deleted the test file");
    assert_eq!(pick(&morning(&world), &["cost_usd", "attempts"]), json!([0.036, 3]));
}

#[test]
fn the_morning_page_tells_what_landed_and_what_did_not_and_keeps_text_as_text() {
    let mut world = World::new();
    world.env.insert("SHOP_TOKEN", "opensesame42".into());
    world.sentra(&["report"]).says("No run has started a task yet.");
    world.sentra_exits(2, &["report", "nope"]).says("no task \"nope\"");
    world.import(json!([{ "id": "held", "run": "true", "status": "on_hold" }]));
    world.sentra(&["report", "held"]).says("| Status | on hold: ");
    world.commit(".gitignore", "cache\n");
    world.config("deliver = \"merge\"\n[retry]\nmax_retries = 0");
    let fill = "mkdir cache; head -c 3000000 /dev/urandom > cache/a; ln cache/a cache/b";
    let good = format!("{fill}; ln -s /usr cache/usr; mv README.md 'a|b.md'; printf '\\0' > bin");
    let title = "<b>x</b> | *y* [z](u) opensesame42";
    world.run(
        1,
        json!([
            { "id": "good", "title": title, "run": good, "verify": "true opensesame42" },
            { "id": "bad", "run": format!("{fill}; seq 4 > f; echo '```'; echo $SHOP_TOKEN; false") },
            { "id": "behind", "run": "true", "dependencies": ["bad"] },
        ]),
    );
    // This run starts nothing.
    world.sentra_exits(1, &["run"]);
    world.sentra(&["report"]).says("| Left to do | 1 on hold, 1 blocked |");

    let (night, good, bad) = (morning(&world), report(&world, "good"), report(&world, "bad"));
    assert_eq!(pick(&night["runs"], &["status"]), json!([["finished"]]));
    assert_eq!(
        pick(&night, &["tasks", "left", "held_up", "merged", "cost_usd"]),
        json!([{ "completed": 1, "failed": 1 }, { "on_hold": 1, "blocked": 1 }, 1, 1, 0.0])
    );
    assert_eq!(good["merged"]["commit"], world.git(&["rev-parse", "sentra/integration"]));
    assert_eq!(pick(&night["needs_a_person"]["items"], &["key"]), json!([["bad"]]));
    let in_attempts = number(&good["duration_seconds"]) + number(&bad["duration_seconds"]);
    assert!((number(&night["one_by_one_seconds"]) - in_attempts).abs() < 0.003);
    assert_eq!([&good["disk_mb"], &bad["disk_mb"]], [3, 3]);
    assert_eq!(
        pick(&good["diff"]["files"], &["path", "renamed_from", "insertions"]),
        json!([["a|b.md", "README.md", 0], ["bin", null, null]])
    );
    assert_eq!(pick(&bad["diff"], &["files_changed", "insertions"]), json!([1, 4]));
    assert_eq!(pick(&report(&world, "behind"), &["machine", "disk_mb"]), json!([null, null]));

    let (page, on_good) = (world.sentra(&["report"]), world.sentra(&["report", "good"]));
    let title = r"\<b\>x\</b\> \| \*y\* \[z\](u) \[redacted\]";
    page.says(&format!(
        "| `good` | {title} | merged into `sentra/integration` | `true [redacted]` | 3 | $0.00 |"
    ));
    page.says("### bad, failed: Task bad\n\n````text\nrun `").says("\n```\n[redacted]\n````\n");
    page.says("`sentra retry bad`").says("`sentra land`");
    on_good.says(&format!("# good: {title}\n")).says(r"| `README.md` → a\|b.md | 0 | 0 |");
    assert!(!format!("{night}{good}{bad}{page}{on_good}").contains("opensesame42"));
}

#[test]
fn a_killed_run_reports_and_its_attempt_ends_with_it() {
    let world = World::new();
    let slow = gate("slow");
    let run = world.start_run(json!([
        { "id": "quick", "run": "touch f" },
        { "id": "slow", "run": slow, "dependencies": ["quick"] },
    ]));
    world.reached("slow");
    let actions = || pick(&report(&world, "slow")["actions"]["items"], &["detail", "status"]);
    wait_for("the command's start in the log", || actions() == json!([[slow, "running"]]));
    assert_eq!(morning(&world)["runs"][0]["status"], "running");
    run.signal(Signal::SIGKILL);
    run.wait();
    let night = morning(&world);
    assert_eq!(night["runs"][0]["status"], "killed");
    assert_eq!(pick(&night["landed"]["items"], &["key"]), json!([["quick"]]));
    world.sentra(&["report"]).says("broke off").says("`sentra run` goes on");

    // The next run comes eight hours later.
    world.sql(
        "UPDATE runs SET started_at = started_at - interval '8h', heartbeat_at = heartbeat_at - interval '8h';
         UPDATE task_execution SET started_at = started_at - interval '8h', completed_at = completed_at - interval '8h'",
    );
    world.open("slow");
    world.sentra(&["run"]);
    assert_eq!(actions(), json!([[slow, "stopped"], [slow, "succeeded"]]));
    assert!(number(&report(&world, "slow")["duration_seconds"]) < 3600.0);
    assert_eq!(pick(&morning(&world)["landed"]["items"], &["key"]), json!([["slow"]]));
}

#[test]
fn overlapping_runs_are_one_night_and_long_lists_are_cut() {
    let world = World::new();
    world.sentra(&["run"]);
    // Hours of one day. `old` is over before the night, `idle` starts nothing, and `west` is killed.
    world.sql(
        "CREATE TEMP VIEW plan AS
         SELECT md5(machine)::uuid AS id, machine, tasks,
                '2020-01-01Z'::timestamptz + began * interval '1h' AS began,
                '2020-01-01Z'::timestamptz + ended * interval '1h' AS ended
         FROM (VALUES ('old', 0, 1, 5), ('east', 2, 5, 3000), ('west', 4, 7, 1000), ('north', 6, 8, 2000),
                      ('idle', 0, 9, 0)) v (machine, began, ended, tasks);
         INSERT INTO runs SELECT id, 'shop', machine, began, ended, ended,
                CASE WHEN machine <> 'west' THEN ended END, CASE WHEN machine <> 'west' THEN 'finished' END FROM plan;
         INSERT INTO tasks (id, key, project_id, title, status, outcome)
         SELECT 'shop/' || machine || n, machine || n, 'shop', 'A task', 'completed', jsonb_build_object(
                'commit', repeat('0', 40), 'no_changes', false, 'files_changed', 1, 'summary', '', 'warnings', '[]'::jsonb)
         FROM plan, generate_series(1, tasks) n;
         INSERT INTO task_execution (task_id, project_id, attempt, machine, supervisor, worktree_path, status,
                                     lease_expires_at, started_at, completed_at)
         SELECT 'shop/' || machine || n, 'shop', 1, machine, id, '', 'completed', began, began, began + '18s'
         FROM plan, generate_series(1, tasks) n;
         INSERT INTO token_usage (project_id, task_id, attempt, estimated_cost)
         SELECT 'shop', id, 1, 0.01 FROM tasks;
         INSERT INTO execution_logs (project_id, task_id, attempt, level, message, metadata, duration)
         SELECT 'shop', 'shop/east1', 1, CASE WHEN n % 10 = 0 THEN 'warn' ELSE 'info' END, 'Read file' || n,
                CASE WHEN n % 10 = 0 THEN '{}' ELSE jsonb_build_object('tool', 'Read') END, 2
         FROM generate_series(1, 100000) n",
    );
    let night = morning(&world);
    assert_eq!(
        pick(&night["runs"], &["machine", "status"]),
        json!([["east", "finished"], ["west", "killed"], ["north", "finished"]])
    );
    assert_eq!(
        pick(&night, &["wall_seconds", "one_by_one_seconds", "speedup", "cost_usd"]),
        json!([21_600.0, 108_000.0, 5.0, 60.0])
    );
    let page = world.sentra(&["report"]);
    page.says("6h00m, against 30h00m one by one (5.0×)").says("6000 completed").says("5800 more");

    let task = world.sentra(&["report", "east1"]);
    task.says("| Read | 90000 | 0 | 3m00s |").says("89000 more").says("9950 more");
    task.says("| 1 | 1 | Read `file1` | succeeded | 2ms |")
        .says("| 90000 | 1 | Read `file99999` |");
    assert!(page.stdout.len() + task.stdout.len() < 100_000);
}
