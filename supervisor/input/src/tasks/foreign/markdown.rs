//! The checkboxes of a Markdown text, with their headings, their nesting and the text under them.

use std::rc::Rc;

use sentra_shared::error::Result;
use sentra_shared::state::Status;
use sentra_shared::text::head;

use super::Loss;
use super::backlog::{Backlog, MOST_ITEMS};
use super::item::{Item, Word};
use super::vocabulary::TICKS;
use crate::document::quoted;

const LONGEST_HEADING: usize = 200;

pub(super) struct Checkbox<'a> {
    pub line: usize,
    pub text: &'a str,
    /// The position of the checkbox that it is indented under.
    pub parent: Option<usize>,
    /// The nearest heading above it.
    pub heading: Option<Word>,
    mark: char,
    below: Vec<&'a str>,
}

enum Line<'a> {
    Heading(&'a str),
    Checkbox(char, &'a str),
    Text,
}

impl Checkbox<'_> {
    /// All but its id, its title and its links.
    pub fn item(&self) -> Item {
        let status = match self.mark {
            'x' | 'X' => Some(Status::Completed),
            '-' => Some(Status::Skipped),
            _ => None,
        };
        let margin = |line: &&str| line.len() - line.trim_start_matches([' ', '\t']).len();
        let least =
            self.below.iter().filter(|line| !line.is_empty()).map(margin).min().unwrap_or(0);
        let below: Vec<_> = self.below.iter().map(|line| line.get(least..).unwrap_or("")).collect();
        let mut item = Item { status, ..Item::at(self.line) };
        item.describe("", Some(below.join("\n")));
        item
    }
}

pub(super) fn first_checkbox(text: &str) -> Option<usize> {
    lines(text).find(|(.., kind)| matches!(kind, Line::Checkbox(..))).map(|(number, ..)| number)
}

pub(super) fn checkbox_texts(text: &str) -> impl Iterator<Item = &str> {
    lines(text)
        .filter_map(|(.., kind)| if let Line::Checkbox(_, text) = kind { Some(text) } else { None })
}

pub(super) fn checkboxes<'a>(
    text: &'a str,
    backlog: &mut Backlog<'_>,
) -> Result<Vec<Checkbox<'a>>> {
    let (mut all, mut heading) = (Vec::<Checkbox>::new(), None);
    // The indentation and the position of each checkbox that a line may belong to.
    let mut open = Vec::<(usize, usize)>::new();
    for (number, line, kind) in lines(text) {
        let margin = line.chars().take_while(|c| c.is_whitespace());
        let indent: usize = margin.map(|c| if c == '\t' { 4 } else { 1 }).sum();
        while !line.is_empty() && open.pop_if(|(above, _)| *above >= indent).is_some() {}
        let parent = open.last().map(|&(_, at)| at);
        match (kind, parent) {
            (Line::Checkbox(_, ""), _) => {
                backlog.losses.note(Loss::Record, "a checkbox with no text", number);
            }
            // The backlog refuses the one that is too many.
            (Line::Checkbox(..), _) if all.len() > MOST_ITEMS => break,
            (Line::Checkbox(mark, text), _) => {
                open.push((indent, all.len()));
                let heading = heading.clone();
                all.push(Checkbox { line: number, text, parent, heading, mark, below: Vec::new() });
            }
            (_, Some(at)) => all[at].below.push(line),
            (Line::Heading(text), None) => {
                heading = Some(Word { line: number, text: Rc::from(head(text, LONGEST_HEADING)) });
            }
            _ if line.contains(char::is_alphanumeric) => {
                backlog.losses.note(Loss::Record, "a line that is under no checkbox", number);
            }
            _ => {}
        }
    }
    if all.is_empty() {
        let error = backlog.source.error(1, "there is no checkbox");
        return Err(error.hint("Write each task on a line like \"- [ ] Add token login\"."));
    }
    Ok(all)
}

/// A title less its `(depends on a, b)`, and the `a, b`.
pub(super) fn split_dependencies(text: &str) -> (String, &str) {
    const OPENING: &str = "(depends on";
    let split = || {
        let start = text.to_ascii_lowercase().rfind(OPENING)?;
        let (inside, after) = text[start + OPENING.len()..].split_once(')')?;
        Some((format!("{}{after}", text[..start].trim_end()), inside.trim_matches([' ', ':'])))
    };
    split().unwrap_or_else(|| (text.to_owned(), ""))
}

/// The title of a task whose "depends on" names something that is no task.
pub(super) fn with_unread_note(text: &str, line: usize, backlog: &mut Backlog<'_>) -> String {
    let note = quoted(split_dependencies(text).1);
    let what = format!(
        "\"depends on\" {note}, which names more than this file's tasks, and stays in the title"
    );
    backlog.losses.note(Loss::Link, what, line);
    text.to_owned()
}

/// Each line's number, text and kind. What is in a code block or a comment is only text.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str, Line<'_>)> {
    let mut closing: Option<&str> = None;
    text.lines().zip(1..).map(move |(line, number)| {
        let (line, content) = (line.trim_end(), line.trim());
        let kind = match closing {
            Some(end) => {
                let ends =
                    if end == "-->" { content.contains(end) } else { content.starts_with(end) };
                closing = closing.filter(|_| !ends);
                Line::Text
            }
            None if content.starts_with("<!--") => {
                closing = Some("-->").filter(|end| !content.contains(end));
                Line::Text
            }
            None if content.starts_with("```") || content.starts_with("~~~") => {
                let (fence, rest) =
                    content.split_at(content.len() - content.trim_start_matches(['`', '~']).len());
                closing = Some(fence).filter(|_| !rest.contains('`'));
                Line::Text
            }
            None => checkbox(content).or_else(|| heading(content)).unwrap_or(Line::Text),
        };
        (number, line, kind)
    })
}

fn heading(line: &str) -> Option<Line<'_>> {
    let text = line.strip_prefix('#')?.trim_start_matches('#').strip_prefix(char::is_whitespace)?;
    Some(Line::Heading(text.trim()))
}

fn checkbox(line: &str) -> Option<Line<'_>> {
    let numbered = || {
        let digit = |c: char| c.is_ascii_digit();
        line.strip_prefix(digit)?.trim_start_matches(digit).strip_prefix(['.', ')'])
    };
    let rest = line.strip_prefix(['-', '*', '+']).or_else(numbered)?;
    let (inside, text) = rest.trim_start().strip_prefix('[')?.split_once(']')?;
    let mark = match inside.trim() {
        mark @ ("" | "x" | "X" | "-" | "/" | "~") => mark.chars().next().unwrap_or(' '),
        mark if mark.starts_with(TICKS) && !mark.contains(char::is_alphanumeric) => 'x',
        _ => return None,
    };
    // "[x](url)" is a link.
    (!text.starts_with('(')).then(|| Line::Checkbox(mark, text.trim()))
}
