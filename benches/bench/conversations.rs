//! The real client against the scripted model: what Sentra adds to one, and 200 on 15 slots.

use std::fs::File;
use std::time::Duration;

use sentra_shared::hook::Program;
use sentra_supervisor::scripted::{bash, read, say, write};
use serde_json::{Map, Value, json};

use crate::Figure;
use crate::graphs::{SLOTS, TASKS, graph, task};
use crate::measuring::{median, moments, seconds};
use crate::world::{SENTRA, World};

const TOOLS: usize = 30;
const PAIRS: usize = 9;
const TIMED_CLIENT: &str = r#"#!/bin/sh
[ "$1" = -p ] || exec claude "$@"
date +%s.%N >> "$OUT/$SENTRA_TASK_KEY"
claude "$@"
date +%s.%N >> "$OUT/$SENTRA_TASK_KEY"
"#;

pub fn one() -> Vec<Figure> {
    let world = World::new();
    world.write("../bin/timed", TIMED_CLIENT);
    world.config("agent.command = 'timed'");
    // With a cap, each hook waits until the calls so far are in the ledger.
    let figure = |name: &str| {
        let pair = |n: usize| {
            let [ours, bare] = [format!("{name}{n}"), format!("{name}{n}bare")];
            for key in [&ours, &bare] {
                world.agent(
                    key,
                    (0..TOOLS)
                        .map(|call| bash(format!("echo {call} > {key}-{call}")))
                        .collect::<Vec<_>>(),
                );
            }
            world.run(0, json!([{ "id": ours }]));
            run_bare(&world, &bare);
            let [ours, bare] = [ours, bare].map(|key| {
                assert_eq!(world.requests(&key).len(), TOOLS + 1);
                let times = moments(&world.lines(&key));
                times[1] - times[0]
            });
            (ours, bare)
        };
        let (ours, bare): (Vec<_>, Vec<_>) = (0..PAIRS).map(pair).unzip();
        let (ours, bare) = (median(ours), median(bare));
        let line = format!(
            "{TOOLS} tools, {name}: {ours:.2} s, against {bare:.2} s with /bin/true as hooks; {:.2} times (limit 1.1)",
            ours / bare
        );
        Figure { line, holds: ours <= 1.1 * bare }
    };
    let uncapped = figure("uncapped");
    world.sentra(&["budget", "set", "1000"]);
    vec![uncapped, figure("capped")]
}

/// With the flags and the hook events that Sentra gives it, in a worktree of its own.
fn run_bare(world: &World, key: &str) {
    let hook = json!([{ "hooks": [{ "type": "command", "command": "/bin/true", "args": [] }] }]);
    let events = Program::ALL.into_iter().flat_map(Program::events);
    let hooks: Map<String, Value> = events.map(|event| (event.to_string(), hook.clone())).collect();
    world.git(&["worktree", "add", "--quiet", &format!("../{key}")]);
    world.write("../prompt", &format!("# Task {key}\n"));
    let flags = "-p --output-format stream-json --verbose --include-partial-messages --permission-mode acceptEdits \
                 --allowedTools Bash,Skill,Agent,WebFetch,WebSearch --settings";
    let mut client =
        world.command(world.root.join("bin/timed"), &flags.split(' ').collect::<Vec<_>>());
    client
        .arg(json!({ "hooks": hooks }).to_string())
        .current_dir(world.root.join(key))
        .env("SENTRA_TASK_KEY", key);
    seconds(client.stdin(File::open(world.root.join("prompt")).unwrap()));
}

pub fn many() -> Vec<Figure> {
    const CALL: Duration = Duration::from_secs(4);
    const SAMPLE: usize = 5;
    let (world, graph) = (World::new(), graph(1));
    // A task of length n makes n + 1 calls.
    let script = |key: &str, length: usize| {
        let reading = (1..length).map(|_| read("README.md"));
        let steps = reading.chain([write(key, "done"), say("Done.")]);
        world.agent(key, steps.map(|step| step.delay(CALL)).collect::<Vec<_>>());
    };
    graph.iter().enumerate().for_each(|(n, node)| script(&format!("t{n}"), node.length));
    world.import(
        graph.iter().enumerate().map(|(n, node)| task(n, node, CALL.as_secs() as usize)).collect(),
    );
    let together = seconds(&mut world.command(SENTRA, &["run"]));
    world.assert_exact_tokens();

    // One by one would take an hour. It is the model's delays, and for each task what one takes alone besides.
    let keys: Vec<_> = (0..SAMPLE).map(|n| format!("alone{n}")).collect();
    keys.iter().for_each(|key| {
        world.agent(key, [read("README.md"), read("README.md"), write(key, "done")])
    });
    world.import(keys.iter().map(|key| json!({ "id": key })).collect());
    world.sentra(&["run", "--max-parallel", "1"]);
    let took = world.column(
        "SELECT extract(epoch FROM completed_at - started_at) FROM tasks WHERE key LIKE 'alone%'",
    );
    let besides = median(took.iter().map(|seconds| seconds.parse().unwrap()));
    let one_by_one: f64 =
        graph.iter().map(|node| (node.length + 1) as f64 * CALL.as_secs_f64() + besides).sum();
    let line = format!(
        "{TASKS} agents on {SLOTS} slots: {together:.0} s, against {one_by_one:.0} s one by one, of which {besides:.2} s a task is not the model's; {:.2} times sooner",
        one_by_one / together
    );
    vec![Figure { line, holds: true }]
}
