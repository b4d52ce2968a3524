//! How fast tasks start, with few ready, with many, and with a long history too.

use serde_json::json;

use crate::Figure;
use crate::measuring::{median, moments};
use crate::world::{World, wait_for};

const WARM_UP: usize = 30;
const STARTS: usize = 150;
const TRIES: usize = 3;
/// With no triggers, which would only make it slower to write.
const HISTORY: &str = "SET session_replication_role = replica;
    INSERT INTO tasks (id, key, project_id, title, status, attempts, chain_seconds, created_at, started_at, completed_at)
    SELECT 'shop/old' || n, 'old' || n, 'shop', 'Old ' || n, 'completed', 1, 1, at, at, at + interval '1 second'
    FROM generate_series(1, 1000000) n, LATERAL (SELECT now() - n * interval '10 seconds' AS at) ago;
    INSERT INTO task_execution (task_id, project_id, attempt, machine, supervisor, worktree_path, status,
                                lease_expires_at, started_at, completed_at)
    SELECT id, 'shop', 1, 'old', md5('old')::uuid, '', 'completed', completed_at, started_at, completed_at
    FROM tasks WHERE key LIKE 'old%'";

pub fn measure() -> Vec<Figure> {
    let [few, many] = [1000, 100_000].map(|size| {
        let world = World::new();
        world.import((0..size).map(|n| json!({ "id": format!("t{n}"), "run": "date +%s.%N >> $OUT/starts; touch f" })).collect());
        world
    });
    let compare = |what: &str| {
        ["VACUUM ANALYZE", "CHECKPOINT"].into_iter().for_each(|chore| drop(many.sql(chore)));
        let (usual, large): (Vec<_>, Vec<_>) =
            (0..TRIES).map(|_| (starts_a_second(&few), starts_a_second(&many))).unzip();
        let (usual, large) = (median(usual), median(large));
        let line = format!(
            "{large:.1} starts a second with {what}, against {usual:.1} with 1,000 ready; {:.2} times (at least 0.67)",
            large / usual
        );
        Figure { line, holds: 3.0 * large >= 2.0 * usual }
    };
    let ready = compare("100,000 ready");
    many.sql(HISTORY);
    few.import(
        (0..1000)
            .map(|n| json!({ "id": format!("u{n}"), "run": "date +%s.%N >> $OUT/starts; touch f" }))
            .collect(),
    );
    vec![ready, compare("a million finished as well")]
}

fn starts_a_second(world: &World) -> f64 {
    world.write("../out/starts", "");
    let run = world.start(&["run"]);
    wait_for("enough starts", || world.lines("starts").len() > WARM_UP + STARTS);
    drop(run);
    let starts = moments(&world.lines("starts"));
    STARTS as f64 / (starts[WARM_UP + STARTS] - starts[WARM_UP])
}
