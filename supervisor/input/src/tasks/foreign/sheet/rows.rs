//! The rows of separated text. The `csv` crate is no help here: it takes a quote that never closes
//! for one long cell, and a quote after a space for plain text.

use std::borrow::Cow;

pub(super) const MOST_COLUMNS: usize = 10_000;

pub(super) struct Row<'a> {
    pub line: usize,
    /// Trimmed.
    pub cells: Vec<Cow<'a, str>>,
}

pub(super) enum Fault {
    OpenQuote,
    TooWide,
}

/// Leaves out the rows that hold nothing, and ends after a fault, which comes with its line.
pub(super) fn rows(
    text: &str,
    separator: char,
) -> impl Iterator<Item = Result<Row<'_>, (usize, Fault)>> {
    let mut reader = Reader { rest: text, separator, line: 1 };
    let next =
        move || (!reader.rest.is_empty()).then(|| reader.row().inspect_err(|_| reader.rest = ""));
    // Dashes rule off the header of a Markdown table.
    let is_blank = |cell: &Cow<str>| cell.chars().all(|c| matches!(c, '-' | ':'));
    std::iter::from_fn(next)
        .filter(move |row| !row.as_ref().is_ok_and(|row| row.cells.iter().all(is_blank)))
}

struct Reader<'a> {
    rest: &'a str,
    separator: char,
    line: usize,
}

impl<'a> Reader<'a> {
    fn row(&mut self) -> Result<Row<'a>, (usize, Fault)> {
        let mut row = Row { line: self.line, cells: Vec::new() };
        while row.cells.len() < MOST_COLUMNS {
            let cell = match self.quoted_cell()? {
                Some(cell) => cell,
                None => {
                    let end = self.rest.find([self.separator, '\n']).unwrap_or(self.rest.len());
                    let cell;
                    (cell, self.rest) = self.rest.split_at(end);
                    cell.trim().into()
                }
            };
            row.cells.push(cell);
            let is_last = !self.rest.starts_with(self.separator);
            self.rest = self.rest.get(1..).unwrap_or_default();
            if is_last {
                self.line += 1;
                return Ok(row);
            }
        }
        Err((row.line, Fault::TooWide))
    }

    /// `None` for a cell that only starts with a quote, such as `"Save" does nothing`.
    fn quoted_cell(&mut self) -> Result<Option<Cow<'a, str>>, (usize, Fault)> {
        let Some(inside) = self.rest.trim_start_matches(' ').strip_prefix('"') else {
            return Ok(None);
        };
        let mut end = 0;
        loop {
            end += inside[end..].find('"').ok_or((self.line, Fault::OpenQuote))?;
            if !inside[end..].starts_with("\"\"") {
                break;
            }
            end += 2;
        }
        let (cell, after) = (&inside[..end], inside[end + 1..].trim_start_matches(' '));
        let line_ends = cell.matches('\n').count();
        if !after.is_empty() && !after.starts_with([self.separator, '\n']) {
            return if line_ends > 0 { Err((self.line, Fault::OpenQuote)) } else { Ok(None) };
        }
        (self.rest, self.line) = (after, self.line + line_ends);
        let cell = cell.trim();
        Ok(Some(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() }))
    }
}
