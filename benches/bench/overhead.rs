//! A hook's time beside that of `/bin/true`, memory with 15 agents, and the CPU of an idle supervisor.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use sentra_supervisor::keeper;
use sentra_supervisor::scripted::bash;
use serde_json::json;

use crate::Figure;
use crate::measuring::{cpu_seconds, megabytes, peak_megabytes, percentile};
use crate::world::{SENTRA, World, descendants, wait_for};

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
    let mut figures = [time_hooks(&world, 1), time_hooks(&world, AGENTS)]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>();
    let peak = peak_megabytes(run.pid()).unwrap();
    figures.push(Figure {
        line: format!("supervisor with {AGENTS} agents: {peak:.1} MB at its peak (limit 50)"),
        holds: peak <= 50.0,
    });
    let keepers = descendants(run.pid())
        .into_iter()
        .filter(|(_, command)| command.ends_with(keeper::ARGUMENT));
    let sizes = keepers.map(|(pid, _)| {
        (peak_megabytes(pid).unwrap(), megabytes(pid, "smaps_rollup", "Pss").unwrap())
    });
    let (peak, share) = sizes.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    let line = format!(
        "the largest keeper: {peak:.1} MB at its peak (limit 5), and {share:.1} MB with shared pages divided"
    );
    figures.push(Figure { line, holds: peak <= 5.0 });
    drop(run);
    figures.push(idle());
    figures
}

fn idle() -> Figure {
    const WATCHED: Duration = Duration::from_secs(20);
    let world = World::new();
    let run = world.start(&["run", "--watch"]);
    wait_for("the run", || world.column("SELECT count(*) FROM runs") == ["1"]);
    let before = cpu_seconds(run.pid()).unwrap().0;
    std::thread::sleep(WATCHED);
    let percent = 100.0 * (cpu_seconds(run.pid()).unwrap().0 - before) / WATCHED.as_secs_f64();
    Figure {
        line: format!("an idle supervisor: {percent:.2}% of a core (limit 1)"),
        holds: percent < 1.0,
    }
}

fn time_hooks(world: &World, callers: usize) -> Vec<Figure> {
    let programs = HOOKS.map(|(program, event)| (Path::new(SENTRA).with_file_name(program), event));
    let programs: Vec<_> = [("/bin/true".into(), "")].into_iter().chain(programs).collect();
    let (addresses, root, env, rounds) =
        (world.lines("addresses"), &world.root, &world.env, ROUNDS / callers);
    let call = |caller: usize| {
        let (socket, token) = addresses[caller].split_once(' ').unwrap();
        let (payload, mut times) = (root.join(format!("payload{caller}.json")), Vec::new());
        for (round, (program, event)) in
            programs.iter().cycle().take(rounds * programs.len()).enumerate()
        {
            let fields = json!({
                "session_id": format!("bench{callers}"), "hook_event_name": event, "tool_name": "Bash", "tool_use_id": format!("{caller}-{round}"),
                "tool_input": { "command": "ls" }, "tool_response": { "stdout": "x".repeat(2000), "stderr": "" },
            });
            let _ = std::fs::remove_file(&payload);
            std::fs::write(&payload, fields.to_string()).unwrap();
            let mut command = Command::new(program);
            command
                .env_clear()
                .envs(env)
                .envs([("SENTRA_HOOK_SOCKET", socket), ("SENTRA_HOOK_TOKEN", token)]);
            command.stdin(File::open(&payload).unwrap()).stdout(Stdio::null());
            let began = Instant::now();
            assert!(command.status().unwrap().success());
            times.push(began.elapsed().as_secs_f64() * 1000.0);
        }
        times
    };
    let times: Vec<f64> = std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..callers).map(|caller| scope.spawn(move || call(caller))).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let recorded = format!(
        "SELECT count(*) FROM hook_events WHERE event_data->>'session_id' = 'bench{callers}'"
    );
    wait_for("every event", || {
        world.column(&recorded) == [(rounds * callers * HOOKS.len()).to_string()]
    });

    let spread = |at: usize| {
        let mut own: Vec<_> = times.iter().copied().skip(at).step_by(programs.len()).collect();
        (percentile(&mut own, 50), percentile(&mut own, 99))
    };
    let (floor, floor_p99) = spread(0);
    let figure = |(at, (program, _)): (usize, &(&str, &str))| {
        let (median, p99) = spread(at + 1);
        let line = format!(
            "{program}, {callers} at once: median {median:.2} ms, p99 {p99:.2} ms; /bin/true {floor:.2} and {floor_p99:.2} ms; {:.2} times{}",
            median / floor,
            if callers == 1 { " (limit 2)" } else { "" }
        );
        Figure { line, holds: callers > 1 || median <= 2.0 * floor }
    };
    HOOKS.iter().enumerate().map(figure).collect()
}
