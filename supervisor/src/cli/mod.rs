//! The command line. Results go to stdout, and progress and errors to stderr.

mod add;
mod args;
mod budget;
mod choices;
mod clean;
mod completions;
mod costs;
mod database;
mod diff;
mod doctor;
mod dry_run;
mod edit;
mod escalations;
mod export;
mod graph;
mod hooks;
mod import;
mod init;
mod land;
mod list;
mod logs;
mod machines;
mod man;
mod metrics;
mod notify;
mod plan;
mod queues;
mod report;
mod run;
mod schedule;
mod serve;
mod service;
mod show_task;
mod status;
mod steer;
mod task_flags;

use std::process::ExitCode;

use clap::Parser;
use futures_util::TryFutureExt;
use futures_util::future::LocalBoxFuture;
use sentra_engine::relay;
use sentra_os::keeper;
use sentra_os::runtime::block_on;
use sentra_shared::error::{Context, Result};
use sentra_shared::state::Steer;

use self::args::{Cli, Command};
use crate::demo;
use crate::log::{self, Role};
use crate::terminal;

/// The `main` of `sentra` and `sentra-supervisor`.
pub fn main() -> ExitCode {
    let code = match std::env::args_os().nth(1).as_deref().and_then(|first| first.to_str()) {
        Some(keeper::ARGUMENT) => return keeper::serve(),
        Some(sentra_shared::place::Relay::ARGUMENT) => relay::serve(|| log::start(Role::Relay)),
        _ => obey(Cli::parse().command),
    };
    log::flush();
    code
}

fn obey(command: Command) -> ExitCode {
    log::start(match command {
        Command::Run(_) => Role::Run,
        Command::Plan(_) => Role::Plan,
        Command::Serve(_) => Role::Serve,
        _ => Role::Command,
    });
    block_on(dispatch(command)).unwrap_or_else(|error| {
        tracing::error!("{}", error.message);
        // So that the error is the last thing on the terminal.
        log::flush();
        terminal::note(format!("error: {}", error.message));
        error.hint.iter().for_each(|hint| terminal::note(format!("hint: {hint}")));
        ExitCode::from(error.exit_code())
    })
}

/// Each command is boxed by itself. One future that held them all would be slow to compile.
fn dispatch(command: Command) -> LocalBoxFuture<'static, Result<ExitCode>> {
    match command {
        Command::Run(args) => Box::pin(run::run(args)),
        Command::Doctor { format, bundle } => Box::pin(doctor::doctor(format, bundle)),
        Command::Demo { live, folder } => Box::pin(async move {
            let demo = move || demo::run(demo::Options { live, folder });
            tokio::task::spawn_blocking(demo).await.context("the demo")?
        }),
        Command::Add(args) => plain(add::add(*args)),
        Command::Import(args) => plain(import::import(args)),
        Command::Edit(args) => plain(edit::edit(*args)),
        Command::Schedule(action) => plain(schedule::schedule(action)),
        Command::Plan(args) => plain(plan::plan(args)),
        Command::Graph(args) => plain(graph::graph(args)),
        Command::Queues(format) => plain(queues::queues(format)),
        Command::Escalations(args) => plain(escalations::escalations(args)),
        Command::Alerts(format) => plain(notify::alerts(format)),
        Command::Notify(action) => plain(notify::notify(action)),
        Command::List(args) => plain(list::list(args)),
        Command::Show { key, format } => plain(async move { show_task::show(&key, format).await }),
        Command::Status(format) => plain(status::status(format)),
        Command::Logs(args) => plain(logs::logs(args)),
        Command::Metrics(args) => plain(metrics::metrics(args)),
        Command::Diff(args) => plain(diff::diff(args)),
        Command::Land { ff_only } => plain(land::land(ff_only)),
        Command::Report { key, format } => {
            plain(async move { report::report(key.as_deref(), format).await })
        }
        Command::Retry(tasks) => plain(steer::steer(Steer::Retry, tasks.keys, None)),
        Command::Skip(args) => plain(steer::steer(Steer::Skip, args.tasks.keys, args.reason)),
        Command::Cancel(args) => plain(steer::steer(Steer::Cancel, args.tasks.keys, args.reason)),
        Command::Hold(args) => plain(steer::steer(Steer::Hold, args.tasks.keys, args.reason)),
        Command::Release(tasks) => plain(steer::steer(Steer::Release, tasks.keys, None)),
        Command::Bump { tasks, to } => plain(async move { steer::bump(&tasks.keys, to).await }),
        Command::Unlock { name } => plain(async move { steer::unlock(&name).await }),
        Command::Tell { key, text } => {
            plain(async move { steer::tell(&key, &text.join(" ")).await })
        }
        Command::Pause => plain(steer::set_paused(true)),
        Command::Resume => plain(steer::set_paused(false)),
        Command::Machines(args) => plain(machines::machines(args)),
        Command::Budget(action) => plain(budget::budget(action)),
        Command::Costs(args) => plain(costs::costs(args)),
        Command::Serve(flags) => plain(serve::serve(flags)),
        Command::Hooks(action) => plain(hooks::hooks(action)),
        Command::Service(action) => plain(service::service(action)),
        Command::Sql { query, format } => plain(database::sql(query, format)),
        Command::Db(action) => plain(database::db(action)),
        Command::Init => plain(init::init()),
        Command::Clean(args) => plain(clean::clean(args)),
        Command::Export(args) => plain(export::export(args)),
        Command::Man { folder } => plain(async move { man::write_pages(&folder) }),
        Command::Completions { shell } => plain(async move {
            completions::print(shell);
            Ok(())
        }),
    }
}

/// A command that exits 0 unless it fails.
fn plain(
    work: impl Future<Output = Result<()>> + 'static,
) -> LocalBoxFuture<'static, Result<ExitCode>> {
    Box::pin(work.map_ok(|()| ExitCode::SUCCESS))
}
