//! Whole graphs of `run:` tasks: how full the slots are, the gap between two tasks, and ten times the size.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::Figure;
use crate::measuring::{cpu_seconds, median, moments, peak_megabytes, seconds};
use crate::world::{SENTRA, World, descendants};

pub const TASKS: usize = 200;
pub const SLOTS: usize = 15;

pub struct Node {
    /// From 1 to 5.
    pub length: usize,
    pub needs: Vec<usize>,
}

/// Always the same graph, `width` times side by side. A task needs up to two that came 25 to 80 before it.
pub fn graph(width: usize) -> Vec<Node> {
    let mut state = 7_u64;
    let mut roll = |sides: usize| {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % sides
    };
    let node = |n: usize| {
        let earlier = n.saturating_sub(80 * width)..n.saturating_sub(25 * width);
        let count = if earlier.is_empty() { 0 } else { [0, 1, 1, 2][roll(4)] };
        Node {
            needs: (0..count).map(|_| earlier.start + roll(earlier.len())).collect(),
            length: 1 + roll(5),
        }
    };
    (0..TASKS * width).map(node).collect()
}

pub fn task(n: usize, node: &Node, seconds_each: usize) -> Value {
    let needs: Vec<_> = node.needs.iter().map(|needed| format!("t{needed}")).collect();
    json!({ "id": format!("t{n}"), "dependencies": needs, "estimated_duration": format!("{}s", node.length * seconds_each) })
}

fn import_sleepers(world: &World, graph: &[Node], seconds_each: usize) {
    let sleeper = |(n, node): (usize, &Node)| {
        let mut task = task(n, node, seconds_each);
        task["run"] = format!("sleep {}; touch t{n}", node.length * seconds_each).into();
        task
    };
    world.import(graph.iter().enumerate().map(sleeper).collect());
}

pub fn speedup() -> Vec<Figure> {
    let (world, graph) = (World::new(), graph(1));
    import_sleepers(&world, &graph, 1);
    let one_by_one = graph.iter().map(|node| node.length).sum::<usize>() as f64;
    let ours = one_by_one / seconds(&mut world.command(SENTRA, &["run"]));

    let names = |numbers: &[usize]| numbers.iter().map(|n| format!(" t{n}")).collect::<String>();
    let rule = |(n, node): (usize, &Node)| {
        format!("t{n}:{}\n\tsleep {}; touch t{n}\n", names(&node.needs), node.length)
    };
    let rules: String = graph.iter().enumerate().map(rule).collect();
    world.write("../out/Makefile", &format!("all:{}\n{rules}", names(&Vec::from_iter(0..TASKS))));
    let make =
        one_by_one / seconds(&mut world.command("make", &["-C", "../out", &format!("-j{SLOTS}")]));
    let line = format!(
        "{TASKS} tasks on {SLOTS} slots: {ours:.2} times sooner than {one_by_one} s one by one; make {make:.2} (at least 14.3)"
    );
    vec![Figure { line, holds: ours >= 14.3 }]
}

pub fn handoff() -> Vec<Figure> {
    const LINKS: usize = 100;
    let world = World::new();
    let link = |n: usize| {
        let before = Vec::from_iter(n.checked_sub(1).map(|before| format!("t{before}")));
        json!({ "id": format!("t{n}"), "run": "date +%s.%N >> $OUT/ours; touch $SENTRA_TASK_KEY", "dependencies": before })
    };
    seconds(&mut world.command(SENTRA, &["run", &world.task_file((0..LINKS).map(link).collect())]));
    let bare = format!(
        "last=main; for n in $(seq {LINKS}); do git worktree add -q -b bare$n ../bare $last; cd ../bare; last=bare$n
         date +%s.%N >> $OUT/bare; touch t$n; git add -A; git commit -qm t$n; cd ../shop; git worktree remove ../bare; done"
    );
    seconds(&mut world.command("sh", &["-ec", &bare]));
    let [ours, bare] = ["ours", "bare"].map(|name| {
        median(moments(&world.lines(name)).windows(2).map(|pair| 1000.0 * (pair[1] - pair[0])))
    });
    let line = format!(
        "a task to its dependent: {ours:.1} ms, against {bare:.1} ms for bare git; {:.2} times (limit 2)",
        ours / bare
    );
    vec![Figure { line, holds: ours <= 2.0 * bare }]
}

/// Long enough that two cores can keep 150 slots busy.
const SCALE_SECONDS: usize = 2;

struct Use {
    seconds: f64,
    cpu: f64,
    postgres_cpu: f64,
    megabytes: f64,
    connections: usize,
}

pub fn scale() -> Vec<Figure> {
    let (usual, large) = (use_at(1), use_at(10));
    let describe = |width: usize, used: &Use| {
        let Use { seconds, cpu, postgres_cpu, megabytes, connections } = used;
        format!(
            "{} tasks, {} slots, {width} supervisors: {seconds:.1} s; CPU {cpu:.1} s, and {postgres_cpu:.1} s in Postgres; \
             {megabytes:.0} MB; {connections} connections",
            TASKS * width,
            SLOTS * width
        )
    };
    let growth = [
        large.seconds / usual.seconds,
        (large.cpu + large.postgres_cpu) / (usual.cpu + usual.postgres_cpu),
        large.megabytes / usual.megabytes,
    ];
    let [time, cpu, memory] = growth;
    let line = format!(
        "ten times the size: {time:.2} times the time (limit 1.5), {cpu:.1} the CPU and {memory:.1} the memory (limit 15)"
    );
    vec![
        Figure { line: describe(1, &usual), holds: true },
        Figure { line: describe(10, &large), holds: true },
        Figure { line, holds: time <= 1.5 && cpu.max(memory) <= 15.0 },
    ]
}

fn use_at(width: usize) -> Use {
    let world = World::new();
    world.config(&format!("max_parallel = {}", SLOTS * width));
    import_sleepers(&world, &graph(width), SCALE_SECONDS);
    let postgres: i32 = world
        .read("../state/postgres/data/postmaster.pid")
        .lines()
        .next()
        .unwrap()
        .parse()
        .unwrap();
    let with_children = |pid| cpu_seconds(pid).map_or(0.0, |(own, reaped)| own + reaped);
    let in_postgres = || {
        descendants(postgres)
            .iter()
            .map(|(pid, _)| *pid)
            .chain([postgres])
            .map(with_children)
            .sum::<f64>()
    };
    let ours = || cpu_seconds(std::process::id().cast_signed()).unwrap().1;
    let (postgres_before, ours_before, began) = (in_postgres(), ours(), Instant::now());
    let runs: Vec<_> = (0..width).map(|_| world.start(&["run"])).collect();
    let (mut peaks, mut connections) = (vec![0.0; width], 0);
    while runs.iter().filter(|run| run.is_running()).count() > 0 {
        for (peak, run) in peaks.iter_mut().zip(&runs) {
            *peak = peak_megabytes(run.pid()).unwrap_or(*peak);
        }
        connections = connections.max(clients_of(postgres));
        std::thread::sleep(Duration::from_millis(200));
    }
    let (seconds, cpu) = (began.elapsed().as_secs_f64(), ours() - ours_before);
    runs.into_iter().for_each(|run| drop(run.exits(0)));
    let postgres_cpu = in_postgres() - postgres_before;
    assert_eq!(
        world.column("SELECT count(*) FROM task_execution WHERE status = 'completed'"),
        [(TASKS * width).to_string()]
    );
    Use { seconds, cpu, postgres_cpu, megabytes: peaks.iter().sum(), connections }
}

fn clients_of(postgres: i32) -> usize {
    let children = std::fs::read_to_string(format!("/proc/{postgres}/task/{postgres}/children"))
        .unwrap_or_default();
    let title =
        |pid: &str| std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    children.split_whitespace().filter(|pid| title(pid).contains("[local]")).count()
}
