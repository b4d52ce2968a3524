//! Finding the header row, and what its names mean.

use std::time::Duration;

use super::rows::{Row, rows};
use crate::tasks::foreign::item::Carried;
use crate::tasks::foreign::vocabulary::{look_up, plain};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
const ROWS_SEARCHED: usize = 30;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Column {
    Id,
    /// Jira's own number, by which it names a parent.
    Number,
    Title,
    Description,
    Criteria,
    Status,
    /// Jira's, which say what a team's own status means.
    Category,
    Resolution,
    /// A date or a tick.
    Completed,
    Cancelled,
    Archived,
    Priority,
    Type,
    Tags,
    Dependencies,
    Blocks,
    Parent,
    Estimate(Option<Duration>),
    Field(Carried),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Writer {
    Jira,
    Linear,
    Person,
}

/// Where two names of one row mean the same, the earlier here wins.
const COLUMNS: [(Column, &str); 21] = [
    (Column::Id, "issuekey workitemkey key id taskid identifier"),
    (Column::Number, "issueid workitemid"),
    (Column::Title, "title summary taskname task name subject"),
    (Column::Description, "description details notes body"),
    (Column::Criteria, "acceptancecriteria customfieldacceptancecriteria"),
    (Column::Status, "status state"),
    (Column::Category, "statuscategory"),
    (Column::Resolution, "resolution"),
    (Column::Completed, "completed completedat done"),
    (Column::Cancelled, "canceled cancelled"),
    (Column::Archived, "archived"),
    (Column::Priority, "priority"),
    (Column::Type, "issuetype worktype type"),
    (Column::Tags, "labels label tags tag"),
    (
        Column::Dependencies,
        "dependencies dependson blockedby predecessors inwardissuelinkblocks inwardissuelinkblocker",
    ),
    (Column::Blocks, "blocks blocking outwardissuelinkblocks outwardissuelinkblocker"),
    (
        Column::Parent,
        "parentkey parent parentid parentissue parenttask epiclink customfieldepiclink",
    ),
    (Column::Estimate(None), "estimatedduration originalestimate estimate duration"),
    (
        Column::Estimate(Some(Duration::from_mins(1))),
        "estimatedminutes estimateminutes estimatemin minutes",
    ),
    (
        Column::Estimate(Some(Duration::from_hours(1))),
        "estimatedhours estimatehours estimateh hours",
    ),
    (Column::Field(Carried::Deadline), "deadline duedate due"),
];
/// In a tracker's export these names would mean something else.
const OWN_COLUMNS: [(Carried, &str); 9] = [
    (Carried::ScheduledFor, "scheduledfor startdate"),
    (Carried::Timeout, "timeout"),
    (Carried::MaxRetries, "maxretries"),
    (Carried::BudgetUsd, "budgetusd"),
    (Carried::Model, "model"),
    (Carried::EscalationModel, "escalationmodel"),
    (Carried::Machine, "machine"),
    (Carried::Queue, "queue"),
    (Carried::Locks, "locks"),
];

pub(in crate::tasks::foreign) struct Header {
    pub line: usize,
    pub(super) separator: char,
    pub(super) writer: Writer,
    pub(super) names: Vec<String>,
    pub(super) columns: Vec<Option<Column>>,
}

impl Header {
    /// The first row that names a title column, and `least` known columns in all.
    pub(super) fn find(text: &str, least: usize) -> Option<Self> {
        let known = |header: &Self| header.columns.iter().flatten().count();
        let with = |separator| {
            let rows = rows(text, separator).take(ROWS_SEARCHED).flatten();
            rows.map(|row| Self::of(&row, separator)).find(|header| {
                header.columns.contains(&Some(Column::Title)) && known(header) >= least
            })
        };
        let rank = |header: &Self| (header.line, usize::MAX - header.names.len());
        SEPARATORS.into_iter().filter_map(with).min_by_key(rank)
    }

    /// Whether a checkbox on this line is in one of its cells, and not below a Markdown table.
    pub fn is_above(&self, line: usize, text: &str) -> bool {
        let is_in_cell = || {
            let row =
                rows(text, self.separator).flatten().take_while(|row| row.line <= line).last();
            row.is_some_and(|row| row.line < line || row.cells.len() == self.names.len())
        };
        self.line < line && (self.separator != '|' || is_in_cell())
    }

    fn of(row: &Row<'_>, separator: char) -> Self {
        let names: Vec<_> = row.cells.iter().map(|name| plain(name)).collect();
        let has = |any: &[&str]| names.iter().any(|name| any.contains(&name.as_str()));
        let writer = match () {
            _ if has(&["issuekey", "issueid", "workitemkey"]) => Writer::Jira,
            _ if has(&["team"]) && has(&["cyclenumber", "cyclename", "parentissue"]) => {
                Writer::Linear
            }
            _ => Writer::Person,
        };
        let meaning = |name: &String| match (look_up(&COLUMNS, name), writer) {
            (Some(Column::Estimate(None)), Writer::Jira) => {
                Some(Column::Estimate(Some(Duration::from_secs(1))))
            }
            // Linear's are points.
            (Some(Column::Estimate(_)), Writer::Linear) => None,
            (None, Writer::Person) => look_up(&OWN_COLUMNS, name).map(Column::Field),
            (column, _) => column,
        };
        let mut columns: Vec<_> = names.iter().map(meaning).collect();
        for (single, words) in
            COLUMNS.iter().filter(|row| matches!(row.0, Column::Id | Column::Title))
        {
            let best = words.split(' ').find_map(|word| names.iter().position(|name| name == word));
            for (at, column) in columns.iter_mut().enumerate() {
                column.take_if(|column| column == single && Some(at) != best);
            }
        }
        let names = row.cells.iter().map(|name| name.to_string()).collect();
        Self { line: row.line, separator, writer, names, columns }
    }
}
