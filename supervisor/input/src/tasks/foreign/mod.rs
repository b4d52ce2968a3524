//! Other tools' backlogs. Each reader gives `Item`s, which become the entries of a task file, so
//! that `input::task` checks all alike. `docs/importing.md` has each mapping.

mod backlog;
mod beads;
mod checklist;
mod detect;
mod github;
mod item;
mod losses;
mod markdown;
mod orchestrator;
mod scheduler;
mod sheet;
mod spec_kit;
mod taskmaster;
#[cfg(test)]
mod tests;
mod vocabulary;

use sentra_shared::error::{Error, Result};
use serde::Serialize;
use strum::{Display, EnumString, VariantArray, VariantNames};

use self::backlog::Backlog;
pub(super) use self::backlog::Translated;
pub use self::losses::{LeftOut, Loss, Losses};
use crate::config::Config;
use crate::document::date_time::DateOrder;
use crate::document::{self, Node, Source};
use crate::issues::IssueGraph;

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Display, EnumString, VariantArray, VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum FileFormat {
    #[strum(to_string = "sentra", serialize = "yaml", serialize = "json")]
    Sentra,
    #[strum(to_string = "taskmaster", serialize = "task-master")]
    Taskmaster,
    Beads,
    #[strum(to_string = "spec-kit", serialize = "speckit")]
    SpecKit,
    #[strum(to_string = "markdown", serialize = "checklist", serialize = "md")]
    Markdown,
    #[strum(to_string = "csv", serialize = "tsv", serialize = "jira", serialize = "linear")]
    Csv,
    Scheduler,
    Orchestrator,
}

/// What the user says about a file.
#[derive(Debug, Clone, Default)]
pub struct Reading {
    pub format: Option<FileFormat>,
    /// Goes before every id.
    pub prefix: Option<String>,
    pub dates: Option<DateOrder>,
}

pub(super) enum Content {
    Own(Node),
    Foreign(FileFormat, Translated),
}

pub(super) fn read(text: &str, source: &Source, how: &Reading, config: &Config) -> Result<Content> {
    let text = detect::without_fence(text);
    let (format, root) = match how.format {
        Some(format) => (format, None),
        None => detect::format_of(text.as_ref(), source)?,
    };
    if how.dates.is_some() && format != FileFormat::Csv {
        return Err(Error::input(format!("--dates is for CSV, and {source} is read as {format}"))
            .hint("Leave it out, and write each date with its year first."));
    }
    let json = || root.clone().map_or_else(|| document::from_json_records(&text, source), Ok);
    let mut backlog = Backlog::new(source, config);
    match format {
        FileFormat::Sentra if how.prefix.is_some() => {
            let cause = format!("--prefix is for other tools' files, and {source} is a task file");
            return Err(Error::input(cause).hint("Leave it out, and change the ids in the file."));
        }
        FileFormat::Sentra => {
            let root = root.map_or_else(|| document::from_yaml_or_json(&text, source), Ok)?;
            return Ok(Content::Own(root));
        }
        FileFormat::Taskmaster => taskmaster::read(&json()?, &mut backlog),
        FileFormat::Beads => beads::read(&json()?, &mut backlog),
        FileFormat::Scheduler => scheduler::read(&json()?, &mut backlog),
        FileFormat::Orchestrator => orchestrator::read(&json()?, &mut backlog),
        FileFormat::SpecKit => spec_kit::read(&text, &mut backlog),
        FileFormat::Markdown => checklist::read(&text, &mut backlog),
        FileFormat::Csv => sheet::read(&text, how.dates, &mut backlog),
    }?;
    Ok(Content::Foreign(format, backlog.finish(how.prefix.as_deref().unwrap_or_default())))
}

pub(super) fn of_issues(
    issues: &IssueGraph,
    source: &Source,
    prefix: Option<&str>,
    config: &Config,
) -> Result<Translated> {
    let mut backlog = Backlog::new(source, config);
    github::read(issues, &mut backlog)?;
    Ok(backlog.finish(prefix.unwrap_or(ISSUE_PREFIX)))
}

/// What comes before an issue's number in its task's key.
pub const ISSUE_PREFIX: &str = "gh-";
