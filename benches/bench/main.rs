//! Sentra's own cost, measured on the built programs. `scripts/bench` runs this.

mod intake;
mod merging;
mod money;
mod overhead;
mod pages;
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

const BENCHMARKS: [(&str, Benchmark); 6] = [
    ("overhead", overhead::measure),
    ("budget", money::budget_check),
    ("import", money::import),
    ("merge", merging::measure),
    ("intake", intake::measure),
    ("pages", pages::measure),
];

fn main() -> ExitCode {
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
        println!("{}  {}", if figure.holds { "ok  " } else { "OVER" }, figure.line);
        all_hold &= figure.holds;
    }
    if all_hold { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// The most memory that a live process has held so far. This needs Linux.
fn peak_megabytes(pid: i32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with("VmHWM:"))?;
    Some(line.split_whitespace().nth(1)?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

fn percentile(times: &mut [f64], percent: usize) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() * percent / 100]
}
