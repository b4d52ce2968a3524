//! Each request that a page of the dashboard makes, in a very large project.

use std::time::Instant;

use serde_json::Value;

use crate::Figure;
use crate::measuring::percentile;
use crate::world::World;

const ROUNDS: usize = 15;
const PATHS: [&str; 22] = [
    "/",
    "/api/projects",
    "/api/status",
    "escalations",
    "tasks",
    "tasks?order=newest&cursor=50000",
    "tasks?status=failed,running&type=test",
    "tasks?tag=absent",
    "tasks?q=absent",
    "tasks?machine=absent",
    "tasks/t30001",
    "tasks/t70000",
    "tasks/t30001/logs",
    "tasks/t30001/report",
    "graph",
    "timeline",
    "costs",
    "report",
    "metrics?days=30",
    "logs?q=tests",
    "logs?q=part4321.rs",
    "/metrics",
];

pub fn measure() -> Vec<Figure> {
    let world = World::new();
    world.sentra(&["list"]);
    world.sql(include_str!("pages.sql"));
    // As Postgres does by itself within a minute.
    world.sql("VACUUM ANALYZE");
    world.sql("CHECKPOINT");
    let server = world.serve();
    let median = |path: &str| {
        let time = |_| {
            let began = Instant::now();
            let reply = server.send("GET", path, &Value::Null);
            assert_eq!(reply.status, 200, "{path}: {}", reply.text);
            began.elapsed().as_secs_f64() * 1000.0
        };
        percentile(&mut (0..ROUNDS).map(time).collect::<Vec<_>>(), 50)
    };
    let floor = median("/healthz");
    let limit = (10.0 * floor).max(100.0);
    let figure = |path: &str| {
        let time = median(path);
        let line =
            format!("{path}: {time:.1} ms, against {floor:.2} ms for /healthz (limit {limit:.0})");
        Figure { line, holds: time <= limit }
    };
    PATHS.map(figure).into()
}
