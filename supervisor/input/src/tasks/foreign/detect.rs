//! Which tool wrote a text. What has no tool's own marks is a task file, and gets its errors.

use std::borrow::Cow;

use sentra_shared::error::Result;

use super::{FileFormat, beads, markdown, orchestrator, scheduler, sheet, spec_kit, taskmaster};
use crate::document::{self, Node, Source};

/// The tree comes too, if it took one to tell.
pub(super) fn format_of(text: &str, source: &Source) -> Result<(FileFormat, Option<Node>)> {
    let name = source.to_string().to_ascii_lowercase();
    let is_named = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    let is_bracketed = text.trim_start().starts_with(['{', '[']);
    if is_bracketed && document::is_json(text) {
        let root = document::from_json_records(text, source)?;
        return Ok((of_json(&root).unwrap_or(FileFormat::Sentra), Some(root)));
    }
    let first_line = text.trim_start().lines().next().unwrap_or_default();
    if is_named(&[".jsonl", ".ndjson"]) || is_bracketed && document::is_json(first_line) {
        let root = document::from_json_records(text, source)?;
        return Ok(of_json(&root).map_or((FileFormat::Sentra, None), |of| (of, Some(root))));
    }
    let (is_markdown, is_sheet) = (is_named(&[".md", ".markdown"]), is_named(&[".csv", ".tsv"]));
    let is_own = is_named(&[".yaml", ".yml", ".json"]) || looks_like_task_file(text);
    if is_own && !is_markdown && !is_sheet {
        return Ok((FileFormat::Sentra, None));
    }
    // A cell can hold a checklist, and a checklist can have a table above it.
    let format = match (sheet::header_of(text), markdown::first_checkbox(text)) {
        (Some(_), None) if !is_own || is_sheet => FileFormat::Csv,
        (Some(header), Some(line)) if header.is_above(line, text) && !is_markdown => {
            FileFormat::Csv
        }
        _ if is_sheet && !is_own => FileFormat::Csv,
        (_, Some(_)) if spec_kit::has_marks(text) => FileFormat::SpecKit,
        (_, Some(_)) => FileFormat::Markdown,
        _ if is_markdown && !is_own => FileFormat::Markdown,
        _ => FileFormat::Sentra,
    };
    Ok((format, None))
}

fn of_json(root: &Node) -> Option<FileFormat> {
    // No other tool has these, and reading the file as another's would drop them.
    let has_command = |task: &Node| task.has("run") || task.has("verify");
    match root.get("tasks") {
        Some(tasks) if tasks.items().iter().any(has_command) => None,
        _ if taskmaster::has_marks(root) => Some(FileFormat::Taskmaster),
        _ if scheduler::has_marks(root) => Some(FileFormat::Scheduler),
        _ if orchestrator::has_marks(root) => Some(FileFormat::Orchestrator),
        _ => beads::has_marks(root).then_some(FileFormat::Beads),
    }
}

/// Whether it has a task file's keys. Below a header row they are only text in a cell.
fn looks_like_task_file(text: &str) -> bool {
    let end = sheet::header_of(text).map_or(usize::MAX, |header| header.line);
    let first_checkbox = markdown::first_checkbox(text);
    let mut lines =
        text.lines().zip(1..).take(end).filter(|(line, _)| !line.trim().is_empty()).peekable();
    while let Some((line, number)) = lines.next() {
        let field = line.trim_start_matches([' ', '-', '{']);
        let Some((name, value)) = field.split_once(':') else { continue };
        let is_key = match (&*name.trim().to_ascii_lowercase(), field.len() < line.len()) {
            // A checklist or a sheet can have that word for a title.
            ("tasks", false) if value.trim().is_empty() => {
                lines.peek().is_none_or(|&(next, at)| {
                    Some(at) != first_checkbox && next.trim_start().starts_with(['-', '#'])
                })
            }
            ("title" | "id", true) => first_checkbox.is_none_or(|checkbox| number < checkbox),
            _ => false,
        };
        if is_key {
            return true;
        }
    }
    false
}

/// A text that was copied with the code fence around it. Its lines keep their numbers.
pub(super) fn without_fence(text: &str) -> Cow<'_, str> {
    let inside = || {
        let (opening, rest) = text.trim().split_once('\n')?;
        let inside = rest.strip_suffix("\n```").filter(|_| opening.starts_with("```"))?;
        let above = text[..text.len() - text.trim_start().len()].matches('\n').count();
        (!inside.contains("\n```")).then(|| format!("{}{inside}\n", "\n".repeat(above + 1)))
    };
    inside().map_or(text.into(), Cow::from)
}
