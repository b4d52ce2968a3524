//! Sentra's own cost, measured on the built programs. `scripts/bench` runs this.

mod backlog;
mod conversations;
mod graphs;
mod intake;
mod measuring;
mod merging;
mod money;
mod overhead;
mod pages;
mod store;
mod worktrees;
#[path = "../../tests/sentra/world/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
mod world;

use std::process::ExitCode;

/// A measurement, and whether it is within its limit.
struct Figure {
    line: String,
    holds: bool,
}

type Benchmark = fn() -> Vec<Figure>;

const BENCHMARKS: [(&str, Benchmark); 14] = [
    ("graph", graphs::speedup),
    ("handoff", graphs::handoff),
    ("overhead", overhead::measure),
    ("backlog", backlog::measure),
    ("store", store::measure),
    ("conversation", conversations::one),
    ("worktrees", worktrees::measure),
    ("import", money::import),
    ("agents", conversations::many),
    ("scale", graphs::scale),
    ("pages", pages::measure),
    ("budget", money::budget_check),
    ("merge", merging::measure),
    ("intake", intake::measure),
];

fn main() -> ExitCode {
    if store::is_inside_world() {
        return ExitCode::SUCCESS;
    }
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    if let Some(unknown) =
        chosen.iter().find(|name| BENCHMARKS.iter().all(|(known, _)| known != name))
    {
        eprintln!(
            "There is no benchmark {unknown}. Use: {}",
            BENCHMARKS.map(|(name, _)| name).join(", ")
        );
        return ExitCode::from(2);
    }
    let wanted =
        BENCHMARKS.iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|c| c == name));
    let mut all_hold = true;
    for figure in wanted.flat_map(|(_, measure)| measure()) {
        println!("{}  {}", if figure.holds { "ok  " } else { "MISS" }, figure.line);
        all_hold &= figure.holds;
    }
    if all_hold { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
