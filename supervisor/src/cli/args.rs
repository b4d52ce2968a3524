//! The commands and their flags. The doc comments are the `--help` text.

use std::path::PathBuf;
use std::time::Duration;

use chrono::{Datelike, NaiveDate};
use clap::{Args, Parser, Subcommand};
use rust_decimal::Decimal;
use sentra_input::config::Deliver;
use sentra_shared::id::TaskType;
use sentra_shared::money::Usd;
use sentra_shared::state::Status;
use sentra_shared::task::Priority;
use sentra_store::Grouping;

use super::choices::{offering, one_of};
use super::task_flags::TaskFlags;
use super::{edit, escalations, schedule};

/// Runs a graph of coding tasks with Claude Code, and gives back verified branches.
#[derive(Parser)]
#[command(
    name = "sentra",
    version,
    after_help = "New here? `sentra demo` shows a whole run, and needs no account."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Import FILE, if given, and work until nothing more can be done
    Run(Run),
    /// Add one task
    Add(Box<Add>),
    /// Add the tasks of a task file, another tool's backlog or GitHub: all of them, or none
    Import(super::import::Import),
    /// Change a task that has not started
    Edit(Box<edit::Edit>),
    /// Make a task again and again, by a cron expression
    #[command(subcommand)]
    Schedule(schedule::Action),
    /// Split a goal into a task file to review; nothing is imported or run
    Plan(super::plan::Plan),
    /// Show the graph of tasks and its critical path, as text, Mermaid or DOT
    Graph(super::graph::Graph),
    /// Show each queue's load, and when each task is expected to start
    Queues(Format),
    /// List what needs a person, or resolve it
    Escalations(escalations::Escalations),
    /// List the alerts that are open
    Alerts(Format),
    /// Try the channels that notifications go to
    #[command(subcommand)]
    Notify(super::notify::Action),
    /// Serve the dashboard and the HTTP API, and print its link
    Serve(super::serve::Address),
    /// List the tasks
    List(List),
    /// Show one task, with its attempts and its timeline
    Show {
        key: String,
        #[command(flatten)]
        format: Format,
    },
    /// Show what is running and what needs a person
    Status(Format),
    /// Print a task's log, or search the logs
    Logs(super::logs::Logs),
    /// Show throughput, waits, and the rates of errors, retries and missed SLAs
    Metrics(super::metrics::Flags),
    /// Show a task's own changes
    Diff(Diff),
    /// Bring what the merge queue has merged into the branch that is checked out
    Land {
        /// Refuse if that takes a merge commit
        #[arg(long)]
        ff_only: bool,
    },
    /// Report on one task in Markdown, or with no KEY on the last run
    Report {
        key: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Make tasks ready again, with all their retries
    Retry(Keys),
    /// Give up on tasks, and let their dependents go on without them
    Skip(Reasoned),
    /// Stop tasks, keep their work, and block their dependents
    Cancel(Reasoned),
    /// Keep tasks from starting
    Hold(Reasoned),
    /// Let held tasks start
    Release(Keys),
    /// Raise the priority of tasks by one level
    Bump {
        #[command(flatten)]
        tasks: Keys,
        /// Set this priority instead
        #[arg(long, value_name = "PRIORITY", value_parser = one_of::<Priority>())]
        to: Option<Priority>,
    },
    /// Take a lock from the task that holds it, which goes on running
    Unlock { name: String },
    /// Say something to a task's agent, now or when it starts
    Tell {
        key: String,
        #[arg(required = true, allow_hyphen_values = true)]
        text: Vec<String>,
    },
    /// Start no more tasks; those that run go on
    Pause,
    /// Start tasks again, also after an open breaker, a usage limit or a lost login
    Resume,
    /// List the machines that work on this project, or drain one
    Machines(Machines),
    /// Cap what the project spends in a month
    #[command(subcommand)]
    Budget(BudgetAction),
    /// Show what was spent
    Costs(CostsArgs),
    /// Record, cost and cap Claude Code that you start by hand
    #[command(subcommand)]
    Hooks(HooksAction),
    /// Keep `run --watch` going in this repository, under systemd or launchd
    #[command(subcommand)]
    Service(super::service::Action),
    /// Run SQL on Sentra's database
    Sql {
        /// The query, or - for stdin
        #[arg(allow_hyphen_values = true)]
        query: String,
        #[command(flatten)]
        format: Format,
    },
    /// Reach or stop the database
    #[command(subcommand)]
    Db(Db),
    /// Write a config to edit, and an example task file
    Init,
    /// Check that a run could start here
    Doctor {
        #[command(flatten)]
        format: Format,
        /// Also write one redacted file for a bug report, and print its path
        #[arg(long)]
        bundle: bool,
    },
    /// Remove the worktrees and journals of tasks that have ended
    Clean(Clean),
    /// Write tasks, logs and usage to a folder or to S3, and archive the old ones
    Export(super::export::Flags),
    /// Run a small project with the real client and a scripted model
    Demo {
        /// Use your own Claude Code, which spends money
        #[arg(long)]
        live: bool,
        /// A new or empty folder for the project, in place of a scratch one
        #[arg(long)]
        folder: Option<PathBuf>,
    },
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Write a man page for each command into FOLDER
    Man { folder: PathBuf },
}

#[derive(Args, Clone, Copy)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
#[command(mut_group("address", |group| group.requires("serve")))]
pub struct Run {
    /// A task file to import first, or - for stdin
    pub file: Option<PathBuf>,
    #[command(flatten)]
    pub how: super::import::FileFlags,
    /// How many tasks may run at once, in place of the config's
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub max_parallel: Option<u32>,
    /// How finished work is handed over, in place of the config's
    #[arg(long, value_name = "MODE", value_parser = one_of::<Deliver>())]
    pub deliver: Option<Deliver>,
    /// Run only this task and what it still waits for; can be repeated
    #[arg(long, value_name = "KEY")]
    pub task: Vec<String>,
    /// Keep waiting for new tasks
    #[arg(long)]
    pub watch: bool,
    /// Also serve the dashboard and the HTTP API, for as long as the run lasts
    #[arg(long, conflicts_with = "dry_run")]
    pub serve: bool,
    #[command(flatten)]
    pub address: super::serve::Address,
    /// Stop the agents once this run has spent this much
    #[arg(long, value_name = "USD")]
    pub budget: Option<Usd>,
    /// Only estimate the order, the finish time and the cost; nothing is imported
    #[arg(long, conflicts_with = "watch")]
    pub dry_run: bool,
    /// Print the estimate as JSON
    #[arg(long, requires = "dry_run")]
    pub json: bool,
}

#[derive(Args)]
pub struct Add {
    pub title: String,
    /// The task's key; by default it comes from the title
    #[arg(long)]
    pub id: Option<String>,
    #[command(flatten)]
    pub task: TaskFlags,
    #[command(flatten)]
    pub format: Format,
}

/// A filter with several values, repeated or joined by commas, lets any of them through.
#[derive(Args)]
pub struct List {
    /// Only tasks in these states
    #[arg(long, value_delimiter = ',', value_parser = one_of::<Status>())]
    pub status: Vec<Status>,
    /// Only tasks of these priorities
    #[arg(long, value_delimiter = ',', value_parser = one_of::<Priority>())]
    pub priority: Vec<Priority>,
    /// Only tasks of these types
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',')]
    #[arg(value_parser = offering(&TaskType::BUILT_IN), hide_possible_values = true)]
    pub kind: Vec<String>,
    /// Only tasks with one of these tags
    #[arg(long, value_delimiter = ',')]
    pub tag: Vec<String>,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Diff {
    pub key: String,
    /// Only count the changed lines of each file
    #[arg(long)]
    pub stat: bool,
    /// What this attempt left, in place of the latest work
    #[arg(long, value_name = "N")]
    pub attempt: Option<u32>,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Args)]
pub struct Keys {
    #[arg(required = true, value_name = "KEY")]
    pub keys: Vec<String>,
}

#[derive(Args)]
pub struct Reasoned {
    #[command(flatten)]
    pub tasks: Keys,
    /// Why, for the task's history
    #[arg(long)]
    pub reason: Option<String>,
}

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Machines {
    #[command(subcommand)]
    pub action: Option<MachinesAction>,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Subcommand)]
pub enum MachinesAction {
    /// Let a machine, by default this one, finish what it runs and start nothing more
    Drain { name: Option<String> },
    /// Let it take tasks again
    Undrain { name: Option<String> },
}

#[derive(Subcommand)]
pub enum BudgetAction {
    /// Set the budget for each calendar month, in UTC
    Set {
        usd: Usd,
        /// Warn when this share is spent; 80 unless it was set before
        #[arg(long, value_name = "PERCENT", value_parser = percent, conflicts_with = "task")]
        alert: Option<Decimal>,
        /// Set this task's own budget instead
        #[arg(long, value_name = "KEY")]
        task: Option<String>,
    },
    /// Show what is spent, reserved and left, and when it runs out
    Show(Format),
    /// Remove the budget
    Clear {
        /// Remove this task's own budget instead
        #[arg(long, value_name = "KEY")]
        task: Option<String>,
    },
}

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct CostsArgs {
    #[command(subcommand)]
    pub action: Option<CostsAction>,
    /// What each row is for
    #[arg(long, default_value = "task", value_parser = one_of::<Grouping>())]
    pub by: Grouping,
    /// Only from this day on, in UTC
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = day)]
    pub since: Option<NaiveDate>,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    #[command(flatten)]
    pub format: Format,
}

#[derive(Subcommand)]
pub enum CostsAction {
    /// Read this project's past conversations from Claude Code's transcripts
    Import {
        /// A transcript or a folder of them, in place of Claude Code's own
        folder: Option<PathBuf>,
        /// Also those that began outside this repository, say before it was moved
        #[arg(long, requires = "folder")]
        all: bool,
        #[command(flatten)]
        format: Format,
    },
    /// List the prices in use
    Prices(Format),
}

#[derive(Subcommand, Clone, Copy)]
pub enum HooksAction {
    /// Add Sentra's hooks to .claude/settings.json
    Install(SettingsFile),
    /// Take them out again
    Uninstall(SettingsFile),
}

#[derive(Args, Clone, Copy)]
pub struct SettingsFile {
    /// Use .claude/settings.local.json, which is yours alone
    #[arg(long, conflicts_with = "user")]
    pub local: bool,
    /// Use your own settings.json, for every project
    #[arg(long)]
    pub user: bool,
}

#[derive(Subcommand)]
pub enum Db {
    /// Print a URL for psql, and start the embedded server if need be
    Url(Format),
    /// Stop the embedded server; the next command starts it again
    Stop,
}

#[derive(Args)]
pub struct Clean {
    /// Only what ended at least this long ago, such as 7d
    #[arg(long, value_name = "DURATION", value_parser = age, default_value = "0s")]
    pub older_than: Duration,
    /// Only say what would be removed
    #[arg(long)]
    pub dry_run: bool,
    #[command(flatten)]
    pub format: Format,
}

pub fn named<T: std::str::FromStr + strum::VariantNames>(text: &str) -> Result<T, String> {
    text.trim().parse().map_err(|_| format!("use one of: {}", T::VARIANTS.join(", ")))
}

fn percent(text: &str) -> Result<Decimal, &'static str> {
    let percent = text.trim().trim_end_matches('%').parse().ok();
    percent
        .filter(|percent| (Decimal::ONE..=Decimal::ONE_HUNDRED).contains(percent))
        .ok_or("give a percentage from 1 to 100")
}

fn day(text: &str) -> Result<NaiveDate, &'static str> {
    // Only a date that starts with its year cannot be read two ways.
    let date = NaiveDate::parse_from_str(&text.replace(['/', '.'], "-"), "%Y-%m-%d").ok();
    date.filter(|date| (1970..10_000).contains(&date.year()))
        .ok_or("write it like 2026-01-31, with the year first")
}

pub fn age(text: &str) -> Result<Duration, &'static str> {
    sentra_input::document::fields::parse_duration(text).ok_or("write it like 90s, 2h or 7d")
}
