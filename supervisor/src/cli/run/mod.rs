//! `run`: from its flags to its summary.

mod display;
mod preflight;
mod stopping;
mod summary;

use std::process::ExitCode;

use sentra_agents::claude::Client;
use sentra_agents::prompt::Prompts;
use sentra_engine::attempt::{Options, split_branch};
use sentra_engine::project::Checkout;
use sentra_engine::relay;
use sentra_engine::run;
use sentra_git::Repository;
use sentra_input::config::{Config, Deliver};
use sentra_os::log::OrLog;
use sentra_os::runtime::{Signals, on_a_worker};
use sentra_shared::error::{Error, Result};
use sentra_store::LONGEST_QUERY_TIMEOUT;

use self::preflight::{
    caps, mention_guesses, mention_other_bases, mention_uncommitted, named_tasks, needs_agent,
    other_agents,
};
pub(super) use self::preflight::{check_base, check_delivery, check_git};
use self::summary::Summary;
use super::args::{Format, Run};
use super::dry_run::dry_run;
use super::import;
use crate::screen::Screen;
use crate::terminal;

pub async fn run(args: Run) -> Result<ExitCode> {
    let mut checkout = Checkout::here().await?;
    checkout.config = checkout.config.delivering(args.deliver);
    let mut file =
        args.file.as_ref().map(|file| args.how.read(file, &checkout.config)).transpose()?;
    let prompts = Prompts::load(checkout.repository.checkout())?;
    let repository = &checkout.repository;
    let (version, checked_out) =
        tokio::join!(Repository::version(repository.checkout()), repository.checked_out());
    let checked_out = version.and(checked_out)?;
    check_base(&checkout).await?.iter().for_each(terminal::note);
    check_git(&checkout).await?.iter().for_each(terminal::note);
    let mut project = checkout.open().await?;
    if let Some(file) = &mut file {
        import::fit(file, &project.store).await?;
        import::describe_losses(file).iter().for_each(terminal::note);
        super::machines::warn_of_unknown(&project.store, &file.tasks).await?;
    }

    // A refusal must leave the file unimported, so these look at the file and the store together.
    let mut named = named_tasks(&project, file.as_ref(), &args.task).await?;
    if args.dry_run {
        let slots = args.max_parallel.unwrap_or(project.config.max_parallel);
        dry_run(&project, file, &named, slots, args.budget, Format { json: args.json }).await?;
        return Ok(ExitCode::SUCCESS);
    }
    check_delivery(&project.repository, &project.config).await?.iter().for_each(terminal::note);
    if project.config.deliver == Deliver::Merge {
        let split = split_branch(&project.store, &project.repository, &project.config).await?;
        split.map_or(Ok(()), Err)?;
    }
    sentra_engine::containment::check(&project.config).await?.iter().for_each(terminal::note);
    let mut client = None;
    if needs_agent(&project, file.as_ref(), &named).await? {
        client = Some(Client::find(&project.config.agent, project.repository.checkout()).await?);
    }
    let other_agents = other_agents(&project, file.as_ref(), &named, args.watch).await?;
    let mut serving = tokio::task::JoinSet::<()>::new();
    if args.serve {
        let server = super::serve::listen(&project, args.address).await?;
        terminal::out(server.link());
        serving.spawn(async { server.serve().await });
    }
    if let Some(file) = file {
        let imported = project.store.import(&file, &checked_out, |_| Ok(())).await?;
        terminal::note(import::describe(&imported));
        named = named
            .into_iter()
            .map(|key| imported.repeated.get(&key).cloned().unwrap_or(key))
            .collect();
    }
    project.repository.exclude_own_files().await?;
    relay::deliver_spool(&project.home).await;
    let guess = mention_guesses(&project.store, &project.config, None).await;
    if let Some(client) = &client {
        terminal::note(client.billing());
        terminal::note(caps(&project, args.budget).await?);
    }
    other_agents.iter().for_each(terminal::note);
    let mode = project.config.deliver;
    if args.deliver.is_none()
        && let Some(last) =
            project.store.unfinished_delivery().await?.filter(|last| *last != mode.to_string())
    {
        terminal::note(format!(
            "warning: the last run delivered by {last}, and tasks that start now deliver by {mode}. `--deliver {last}` keeps to the first."
        ));
    }
    mention_uncommitted(&project, args.file.as_deref()).await;
    if !project.repository.learn_identity().await? {
        terminal::note(
            "git has no user.name and user.email here, so commits are made as Sentra <sentra@localhost>.",
        );
    }

    let (store, repository, config) =
        (project.store.clone(), project.repository.clone(), project.config.clone());
    let (scope, began) = (store.with_unfinished_dependencies(&named).await?, store.now().await?);
    if config.base.is_none() {
        mention_other_bases(&store, &scope, &checked_out).await?;
    }
    if args.watch {
        terminal::note("Watching for tasks. Ctrl-C stops.");
    }
    let options = Options {
        max_parallel: args.max_parallel,
        deliver: args.deliver,
        budget: args.budget,
        scope: scope.clone(),
        watch: args.watch,
    };
    let screen = Screen::open()?;
    let prepared = run::Run::prepare(project, prompts, client, options, screen.console());
    let ended = watch(prepared.map_err(Error::failed)?, &screen).await.map_err(Error::failed)?;
    if !ended.spent.0.is_zero() {
        mention_guesses(&store, &config, guess).await;
    }
    let summary = store
        .within(LONGEST_QUERY_TIMEOUT, Summary::since(&store, began, &scope, ended))
        .await
        .map_err(Error::failed)?;
    if let Some(remote) = &config.cluster.remote {
        summary.fetch_branches(&repository, remote).await;
    }
    if config.deliver == Deliver::Merge {
        sync_merges(&repository, &config).await;
    }
    super::status::loose_ends(&store, &config)
        .await
        .or_log("look for loose ends")
        .unwrap_or_default()
        .iter()
        .for_each(terminal::note);
    let file = args
        .file
        // Without its flags it would be read another way, and its tasks are stored by now.
        .filter(|file| file.is_file() && args.how.is_empty())
        .and_then(|file| Some(shlex::try_quote(file.to_str()?).ok()?.into_owned()));
    let cap = args.budget.map(|limit| format!("--budget {}", limit.exact()));
    let deliver = args.deliver.map(|mode| format!("--deliver {mode}"));
    let again: Vec<_> =
        [Some("sentra run".to_owned()), file, deliver, cap].into_iter().flatten().collect();
    terminal::out(format!("\n{}", summary.render(&again.join(" "))));
    Ok(if summary.is_success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Lets the run work, shows it, and stops it on a signal.
async fn watch(run: run::Run, screen: &Screen) -> Result<run::Ended> {
    let mut beside = tokio::task::JoinSet::new();
    beside.spawn(stopping::obey(Signals::catch()?, run.supervisor.clone(), screen.clone()));
    beside.spawn(display::draw(run.supervisor.clone(), screen.clone()));
    let ended = on_a_worker(run.work()).await;
    screen.clear().await;
    beside.shutdown().await;
    ended
}

async fn sync_merges(repository: &Repository, config: &Config) {
    let integration = sentra_engine::project::integration(repository, config);
    match integration.sync().await {
        Ok(true) => {}
        Ok(false) => terminal::note(format!(
            "{} is checked out or has commits of yours, so the merges wait at {}. `sentra land` takes them from there.",
            integration.branch,
            integration.spare_name()
        )),
        Err(error) => {
            terminal::note(format!("warning: {} may be behind: {error}", integration.branch))
        }
    }
}
