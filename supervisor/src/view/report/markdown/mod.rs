//! Reports as Markdown. Text from outside gets in only through `text`, `code`, `link` and `Page::verbatim`.

mod morning;
mod task;

use std::time::Duration;

use chrono::{DateTime, Local, Utc};
pub use morning::morning;
use sentra_shared::format;
use sentra_shared::text::{fenced, most_backticks, one_line, printable};
pub use task::task;

use super::Delivery;

const LONGEST_INLINE: usize = 1000;

/// Blocks, with an empty line between them.
#[derive(Default)]
struct Page(Vec<String>);

impl Page {
    fn add(&mut self, markdown: impl Into<String>) {
        self.0.push(markdown.into());
    }

    fn table<const N: usize>(&mut self, head: [&str; N], rows: impl Iterator<Item = [String; N]>) {
        let mut lines = vec![format!("| {} |", head.join(" | ")), format!("{}|", "|---".repeat(N))];
        lines.extend(rows.map(|cells| format!("| {} |", cells.join(" | "))));
        self.add(lines.join("\n"));
    }

    /// A table of the facts that are known.
    fn facts<const N: usize>(&mut self, facts: [(&str, Option<String>); N]) {
        let known = facts.into_iter().filter_map(|(name, value)| Some([name.to_owned(), value?]));
        self.table(["", ""], known);
    }

    fn bullets(&mut self, items: impl Iterator<Item = String>) {
        self.add(items.map(|item| format!("- {item}")).collect::<Vec<_>>().join("\n"));
    }

    /// A block whose fence nothing inside it can close.
    fn verbatim(&mut self, content: &str) {
        self.add(fenced("text", &printable(content)));
    }

    fn more(&mut self, left_out: usize, command: &str) {
        if left_out > 0 {
            self.add(format!("{left_out} more: see {}.", code(command)));
        }
    }

    fn finish(self) -> String {
        self.0.join("\n\n")
    }
}

/// One line with no markup, for a heading, a cell or a sentence, but not for the start of a block.
fn text(raw: &str) -> String {
    let mut escaped = String::new();
    for c in one_line(raw, LONGEST_INLINE).chars() {
        if "\\`*_[]<>|&~#$".contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

fn code(raw: &str) -> String {
    let line = one_line(raw, LONGEST_INLINE);
    // Renderers disagree on a pipe in a code span in a table.
    if line.is_empty() || line.contains('|') {
        return text(&line);
    }
    let ticks = "`".repeat(most_backticks(&line) + 1);
    let pad = if ticks.len() > 1 { " " } else { "" };
    format!("{ticks}{pad}{line}{pad}{ticks}")
}

/// The names of states as a person says them: `on_hold` is "on hold".
fn words(names: &str) -> String {
    names.replace('_', " ")
}

/// Escapes would become part of a bare address that a renderer makes a link of.
fn link(raw: &str) -> String {
    let is_plain = |c: char| c.is_ascii_graphic() && !"<>|\\`&".contains(c);
    let is_web = raw.starts_with("https://") || raw.starts_with("http://");
    if is_web && raw.chars().all(is_plain) { format!("<{raw}>") } else { text(raw) }
}

fn seconds(seconds: f64) -> String {
    format::duration(Duration::try_from_secs_f64(seconds).unwrap_or_default())
}

/// With its offset, since a report is read elsewhere too.
fn time(time: DateTime<Utc>) -> String {
    time.with_timezone(&Local).format("%Y-%m-%d %H:%M:%S %:z").to_string()
}

fn pull_request(delivery: &Delivery) -> Option<String> {
    let state = delivery.pr_state.map(|state| format!(" ({state})")).unwrap_or_default();
    Some(link(delivery.pr_url.as_ref()?) + &state)
}

/// The commands that passed on a completed task's work.
fn checks(delivery: &Delivery) -> String {
    let mut commands: Vec<_> = delivery.verified_by.iter().collect();
    let after_merging = delivery.merged.iter().flat_map(|merged| &merged.checks);
    commands.extend(after_merging.filter(|check| delivery.verified_by.as_ref() != Some(check)));
    match commands.is_empty() {
        true => "unverified".to_owned(),
        false => commands.into_iter().map(|command| code(command)).collect::<Vec<_>>().join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_web_address_becomes_a_link() {
        assert_eq!(
            ["https://code.example/my_shop/pull/1", "https://a/><b>", "javascript:x"].map(link),
            ["<https://code.example/my_shop/pull/1>", r"https://a/\>\<b\>", "javascript:x"]
        );
    }
}
