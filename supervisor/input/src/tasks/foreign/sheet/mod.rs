//! CSV and TSV, from a spreadsheet, Jira or Linear.

mod columns;
mod links;
mod rows;

use sentra_shared::error::{Error, Result};
use sentra_shared::state::Status;

use self::columns::{Column, Header, Writer};
use self::rows::{Fault, MOST_COLUMNS, Row, rows};
use super::Loss;
use super::backlog::{Backlog, MOST_LINKS};
use super::item::{Carried, Item, Word, list};
use super::vocabulary::{State, plain, state, tick};
use crate::document::date_time::{self, DateOrder};
use crate::document::{Source, quoted};

/// One known name alone could be any line of text.
pub(super) fn header_of(text: &str) -> Option<Header> {
    Header::find(text, 2)
}

pub(super) fn read(text: &str, dates: Option<DateOrder>, backlog: &mut Backlog<'_>) -> Result<()> {
    let source = backlog.source;
    let header = header_of(text).or_else(|| Header::find(text, 1)).ok_or_else(|| {
        source
            .error(1, "no row near the top names a Title column")
            .hint("Put the names of the columns above the tasks: ID, Title, Status, Depends on.")
    })?;
    backlog.is_from_tracker = header.writer != Writer::Person;
    let mut numbers = Vec::new();
    for row in rows(text, header.separator) {
        let row = row.map_err(|(line, fault)| unreadable(source, line, fault))?;
        if row.cells.iter().eq(header.names.iter()) {
            continue;
        }
        if row.cells.iter().skip(header.names.len()).any(|cell| !cell.is_empty())
            && row.line > header.line
        {
            let cause =
                format!("this row has more cells than the {} of the header", header.names.len());
            let hint = format!("Put double quotes round a cell that holds {:?}.", header.separator);
            return Err(source.error(row.line, cause).hint(hint));
        }
        let cells = Cells { header: &header, row: &row };
        if let Some(what) = cells.why_no_work() {
            backlog.losses.note(Loss::Record, what, row.line);
            continue;
        }
        let item = cells.item(dates, backlog)?;
        numbers.extend(cells.one(Column::Number).map(|number| (number.text, backlog.items.len())));
        backlog.add(item)?;
    }
    links::resolve(&mut backlog.items, numbers);
    Ok(())
}

fn unreadable(source: &Source, line: usize, fault: Fault) -> Error {
    match fault {
        Fault::OpenQuote => source
            .error(line, "a quote opens here and does not close")
            .hint("Close it. Inside quotes, write a quote twice."),
        Fault::TooWide => source
            .error(line, format_args!("this row has over {MOST_COLUMNS} cells"))
            .hint("Export fewer columns."),
    }
}

struct Cells<'a> {
    header: &'a Header,
    row: &'a Row<'a>,
}

impl Cells<'_> {
    /// Those that are not empty, each with its position.
    fn filled(&self) -> impl Iterator<Item = (usize, Option<Column>, &str)> {
        let cells = self.header.columns.iter().zip(&self.row.cells).enumerate();
        cells.filter(|(_, (_, cell))| !cell.is_empty()).map(|(at, (column, cell))| {
            // An export puts an apostrophe before what a spreadsheet would take for a formula.
            let guarded =
                cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@']));
            (at, *column, guarded.unwrap_or(cell))
        })
    }

    fn all(&self, wanted: Column) -> impl Iterator<Item = &str> {
        self.filled().filter(move |&(_, column, _)| column == Some(wanted)).map(|(.., cell)| cell)
    }

    fn word(&self, text: &str) -> Word {
        Word::new(self.row.line, text)
    }

    fn one(&self, column: Column) -> Option<Word> {
        self.all(column).next().map(|cell| self.word(cell))
    }

    /// Jira repeats a column for each value, and others join the values in one cell.
    fn many(&self, column: Column) -> Vec<Word> {
        let parts =
            self.all(column).flat_map(|cell| cell.split([',', ';', '|', '\n'])).map(str::trim);
        parts
            .filter(|part| !part.is_empty())
            .take(MOST_LINKS + 1)
            .map(|part| self.word(part))
            .collect()
    }

    fn is_ticked(&self, column: Column) -> bool {
        self.all(column).any(|cell| tick(cell) == Some(true))
    }

    fn why_no_work(&self) -> Option<&'static str> {
        let is_total = self
            .filled()
            .next()
            .is_some_and(|(.., cell)| matches!(&*plain(cell), "total" | "totals" | "grandtotal"));
        match () {
            _ if self.row.line < self.header.line => Some("a row above the header"),
            _ if is_total => Some("a row of totals"),
            _ => None,
        }
    }

    /// The status, as far as the other columns do not know better.
    fn status(&self) -> Option<Word> {
        let written = self.one(Column::Status);
        let meaning = |word: &Word| state(&word.text);
        let dropped =
            self.one(Column::Resolution).filter(|word| meaning(word) == Some(State::Dropped));
        let ticked = |column, name| self.is_ticked(column).then(|| self.word(name));
        let ended = ticked(Column::Cancelled, "cancelled").or(ticked(Column::Completed, "done"));
        let resolved =
            self.one(Column::Resolution).filter(|word| meaning(word) == Some(State::Done));
        // Taken for "no", a "WAHR" under Done would have finished work done again.
        let unclear = self.one(Column::Completed).filter(|word| tick(&word.text).is_none());
        let status = match written.as_ref().and_then(meaning) {
            Some(State::Done) => dropped.or(written),
            Some(_) => written,
            None => dropped
                .or(ended)
                .or(resolved)
                .or(self.one(Column::Category))
                .or(written)
                .or(unclear),
        };
        match status.as_ref().and_then(meaning) {
            Some(State::Done | State::Dropped) => status,
            _ => ticked(Column::Archived, "cancelled").or(status),
        }
    }

    fn item(&self, dates: Option<DateOrder>, backlog: &mut Backlog<'_>) -> Result<Item> {
        let line = self.row.line;
        let mut item = Item {
            id: self.one(Column::Id).or(self.one(Column::Number)),
            title: self.all(Column::Title).collect(),
            tags: self.many(Column::Tags),
            dependencies: self.many(Column::Dependencies),
            blocks: self.many(Column::Blocks),
            parent: self.one(Column::Parent),
            ..Item::at(line)
        };
        self.all(Column::Description).for_each(|text| item.describe("", Some(text)));
        self.all(Column::Criteria)
            .for_each(|text| item.describe("Acceptance criteria", Some(text)));
        backlog.set_status(&mut item, self.status());
        backlog.set_priority(&mut item, self.one(Column::Priority));
        backlog.set_type(&mut item, self.one(Column::Type));

        for (at, column, cell) in self.filled() {
            let (name, word) = (&self.header.names[at], || Some(self.word(cell)));
            let is_set = |field| item.fields.iter().any(|(set, _)| *set == field);
            match column {
                Some(Column::Estimate(unit)) if !is_set(Carried::EstimatedDuration) => {
                    backlog.set_span(&mut item, Carried::EstimatedDuration, word(), unit);
                }
                Some(Column::Field(field)) if !is_set(field) => match field {
                    Carried::Queue => backlog.set_queue(&mut item, word()),
                    Carried::Locks => {
                        item.set(field, Some(list(line, self.many(Column::Field(field)))))
                    }
                    Carried::Deadline | Carried::ScheduledFor => match self.date(cell, dates) {
                        Ok(date) => item.set(field, Some(self.word(&date))),
                        Err(fault @ date_time::Fault::TwoDates(..)) => {
                            let cause = format!("{} is {fault}", quoted(cell));
                            let error = backlog.source.field_error(line, name, cause);
                            return Err(error.hint("Add --dates day-first or --dates month-first."));
                        }
                        // Then the dates that fit either order would be misread.
                        Err(_) if dates.is_some() && self.date(cell, None).is_ok() => {
                            let cause = format!("{} does not fit --dates", quoted(cell));
                            let error = backlog.source.field_error(line, name, cause);
                            return Err(error.hint("Give the other order, or correct the date."));
                        }
                        Err(fault) => {
                            let mut what = format!(
                                "the {} {}, which is {fault}",
                                <&str>::from(field),
                                quoted(cell)
                            );
                            // Without its date it would start at once.
                            if field == Carried::ScheduledFor && item.status.is_none() {
                                item.status = Some(Status::OnHold);
                                item.remarks.hold =
                                    Some(format!("its start {} is {fault}", quoted(cell)));
                                what += ", so its task is on hold";
                            }
                            backlog.losses.note(Loss::Value, what, line);
                        }
                    },
                    _ => item.set(field, word()),
                },
                None if name.is_empty() => {
                    backlog.losses.note(Loss::Field, format!("column {}", at + 1), line);
                }
                None | Some(Column::Estimate(_) | Column::Field(_)) => {
                    backlog.losses.note(Loss::Field, name, line);
                }
                Some(_) => {}
            }
        }
        Ok(item)
    }

    fn date(&self, cell: &str, order: Option<DateOrder>) -> Result<String, date_time::Fault> {
        // Jira writes a day as its midnight, which as a deadline would be a day early.
        let mut midnights = [" 12:00 AM", " 00:00", " 0:00"].into_iter();
        let day = midnights.find_map(|midnight| cell.strip_suffix(midnight));
        let cell = day.filter(|_| self.header.writer == Writer::Jira).unwrap_or(cell);
        date_time::with_year_first(cell, order)
    }
}
