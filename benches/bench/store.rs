//! Claiming and completing in Postgres alone, beside graphile-worker on the same server.

use std::env;

use sentra_supervisor::benchmarking;
use serde_json::json;

use crate::Figure;
use crate::measuring::{from_npm, median};
use crate::world::World;

const TASKS: usize = 10_000;
const ROUNDS: u32 = 200;
const TRIES: usize = 3;
const INSIDE: &str = "--inside-world";

/// The store reads its place from the environment, so this program starts itself in a world.
pub fn is_inside_world() -> bool {
    let is_inside = env::args().any(|argument| argument == INSIDE);
    if is_inside {
        let rate = benchmarking::drain().unwrap();
        let waits = benchmarking::add_to_claim(ROUNDS).unwrap();
        println!("{}", json!([rate, median(waits.iter().map(|wait| wait.as_secs_f64() * 1000.0))]));
    }
    is_inside
}

pub fn measure() -> Vec<Figure> {
    let modules = from_npm("graphile-worker", "0.17.3");
    let one_try = |_| {
        let world = World::new();
        world.import((0..TASKS).map(|n| json!({ "id": format!("t{n}"), "run": "true" })).collect());
        let ours =
            world.spawn(&mut world.command(env::current_exe().unwrap(), &[INSIDE])).exits(0).json();
        assert_eq!(world.column("SELECT count(*) FROM tasks WHERE status <> 'completed'"), ["0"]);
        let place = &world.column("SELECT current_user || ' ' || current_database()")[0];
        let (user, database) = place.split_once(' ').unwrap();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/bench/graphile.cjs");
        let mut node = world.command("node", &[script, &TASKS.to_string(), &ROUNDS.to_string()]);
        node.env("NODE_PATH", &modules)
            .env("PGHOST", world.root.join("state/run"))
            .envs([("PGUSER", user), ("PGDATABASE", database)]);
        [ours, world.spawn(&mut node).exits(0).json()]
    };
    let tries: Vec<_> = (0..TRIES).map(one_try).collect();
    let [(rate, their_rate), (wait, their_wait)] = [0, 1].map(|figure| {
        let of = |who: usize| median(tries.iter().map(|each| each[who][figure].as_f64().unwrap()));
        (of(0), of(1))
    });
    vec![
        Figure {
            line: format!(
                "claim and complete: {rate:.0} a second, against {their_rate:.0} for graphile-worker; {:.2} times (at least 0.5)",
                rate / their_rate
            ),
            holds: 2.0 * rate >= their_rate,
        },
        Figure {
            line: format!(
                "add to claim: {wait:.2} ms, against {their_wait:.2} ms for graphile-worker; {:.2} times (limit 2)",
                wait / their_wait
            ),
            holds: wait <= 2.0 * their_wait,
        },
    ]
}
