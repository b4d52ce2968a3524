//! Printing. Text from outside passes through here on its way to a terminal.

use std::io::Write;
use std::sync::OnceLock;

use console::{Alignment, measure_text_width, pad_str};
use indicatif::ProgressBar;
use sentra_engine::console::Console;
use sentra_shared::text::printable;

/// The live lines at the foot of the terminal, once a run shows them.
pub static LIVE_LINES: OnceLock<ProgressBar> = OnceLock::new();

/// Takes the live lines away while `write` writes to stderr.
pub fn above_live_lines<T>(write: impl FnOnce() -> T) -> T {
    match LIVE_LINES.get().filter(|panel| !panel.is_hidden() && !panel.is_finished()) {
        Some(panel) => panel.suspend(write),
        None => write(),
    }
}

/// Prints a result. A reader that has gone, as `head` does, is not an error.
pub fn out(text: impl AsRef<str>) {
    let _ = writeln!(std::io::stdout().lock(), "{}", printable(text.as_ref()));
}

/// Prints progress or a problem.
pub fn note(text: impl AsRef<str>) {
    let _ = writeln!(std::io::stderr().lock(), "{}", printable(text.as_ref()));
}

/// Shows the engine's news as notes.
pub fn console() -> Console {
    Console::new(|news| note(news))
}

pub fn json(value: &impl serde::Serialize) {
    let mut stdout = std::io::BufWriter::new(std::io::stdout().lock());
    let _ = serde_json::to_writer_pretty(&mut stdout, value);
    let _ = writeln!(stdout);
}

/// Rows in aligned columns.
pub fn table(rows: &[Vec<String>]) -> String {
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| measure_text_width(cell)).max()
    };
    let widths: Vec<_> = (0..columns).filter_map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| pad_str(cell, width, Alignment::Left, None));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// The same, under a header.
pub fn headed<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    table(&std::iter::once(header.map(str::to_owned).to_vec()).chain(rows).collect::<Vec<_>>())
}

/// Names what could not be read of a task or a schedule.
pub fn damage(key: &sentra_shared::id::TaskKey, all: &[sentra_store::Damage]) {
    all.iter().for_each(|damage| note(format!("warning: {key}: {damage}")));
}
