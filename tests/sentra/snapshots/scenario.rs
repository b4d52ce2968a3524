//! A project with a history, so that its pages and lists have something in them.

use sentra_supervisor::scripted::{bash, read, say, write};
use serde_json::json;

use crate::world::{Output, Running, World, gate, wait_for};

/// One task at a time, so that all happens in one order.
const CONFIG: &str = "
deliver = 'merge'
max_parallel = 1
retry.max_retries = 0
notify.command = 'true'
";

pub fn world() -> World {
    let mut world = World::new();
    for (name, value) in [("SENTRA_MACHINE", "attic"), ("USER", "tester"), ("TZ", "UTC")] {
        world.env.insert(name, value.into());
    }
    world.commit("tests/old.sh", "true\n");
    world.config(CONFIG);
    world
}

/// Leaves tasks that are merged, failed, blocked, cancelled, held and scheduled. Gives what its two
/// runs printed.
pub fn work(world: &World) -> [Output; 2] {
    world.agent(
        "greet",
        [
            write("greeting", "helo\n"),
            say("Wrote the greeting."),
            bash("echo hello > greeting; rm tests/old.sh"),
            say("Mended the spelling."),
        ],
    );
    world.agent("why", [read("README.md"), say("The shop has no stock.")]);
    world.sentra(&["budget", "set", "100"]);
    world.import(json!([
        { "id": "greet", "description": "Greet each visitor.", "priority": "high", "tags": ["front"],
          "verify": "grep -q hello greeting", "budget_usd": 5, "estimated_duration": "10m" },
        { "id": "notes", "dependencies": ["greet"], "verify": "test -f NOTES", "steps": [
            { "name": "draft", "run": "cp greeting NOTES" },
            { "name": "spelling", "run": "echo no dictionary; exit 3", "optional": true },
        ] },
        { "id": "why", "type": "investigation", "dependencies": ["notes"] },
        { "id": "broken", "priority": "low", "run": "echo half > half; echo it broke; false" },
        { "id": "behind", "dependencies": ["broken"], "run": "true" },
        { "id": "held", "run": "true" },
        { "id": "dropped", "run": "true" },
        { "id": "later", "run": "true", "scheduled_for": "2099-01-01T00:00:00Z" },
    ]));
    world.sentra(&["tell", "greet", "Keep it short."]);
    world.sentra(&["hold", "held", "--reason", "Not before the sale"]);
    world.sentra(&["cancel", "dropped", "--reason", "Nobody wants it"]);
    let first = world.sentra_exits(1, &["run"]);
    // With nothing to do, this one is not the last run that `report` tells of.
    [first, world.sentra_exits(1, &["run"])]
}

/// The failed task gets a second attempt, which fails too.
pub fn retry(world: &World) -> Output {
    world.sentra(&["retry", "broken"]);
    world.sentra_exits(1, &["run"])
}

/// Starts a run that stands still in both its slots: `queued` is being checked in the merge queue,
/// and `busy` holds a lock that `ready` waits for.
pub fn start_stalled_run(world: &World) -> Running<'_> {
    world.config(&format!("verify = '{}'\n{CONFIG}", gate("merging")));
    world.import(json!([{ "id": "queued", "run": "touch queued", "verify": "true" }]));
    let run = world.start(&["run", "--watch", "--max-parallel", "2"]);
    world.reached("merging");
    world.import(json!([
        { "id": "busy", "priority": "high", "run": gate("busy"), "locks": ["till"] },
        { "id": "ready", "run": "true", "locks": ["till"] },
    ]));
    world.reached("busy");
    wait_for("the command's start in the log", || {
        world.sentra(&["status"]).stdout.contains("busy.reached")
    });
    run
}
