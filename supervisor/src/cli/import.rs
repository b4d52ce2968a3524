//! `import`. The doc comments are the `--help` text.

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use sentra_engine::github::{GitHub, IssueSearch, Trust};
use sentra_engine::project::Checkout;
use sentra_input::config::Config;
use sentra_input::document::date_time::DateOrder;
use sentra_input::tasks::{FileFormat, LeftOut, Loss, Reading, TaskFile};
use sentra_shared::error::{Error, Kind, Result};
use sentra_shared::id::TaskKey;
use sentra_shared::text::{count, list};
use sentra_store::{Imported, Store};
use serde::Serialize;

use super::args::Format;
use super::choices::one_of;
use crate::terminal;

const LOSSES_LISTED: usize = 30;

#[derive(Args)]
#[command(group(ArgGroup::new("search").multiple(true)))]
pub struct Import {
    /// A task file or another tool's backlog, or - for stdin
    #[arg(required_unless_present = "github")]
    file: Option<PathBuf>,
    #[command(flatten)]
    how: FileFlags,
    /// Read this repository's issues on GitHub, with what blocks them and their sub-issues
    #[arg(long, requires = "search", conflicts_with_all = ["file", "file_format", "dates"])]
    github: bool,
    /// Only issues with this label; can be repeated
    #[arg(long, value_name = "NAME", group = "search", conflicts_with = "file", value_parser = filled)]
    label: Vec<String>,
    /// Only issues in this milestone
    #[arg(long, value_name = "TITLE", group = "search", conflicts_with = "file", value_parser = filled)]
    milestone: Option<String>,
    /// Also take issues by this user, who cannot push; can be repeated
    #[arg(long, value_name = "LOGIN", value_delimiter = ',', conflicts_with = "file")]
    trust: Vec<String>,
    /// Take issues by anyone. Their text becomes instructions to an agent that runs as you
    #[arg(long, conflicts_with = "file")]
    trust_anyone: bool,
    /// Only say what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    output: Format,
}

#[derive(Args)]
pub struct FileFlags {
    /// What to read the file as; by default the content tells
    #[arg(long = "format", value_name = "NAME", value_parser = one_of::<FileFormat>())]
    file_format: Option<FileFormat>,
    #[command(flatten)]
    rest: ReadingFlags,
}

#[derive(Args)]
pub struct ReadingFlags {
    /// Put this before each id from another tool, to keep two backlogs apart
    #[arg(long, value_name = "TEXT", value_parser = prefix)]
    prefix: Option<String>,
    /// How to read a date like 03/04/2026 in CSV
    #[arg(long, value_name = "ORDER", value_parser = one_of::<DateOrder>())]
    dates: Option<DateOrder>,
    /// Take another tool's ids for the stored tasks, even if most titles differ
    #[arg(long)]
    same_tasks: bool,
}

impl FileFlags {
    pub fn is_empty(&self) -> bool {
        self.file_format.is_none() && self.rest.is_empty()
    }

    pub fn read(&self, path: &Path, config: &Config) -> Result<TaskFile> {
        self.rest.read(path, self.file_format, config)
    }
}

impl ReadingFlags {
    pub fn is_empty(&self) -> bool {
        self.prefix.is_none() && self.dates.is_none() && !self.same_tasks
    }

    pub fn read(
        &self,
        path: &Path,
        format: Option<FileFormat>,
        config: &Config,
    ) -> Result<TaskFile> {
        let how = Reading { format, prefix: self.prefix.clone(), dates: self.dates };
        Ok(self.vouched(TaskFile::read_as(path, &how, config)?))
    }

    fn vouched(&self, mut file: TaskFile) -> TaskFile {
        if self.same_tasks {
            file.vouch_for_ids();
        }
        file
    }
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    imported: &'a Imported,
    format: String,
    not_carried_over: Vec<LeftOut>,
}

pub async fn import(args: Import) -> Result<()> {
    let checkout = Checkout::here().await?;
    let mut file = match &args.file {
        Some(path) => args.how.read(path, &checkout.config)?,
        None => read_issues(&args, &checkout).await?,
    };
    let base = checkout.repository.checked_out().await?;
    let store = checkout.open().await?.store;
    fit(&mut file, &store).await?;
    let imported = match args.dry_run {
        true => store.try_import(&file, &base).await?,
        false => store.import(&file, &base, |_| Ok(())).await?,
    };
    super::machines::warn_of_unknown(&store, &file.tasks).await?;
    if args.output.json {
        let (format, not_carried_over) = (file.format(), file.left_out());
        terminal::json(&Report { imported: &imported, format, not_carried_over });
    } else {
        let mut text = describe(&imported);
        if args.dry_run {
            text +=
                &name_each(&[("Would add", &imported.added), ("Would update", &imported.updated)]);
        }
        terminal::out(text);
        describe_losses(&file).iter().for_each(terminal::out);
    }
    if args.dry_run {
        terminal::note("That was a dry run, and nothing has changed.");
    }
    Ok(())
}

/// Readies another tool's tasks to join this project's.
pub async fn fit(file: &mut TaskFile, store: &Store) -> Result<()> {
    if file.is_foreign() {
        let known = store.known_to(file).await?;
        file.keep_ids(&known);
        file.check_same_tasks(&known)?;
        file.fit_to(&store.graph().await?);
    }
    Ok(())
}

async fn read_issues(args: &Import, checkout: &Checkout) -> Result<TaskFile> {
    let github = GitHub::find_for_reading(&checkout.repository, &checkout.config.github).await?;
    let search = IssueSearch {
        labels: args.label.clone(),
        milestone: args.milestone.clone(),
        trust: if args.trust_anyone { Trust::Anyone } else { Trust::Writers(args.trust.clone()) },
    };
    let issues =
        github.issue_graph(&search).await.map_err(|refusal| match refusal.is_transient() {
            true => refusal.error,
            false => Error { kind: Kind::Input, ..refusal.error },
        })?;
    let how = &args.how.rest;
    Ok(how.vouched(TaskFile::from_issues(&issues, how.prefix.as_deref(), &checkout.config)?))
}

pub fn describe(imported: &Imported) -> String {
    let Imported { added, updated, kept, unchanged, repeated, held, released, left_released, gone } =
        imported;
    let mut text = format!("Added {}", count(added.len(), "task"));
    for (number, what) in [
        (updated.len(), "updated"),
        (*unchanged, "unchanged"),
        (repeated.len(), "added before under another id"),
    ] {
        if number > 0 {
            text += &format!(", {number} {what}");
        }
    }
    text.push('.');
    if !kept.is_empty() {
        let keys: Vec<_> = kept.iter().take(10).map(|key| key.as_str()).collect();
        text += &format!(
            "\nThe file's changes to {} that had started or finished are ignored ({}). After `sentra retry KEY`, importing applies them.",
            count(kept.len(), "task"),
            keys.join(", ")
        );
    }
    text + &name_each(&[
        ("On hold, as the file now says", held),
        ("Released, as the file now says", released),
        ("Released by hand, and not held again", left_released),
        ("No longer in the file, and still to do unless you `sentra skip` them", gone),
    ])
}

/// A line for each group that has tasks.
fn name_each(groups: &[(&str, &Vec<TaskKey>)]) -> String {
    let line = |(what, keys): &(&str, &Vec<TaskKey>)| {
        format!("\n{what}: {}", list(&keys.iter().map(TaskKey::to_string).collect::<Vec<_>>()))
    };
    groups.iter().filter(|(_, keys)| !keys.is_empty()).map(line).collect()
}

/// What another tool's tasks were read as, and what they lost.
pub fn describe_losses(file: &TaskFile) -> Option<String> {
    if !file.is_foreign() {
        return None;
    }
    let (fields, others): (Vec<_>, Vec<_>) =
        file.left_out().into_iter().partition(|lost| lost.kind == Loss::Field);
    let line = |lost: &LeftOut| match lost.count {
        1 => format!("\n  {} ({})", lost.what, lost.first),
        count => format!("\n  {} ({count} times, first at {})", lost.what, lost.first),
    };
    let mut text: String = others.iter().take(LOSSES_LISTED).map(line).collect();
    if others.len() > LOSSES_LISTED {
        text +=
            &format!("\n  and {} more, which `import --json` lists", others.len() - LOSSES_LISTED);
    }
    if !fields.is_empty() {
        let names: Vec<_> = fields.into_iter().map(|field| field.what).collect();
        text += &format!("\n  fields: {}", list(&names));
    }
    let heading = if text.is_empty() { "" } else { " Not carried over:" };
    Some(format!("Read as {}.{heading}{text}", file.format()))
}

/// GitHub takes an empty filter for none.
fn filled(text: &str) -> Result<String, &'static str> {
    let is_empty = text.trim_matches([' ', ',']).is_empty();
    if is_empty { Err("give a name") } else { Ok(text.trim().to_owned()) }
}

fn prefix(text: &str) -> Result<String, String> {
    format!("{text}1").parse::<TaskKey>().map(|_| text.to_owned()).map_err(|why| why.to_string())
}
