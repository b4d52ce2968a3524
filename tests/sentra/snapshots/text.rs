//! The summary of a run, the reports, and the commands that show tasks and costs.

use serde_json::json;

use super::{assert_snapshots, scenario};
use crate::world::World;

/// What differs from one run or machine to the next. Where its width varies, so does the padding
/// after it.
const VARYING: [(&str, &str); 8] = [
    (r"/\S*/sentra-test-\w+", "[root]"),
    (r"\d{4}-\d\d-\d\d \d\d:\d\d(:\d\d)?", "[time]"),
    (r"\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b", "[uuid]"),
    (r"\b([0-9a-f]{40}|[0-9a-f]{12})\b", "[commit]"),
    (r"\b(\d+ms|\d+m\d\ds|\d+(\.\d)?s)\b", "[duration]"),
    (r"\[duration\]  +", "[duration]  "),
    (r"\d+\.\d×", "[ratio]"),
    (r"\d+ MB", "[size]"),
];

/// Each command line, and what it prints.
fn printed(world: &World, lines: &[&str]) -> String {
    let print = |line: &&str| {
        let output = world.sentra(&line.split(' ').collect::<Vec<_>>());
        let notes = output.stderr.lines().map(|note| format!("stderr: {note}\n"));
        format!("$ sentra {line}\n{}{}\n", output.stdout, notes.collect::<String>())
    };
    lines.iter().map(print).collect()
}

#[test]
fn a_project_with_a_history() {
    let world = scenario::world();
    let [first, idle] = scenario::work(&world);
    let mut texts = vec![
        ("summary-merged-failed-blocked", first.stdout),
        ("summary-nothing-started", idle.stdout),
        ("report", printed(&world, &["report"])),
        ("summary-retried", scenario::retry(&world).stdout),
    ];

    let keys = ["greet", "notes", "why", "broken", "behind", "held", "dropped", "later"];
    for (name, command) in [("show", "show"), ("report-task", "report")] {
        texts
            .push((name, keys.map(|key| printed(&world, &[&format!("{command} {key}")])).concat()));
    }
    for (name, lines) in [
        ("list", &["list", "list --status failed,blocked", "list --tag absent"][..]),
        ("status", &["status"]),
        ("graph", &["graph", "graph --format mermaid", "graph --format dot"]),
        ("costs", &["costs", "costs --by model", "costs --by phase", "costs --csv"]),
    ] {
        texts.push((name, printed(&world, lines)));
    }

    let _run = scenario::start_stalled_run(&world);
    texts.push(("while-running", printed(&world, &["status", "list", "show ready"])));
    assert_snapshots(&VARYING, &texts);
}

#[test]
fn a_project_from_empty_to_completed() {
    let world = scenario::world();
    let empty = printed(&world, &["list", "status", "graph", "costs", "report", "run"]);
    let merged = world.run(0, json!([{ "id": "a", "run": "touch a", "verify": "test -f a" }]));
    world.config("max_parallel = 1");
    let branches = world.run(
        0,
        json!([
            { "id": "b", "run": "touch b", "verify": "test -f b" },
            { "id": "c", "run": "touch c", "dependencies": ["b"] },
            { "id": "d", "run": "touch d" },
        ]),
    );
    assert_snapshots(
        &VARYING,
        &[
            ("empty", empty),
            ("summary-merged", merged.stdout),
            ("summary-branches", branches.stdout),
        ],
    );
}
