//! What the benchmarks share: clocks, statistics, figures from `/proc`, and the tools to compare with.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

/// Runs a command, which must succeed, and gives its seconds. The wait does not poll.
pub fn seconds(command: &mut Command) -> f64 {
    let began = Instant::now();
    let output = command.stdout(Stdio::null()).output().unwrap();
    let took = began.elapsed().as_secs_f64();
    assert!(
        output.status.success(),
        "{:?}: {}",
        command.get_program(),
        String::from_utf8_lossy(&output.stderr)
    );
    took
}

pub fn percentile(times: &mut [f64], percent: usize) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() * percent / 100]
}

pub fn median(times: impl IntoIterator<Item = f64>) -> f64 {
    percentile(&mut Vec::from_iter(times), 50)
}

/// What `date +%s.%N` has written, in order.
pub fn moments(lines: &[String]) -> Vec<f64> {
    let mut moments: Vec<f64> = lines.iter().map(|line| line.parse().unwrap()).collect();
    moments.sort_by(f64::total_cmp);
    moments
}

/// A field of a live process's file in `/proc` that counts kilobytes.
pub fn megabytes(pid: i32, file: &str, field: &str) -> Option<f64> {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}")).ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    Some(line.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

/// The most memory that a live process has held so far.
pub fn peak_megabytes(pid: i32) -> Option<f64> {
    megabytes(pid, "status", "VmHWM")
}

/// The CPU time of a process's threads, and that of the children that it has reaped.
pub fn cpu_seconds(pid: i32) -> Option<(f64, f64)> {
    const TICKS_A_SECOND: f64 = 100.0;
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let ticks: Vec<f64> = stat
        .rsplit_once(") ")?
        .1
        .split(' ')
        .skip(11)
        .take(4)
        .map_while(|field| field.parse().ok())
        .collect();
    Some(((ticks[0] + ticks[1]) / TICKS_A_SECOND, (ticks[2] + ticks[3]) / TICKS_A_SECOND))
}

/// The `node_modules` that holds this package, which is installed if need be.
pub fn from_npm(name: &str, version: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{version}"));
    if !folder.join("node_modules/.package-lock.json").exists() {
        fs::create_dir_all(&folder).unwrap();
        let flags = [
            "install",
            "--ignore-scripts",
            "--no-audit",
            "--no-fund",
            &format!("{name}@{version}"),
            "--prefix",
        ];
        seconds(Command::new("npm").args(flags).arg(&folder));
    }
    folder.join("node_modules")
}
