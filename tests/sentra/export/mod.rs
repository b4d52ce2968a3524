//! `export`, and what archiving must leave as it was.

mod moto;

use std::path::Path;

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::bash;
use serde_json::{Value, json};

use crate::transcript::{cost_state, reply};
use crate::world::{SENTRA, World, gate, usd};

const OPUS: &str = "claude-opus-5-5";

fn rows(world: &World, folder: &Path, part: &str) -> Vec<Value> {
    let file = folder.join(format!("{part}.jsonl.gz"));
    let output = world.spawn(&mut world.command("gzip", &["-dc", file.to_str().unwrap()])).exits(0);
    output.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn archive(world: &World, age: &str) -> Value {
    world.sentra(&["export", "../out", "--archive", "--older-than", age, "--json"]).json()
}

fn location(export: &Value) -> &Path {
    Path::new(export["location"].as_str().unwrap())
}

/// All that is said about money.
fn money(world: &World) -> Value {
    let sums = world.column(
        "SELECT concat(month, ' ', trim_scale(spent)) FROM monthly_spend
         UNION ALL SELECT concat(task_id, ' ', trim_scale(spent)) FROM task_spend
         UNION ALL SELECT concat_ws(' ', day, model, phase, trim_scale(spent), output_tokens) FROM daily_spend
         ORDER BY 1",
    );
    let by = |what| world.sentra(&["costs", "--json", "--by", what]).json();
    let costs = ["task", "phase", "model", "day"].map(by);
    json!([sums, costs, world.spent().normalize().to_string()])
}

#[test]
fn archiving_keeps_every_total_and_what_later_work_needs() {
    let world = World::new();
    world.agent("base", [bash("echo one > f"), bash("echo two >> f")]);
    world.run(0, json!([{ "id": "base" }]));
    // The totals show more than the calls, so there is an adjustment.
    let mut lines = vec![
        reply("m1", OPUS, json!({})),
        reply("m2", OPUS, json!({})),
        cost_state(7, OPUS, 2500, 400),
    ];
    world.transcript("by-hand", &lines);
    world.sentra(&["costs", "import"]);
    world.sql(
        "INSERT INTO token_usage (project_id, estimated_cost, timestamp)
         VALUES ('shop', 0.12345678901234567891, '2020-01-31 23:59:59Z'), ('shop', 1, '2020-02-01Z'), ('other', 1, '2020-02-01Z');
         INSERT INTO execution_logs (project_id, level, message, timestamp)
         SELECT project, 'info', E'old\\n\"line\" ' || n, '2020-01-01' FROM unnest('{shop,other}'::text[]) project, generate_series(1, 2001) n",
    );
    let (before, report) = (money(&world), world.sentra(&["report", "base", "--json"]).json());
    let metrics = world.sentra(&["metrics", "--json"]).json();

    let whole = world.sentra(&["export", "../out", "--json"]).json();
    assert_eq!(whole["removed"], Value::Null);
    let manifest: Value =
        serde_json::from_str(&world.read(location(&whole).join("manifest.json"))).unwrap();
    for (part, table) in [
        ("tasks", "tasks"),
        ("history", "task_history, (SELECT 'shop' AS project_id) p"),
        ("attempts", "task_execution"),
        ("logs", "execution_logs"),
        ("hook_events", "hook_events"),
        ("usage", "token_usage"),
    ] {
        let stored =
            world.sql(&format!("SELECT id FROM {table} WHERE project_id = 'shop' ORDER BY id"));
        let exported = rows(&world, location(&whole), part);
        assert!(
            exported.iter().map(|row| &row["id"]).eq(stored.iter().map(|row| &row["id"])),
            "{part}"
        );
        assert!(!stored.is_empty());
        assert_eq!(manifest["files"][format!("{part}.jsonl.gz")]["rows"], stored.len());
    }

    let old = archive(&world, "1000d");
    assert_eq!(
        rows(&world, location(&old), "usage")[0]["estimated_cost"],
        "0.12345678901234567891"
    );
    assert_eq!(rows(&world, location(&old), "logs")[0]["message"], "old\n\"line\" 1");
    assert_eq!(old["removed"]["logs.jsonl.gz"], 2001);
    assert_eq!(old["removed"]["hook_events.jsonl.gz"], 0);

    let rest = archive(&world, "0s");
    assert_eq!(rest["removed"]["usage.jsonl.gz"], world.model.ledger().len() + 2);
    let left = "SELECT concat_ws(' ', (SELECT count(*) FROM execution_logs), (SELECT count(*) FROM hook_events),
                    (SELECT count(*) FROM task_history), (SELECT count(*) FROM token_usage WHERE kind = 'call' AND archive IS NULL))";
    assert_eq!(world.column(left), ["2001 0 1 1"], "the other project's rows, and the last change");
    assert_eq!(money(&world), before);
    assert_eq!(world.sentra(&["report", "base", "--json"]).json()["cost_usd"], report["cost_usd"]);
    assert_eq!(world.sentra(&["metrics", "--json"]).json()["by_type"], metrics["by_type"]);
    let again = archive(&world, "0s");
    assert!(again["removed"].as_object().unwrap().values().all(|count| count == 0), "{again}");
    assert_eq!(again["manifest"]["files"]["tasks.jsonl.gz"]["rows"], 0);

    let notes = || world.column("SELECT count(*) FROM audit_log WHERE action = 'archived'");
    let (noted, nothing) = (notes(), ["export", "../new/deep", "--older-than", "9000d"]);
    world.sentra(&nothing).says("nothing was written");
    let empty = world.sentra(&[&nothing[..], &["--archive", "--json"]].concat()).json();
    assert_eq!((&empty["location"], notes()), (&Value::Null, noted));
    assert!(!world.root.join("new").exists());

    // The agent's conversation, the one by hand and a fork of that all hold archived calls.
    world.transcript("fork", &lines[..2]);
    let transcripts = world.root.join("home/.claude/projects");
    let import = ["costs", "import", "--all", transcripts.to_str().unwrap()];
    world.sentra(&import).says("3 conversations");
    assert_eq!(money(&world), before);
    let spent = world.spent();
    lines.extend([reply("m3", OPUS, json!({})), cost_state(7, OPUS, 3500, 600)]);
    world.transcript("by-hand", &lines);
    world.sentra(&import);
    assert_eq!(world.spent(), spent + usd("0.008"));

    world.run(
        0,
        json!([{ "id": "base" }, { "id": "next", "dependencies": ["base"], "run": "cp f g" }]),
    );
    assert_eq!(world.delivered("next", "g"), "one\ntwo");
    assert_eq!(world.task("base")["attempt_count"], 1);

    world.sentra_exits(2, &["export", "../out", "--archive"]).says("--older-than");
    world.sentra_exits(2, &["export", "gs://shelf"]).says("s3://BUCKET");
    world.sentra_exits(2, &["export", "README.md"]).says("cannot make a folder");
}

#[test]
fn a_running_agent_is_not_charged_for_a_call_that_was_archived_under_another_scope() {
    let world = World::new();
    let client = format!(
        "#!/bin/sh\n[ \"$1\" = -p ] || exit\nprintf '%s\\n' \"$@\" > $OUT/arguments\n{}\ntouch f; cat $OUT/stream\n",
        gate("client")
    );
    world.write(world.root.join("bin/replay"), &client);
    world.config("[agent]\ncommand = \"replay\"");
    let totals = json!({ OPUS: { "inputTokens": 2000, "outputTokens": 400 } });
    let stream = [
        json!({ "type": "system", "subtype": "init", "claude_code_version": "2.1.353" }),
        reply("seen", OPUS, json!({})),
        json!({ "type": "result", "subtype": "success", "is_error": false, "result": "Done.", "modelUsage": totals }),
    ];
    world.write(world.root.join("out/stream"), &stream.map(|event| format!("{event}\n")).concat());
    let run = world.start_run(json!([{ "id": "a" }]));
    world.reached("client");
    let session =
        world.lines("arguments").into_iter().skip_while(|word| word != "--session-id").nth(1);
    world.sql(&format!(
        "INSERT INTO token_usage (project_id, session_id, call_id, model, input_tokens, output_tokens, estimated_cost)
         SELECT 'shop', '{}', unnest('{{seen,earlier}}'::text[]), '{OPUS}', 1000, 200, 0.008",
        session.unwrap(),
    ));
    assert_eq!(archive(&world, "0s")["removed"]["usage.jsonl.gz"], 2);
    world.open("client");
    run.exits(0);
    // Its totals count `seen` and one call that nobody saw, and not `earlier`.
    assert_eq!(world.spent(), usd("0.024"));
}

#[test]
fn only_what_s3_gives_back_and_what_is_unchanged_is_removed() {
    let world = World::new();
    let Some((_server, address)) = moto::start(&world) else { return };
    let start = |destination| {
        let arguments = ["export", destination, "--archive", "--older-than", "90d", "--json"];
        world.spawn(world.command(SENTRA, &arguments).envs([
            ("AWS_ENDPOINT_URL", address.as_str()),
            ("AWS_ACCESS_KEY_ID", "dummy"),
            ("AWS_SECRET_ACCESS_KEY", "dummy"),
        ]))
    };
    let add_line = |message| {
        world.sql(&format!(
            "INSERT INTO execution_logs (project_id, level, message, timestamp) VALUES ('shop', 'info', '{message}', '2020-01-01');
             INSERT INTO token_usage (project_id, call_id, estimated_cost, timestamp) VALUES ('shop', '{message}', 1, '2020-01-01')"
        ))
    };
    let messages = || world.column("SELECT message FROM execution_logs ORDER BY id");
    add_line("plain");
    add_line("changes");

    start("s3://absent/x").exits(1).says("NoSuchBucket");
    start("s3://shelf/lossy").exits(1).says("logs.jsonl.gz does not read back");
    let killed = start("s3://shelf/gated");
    world.reached("upload");
    killed.signal(Signal::SIGKILL);
    killed.wait();
    assert_eq!(messages(), ["plain", "changes"]);

    std::fs::remove_file(world.root.join("out/upload.reached")).unwrap();
    let export = start("s3://shelf/gated/");
    world.reached("upload");
    add_line("late");
    world.sql(
        "UPDATE execution_logs SET level = 'warn' WHERE message = 'changes';
         UPDATE token_usage SET estimated_cost = 2 WHERE call_id = 'changes'",
    );
    world.open("upload");
    let export = export.exits(0).json();
    assert_eq!(messages(), ["changes", "late"]);
    assert_eq!(
        world.column("SELECT call_id FROM token_usage WHERE archive IS NULL ORDER BY id"),
        ["changes", "late"]
    );
    assert_eq!(world.spent(), usd("4"));
    let noted =
        world.column("SELECT metadata->>'location' FROM audit_log WHERE action = 'archived'");
    assert_eq!(noted, [export["location"].as_str().unwrap()]);
    let stored = world.root.join("out").join(noted[0].strip_prefix("s3://").unwrap());
    assert_eq!(rows(&world, &stored, "logs").len(), 2);
}
