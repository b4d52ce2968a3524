//! The budget check on a long ledger, and `costs import` on a gigabyte.

use std::fs::{self, File, OpenOptions};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::Figure;
use crate::measuring::{from_npm, median, peak_megabytes, percentile, seconds};
use crate::world::{SENTRA, World};

const ROWS: usize = 10_000_000;
const ROWS_AT_ONCE: usize = 500_000;
const CHECKS: usize = 300;
const CONVERSATIONS: usize = 500;
const CALLS_EACH: usize = 200;

fn reply(session: &str, call: usize, cwd: &Path, block: Value) -> Value {
    let usage = json!({
        "input_tokens": 10 + call % 7, "output_tokens": 100 + call, "cache_read_input_tokens": 500 * call,
        "cache_creation_input_tokens": 900,
        "cache_creation": { "ephemeral_5m_input_tokens": 600, "ephemeral_1h_input_tokens": 300 },
    });
    let model = ["claude-sonnet-4-6", "claude-opus-4-6", "claude-haiku-4-5"][call % 3];
    json!({
        "type": "assistant", "cwd": cwd, "sessionId": session, "requestId": format!("req_{session}_{call}"),
        "timestamp": format!("2026-03-{:02}T12:00:00.000Z", 1 + call % 28), "version": "2.1.353",
        "message": { "id": format!("msg_{session}_{call}"), "model": model, "content": [block], "stop_reason": "tool_use", "usage": usage },
    })
}

/// Adds a reply to the totals that the client writes at a transcript's end.
fn count(totals: &mut Value, reply: &Value) {
    let (model, usage) = (reply["message"]["model"].as_str().unwrap(), &reply["message"]["usage"]);
    for (total, part) in [
        ("inputTokens", "input_tokens"),
        ("outputTokens", "output_tokens"),
        ("cacheReadInputTokens", "cache_read_input_tokens"),
        ("cacheCreationInputTokens", "cache_creation_input_tokens"),
    ] {
        let sum = &mut totals[model][total];
        *sum = json!(sum.as_u64().unwrap_or(0) + usage[part].as_u64().unwrap());
    }
}

/// Times a hook that has a new call to write and a cap to check, in two databases by turns.
pub fn budget_check() -> Vec<Figure> {
    let worlds = [World::new(), World::new()];
    worlds.iter().for_each(|world| drop(world.sentra(&["budget", "set", "1000000"])));
    for first in (0..ROWS).step_by(ROWS_AT_ONCE) {
        worlds[1].sql(&format!(
            "INSERT INTO token_usage (project_id, task_id, session_id, call_id, input_tokens, estimated_cost)
             SELECT 'shop', 'shop/t' || n / 100, 's' || n / 100, 'old-' || n, 1000, 0.004
             FROM generate_series({first}, {first} + {ROWS_AT_ONCE} - 1) n"
        ));
    }
    worlds[1].sql("CHECKPOINT");
    let check = |world: &World, call: usize| {
        let (transcript, payload) = (world.root.join("s.jsonl"), world.root.join("payload.json"));
        let line = reply(
            "s",
            call,
            &world.repo,
            json!({ "type": "tool_use", "id": format!("use-{call}") }),
        );
        writeln!(OpenOptions::new().create(true).append(true).open(&transcript).unwrap(), "{line}")
            .unwrap();
        let event = json!({
            "hook_event_name": "PreToolUse", "session_id": "s", "cwd": world.repo, "transcript_path": transcript,
            "tool_name": "Bash", "tool_use_id": format!("use-{call}"),
        });
        fs::write(&payload, event.to_string()).unwrap();
        let mut hook = world.command(Path::new(SENTRA).with_file_name("sentra-pre-tool-use"), &[]);
        let began = Instant::now();
        assert!(hook.stdin(File::open(&payload).unwrap()).output().unwrap().stdout.is_empty());
        began.elapsed().as_secs_f64() * 1000.0
    };
    let (mut empty, mut full): (Vec<_>, Vec<_>) =
        (0..CHECKS).map(|call| (check(&worlds[0], call), check(&worlds[1], call))).unzip();
    assert_eq!(
        worlds[1].column("SELECT count(*) FROM token_usage WHERE session_id = 's'"),
        [CHECKS.to_string()]
    );
    let (empty, full) = (percentile(&mut empty, 50), percentile(&mut full, 50));
    let line = format!(
        "budget check: {empty:.2} ms with no rows, {full:.2} ms with {ROWS}; {:.2} times (limit 1.25)",
        full / empty
    );
    vec![Figure { line, holds: full <= 1.25 * empty }]
}

pub fn import() -> Vec<Figure> {
    let world = World::new();
    let folder = world.root.join("home/.claude/projects/shop");
    fs::create_dir_all(&folder).unwrap();
    let result = json!({ "type": "user", "message": { "content": [{ "type": "tool_result", "content": "a \"line\" of output\n".repeat(390) }] } });
    for session in (0..CONVERSATIONS).map(|n| format!("s{n}")) {
        let mut file =
            BufWriter::new(File::create(folder.join(format!("{session}.jsonl"))).unwrap());
        let mut totals = json!({});
        for call in 0..CALLS_EACH {
            let blocks = [
                json!({ "type": "text", "text": "word ".repeat(80) }),
                json!({ "type": "tool_use", "id": "use", "input": {} }),
            ];
            let [words, tool] = blocks.map(|block| reply(&session, call, &world.repo, block));
            writeln!(file, "{words}\n{tool}\n{result}").unwrap();
            count(&mut totals, &tool);
        }
        writeln!(file, "{}", json!({ "type": "cost-state", "modelUsage": totals })).unwrap();
    }
    let gigabytes = fs::read_dir(&folder)
        .unwrap()
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum::<u64>() as f64
        / 1e9;
    let ccusage = from_npm("ccusage", "20.0.24").join(".bin/ccusage");
    let mut theirs = world.command(ccusage, &["claude", "monthly", "--offline", "--json"]);
    seconds(&mut world.command("sync", &[]));
    let theirs = median((0..3).map(|_| seconds(&mut theirs)));
    world.sentra(&["list"]);
    let (began, import, mut megabytes) =
        (Instant::now(), world.start(&["costs", "import", "--json"]), 0.0);
    while let Some(so_far) = peak_megabytes(import.pid()) {
        megabytes = so_far;
        std::thread::sleep(Duration::from_millis(5));
    }
    let seconds = began.elapsed().as_secs_f64();
    assert_eq!(import.exits(0).json()["new_calls"], CONVERSATIONS * CALLS_EACH);
    assert_eq!(world.column("SELECT bool_and(confirmed) FROM token_usage"), ["true"]);
    let line = format!(
        "costs import: {gigabytes:.2} GB in {seconds:.1} s, {megabytes:.1} MB at its peak (limit 100)"
    );
    let race = format!(
        "against {theirs:.2} s for ccusage: {:.2} times faster (at least 3)",
        theirs / seconds
    );
    let copy = "INSERT INTO token_usage (project_id, session_id, call_id, model, timestamp, input_tokens, total_tokens)
                SELECT project_id, session_id, 'copy-' || call_id, model, timestamp, 1, 1 FROM token_usage";
    let storing = |query| crate::measuring::seconds(&mut world.command(SENTRA, &["sql", query]));
    world.sql("CREATE TABLE ids (call_id text COLLATE \"C\" PRIMARY KEY)");
    let (ids, calls) = (storing("INSERT INTO ids SELECT call_id FROM token_usage"), storing(copy));
    let reading = crate::measuring::seconds(
        &mut world.command("sh", &["-c", "cat ../home/.claude/projects/shop/*"]),
    );
    vec![
        Figure {
            line: format!(
                "cat reads the files in {reading:.2} s; Postgres alone stores that many calls in {calls:.2} s, and just their unique ids in {ids:.2} s"
            ),
            holds: true,
        },
        Figure { line, holds: gigabytes >= 1.0 && megabytes <= 100.0 },
        Figure { line: race, holds: theirs >= 3.0 * seconds },
    ]
}
