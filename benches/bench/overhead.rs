//! The supervisor's memory with 15 agents, and a hook's time beside that of `/bin/true`.

use std::fs::File;
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;

use sentra_supervisor::scripted::bash;
use serde_json::json;

use crate::world::{SENTRA, World, wait_for};
use crate::{Figure, peak_megabytes, percentile};

const AGENTS: usize = 15;
const TOOL_CALLS: usize = 30;
const ROUNDS: usize = 1000;
const HOOKS: [(&str, &str); 3] = [
    ("sentra-pre-tool-use", "PreToolUse"),
    ("sentra-post-tool-use", "PostToolUse"),
    ("sentra-stop", "Stop"),
];

pub fn measure() -> Vec<Figure> {
    let world = World::new();
    // Waiting on a pipe costs nothing, so the agents do not disturb the timing.
    world.spawn(&mut world.command("mkfifo", &["../out/pipe"])).exits(0);
    let wait = "echo $SENTRA_HOOK_SOCKET $SENTRA_HOOK_TOKEN >> $OUT/addresses; cat $OUT/pipe";
    let keys: Vec<String> = (0..AGENTS).map(|n| format!("t{n}")).collect();
    for key in &keys {
        let work = (0..TOOL_CALLS).map(|n| bash(format!("seq 4000 | tee file-{n}")));
        world.agent(key, work.chain([bash(wait)]).collect::<Vec<_>>());
    }
    let run = world.start_run(keys.iter().map(|key| json!({ "id": key })).collect());
    wait_for("every agent's last step", || world.lines("addresses").len() == AGENTS);
    let mut figures = time_hooks(&world);
    let megabytes = peak_megabytes(run.pid()).unwrap();
    figures.push(Figure {
        line: format!("supervisor with {AGENTS} agents: {megabytes:.1} MB at its peak (limit 50)"),
        holds: megabytes <= 50.0,
    });
    figures
}

fn time_hooks(world: &World) -> Vec<Figure> {
    let addresses = world.lines("addresses");
    let (socket, token) = addresses[0].split_once(' ').unwrap();
    let payload = world.root.join("payload.json");
    let time = |program: &Path, event: &str, round: usize| {
        let fields = json!({
            "session_id": "bench", "hook_event_name": event, "tool_name": "Bash", "tool_use_id": format!("bench-{round}"),
            "tool_input": { "command": "ls" }, "tool_response": { "stdout": "x".repeat(2000), "stderr": "" },
        });
        std::fs::write(&payload, fields.to_string()).unwrap();
        let mut command = world.command(program, &[]);
        command.envs([("SENTRA_HOOK_SOCKET", socket), ("SENTRA_HOOK_TOKEN", token)]);
        command.stdin(File::open(&payload).unwrap()).stdout(Stdio::null());
        let began = Instant::now();
        assert!(command.status().unwrap().success());
        began.elapsed().as_secs_f64() * 1000.0
    };
    let (mut floor, mut times) = (Vec::new(), HOOKS.map(|_| Vec::new()));
    for round in 0..ROUNDS {
        floor.push(time(Path::new("/bin/true"), "", round));
        for ((program, event), times) in HOOKS.iter().zip(&mut times) {
            times.push(time(&Path::new(SENTRA).with_file_name(program), event, round));
        }
    }
    let recorded = "SELECT count(*) FROM hook_events WHERE event_data->>'session_id' = 'bench'";
    wait_for("every event", || world.column(recorded) == [(ROUNDS * HOOKS.len()).to_string()]);

    let floor = percentile(&mut floor, 50);
    let figure = |((program, _), times): (&(&str, &str), &mut Vec<f64>)| {
        let (median, p99) = (percentile(times, 50), percentile(times, 99));
        let ratio = median / floor;
        let line = format!(
            "{program}: median {median:.2} ms, p99 {p99:.2} ms; {ratio:.2} times /bin/true at {floor:.2} ms (limit 2)"
        );
        Figure { line, holds: ratio <= 2.0 }
    };
    HOOKS.iter().zip(&mut times).map(figure).collect()
}
