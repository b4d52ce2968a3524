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

async fn dispatch(command: Command) -> Result<ExitCode> {
    match command {
        Command::Run(args) => return Box::pin(run::run(args)).await,
        Command::Doctor { format, bundle } => return doctor::doctor(format, bundle).await,
        Command::Demo { live, folder } => {
            let demo =
                tokio::task::spawn_blocking(move || demo::run(demo::Options { live, folder }));
            return demo.await.context("the demo")?;
        }
        Command::Add(args) => add::add(*args).await,
        Command::Import(args) => import::import(args).await,
        Command::Edit(args) => edit::edit(*args).await,
        Command::Schedule(action) => schedule::schedule(action).await,
        Command::Plan(args) => Box::pin(plan::plan(args)).await,
        Command::Graph(args) => graph::graph(args).await,
        Command::Queues(format) => queues::queues(format).await,
        Command::Escalations(args) => escalations::escalations(args).await,
        Command::Alerts(format) => notify::alerts(format).await,
        Command::Notify(action) => notify::notify(action).await,
        Command::List(args) => list::list(args).await,
        Command::Show { key, format } => show_task::show(&key, format).await,
        Command::Status(format) => status::status(format).await,
        Command::Logs(args) => logs::logs(args).await,
        Command::Metrics(args) => metrics::metrics(args).await,
        Command::Diff(args) => diff::diff(args).await,
        Command::Land { ff_only } => land::land(ff_only).await,
        Command::Report { key, format } => report::report(key.as_deref(), format).await,
        Command::Retry(tasks) => steer::steer(Steer::Retry, tasks.keys, None).await,
        Command::Skip(args) => steer::steer(Steer::Skip, args.tasks.keys, args.reason).await,
        Command::Cancel(args) => steer::steer(Steer::Cancel, args.tasks.keys, args.reason).await,
        Command::Hold(args) => steer::steer(Steer::Hold, args.tasks.keys, args.reason).await,
        Command::Release(tasks) => steer::steer(Steer::Release, tasks.keys, None).await,
        Command::Bump { tasks, to } => steer::bump(&tasks.keys, to).await,
        Command::Unlock { name } => steer::unlock(&name).await,
        Command::Tell { key, text } => steer::tell(&key, &text.join(" ")).await,
        Command::Pause => steer::set_paused(true).await,
        Command::Resume => steer::set_paused(false).await,
        Command::Machines(args) => machines::machines(args).await,
        Command::Budget(action) => budget::budget(action).await,
        Command::Costs(args) => costs::costs(args).await,
        Command::Serve(flags) => Box::pin(serve::serve(flags)).await,
        Command::Hooks(action) => hooks::hooks(action).await,
        Command::Service(action) => service::service(action).await,
        Command::Sql { query, format } => database::sql(query, format).await,
        Command::Db(action) => database::db(action).await,
        Command::Init => init::init().await,
        Command::Clean(args) => clean::clean(args).await,
        Command::Export(args) => export::export(args).await,
        Command::Man { folder } => man::write_pages(&folder),
        Command::Completions { shell } => {
            completions::print(shell);
            Ok(())
        }
    }
    .map(|()| ExitCode::SUCCESS)
}
