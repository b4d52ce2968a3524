//! `run`: the checks before any work starts, the run, and its summary.

use std::process::ExitCode;

use sentra_shared::id::TaskKey;

use super::args::Run;
use super::submit;
use crate::agent::Client;
use crate::agent::prompt::Prompts;
use crate::config;
use crate::error::{Error, Result};
use crate::git::Repository;
use crate::input::TaskFile;
use crate::project::{Checkout, Project};
use crate::run::summary::Summary;
use crate::run::{self, Options};
use crate::show;

pub async fn run(args: Run) -> Result<ExitCode> {
    let checkout = Checkout::here().await?;
    let file = args.file.map(|file| TaskFile::read(&file, &checkout.config)).transpose()?;
    let prompts = Prompts::load(checkout.repository.checkout())?;
    Repository::version(checkout.repository.checkout()).await?;
    let checked_out = checkout.repository.checked_out().await?;
    check_base(&checkout).await?.iter().for_each(show::note);
    let mut project = checkout.open().await?;

    // A refusal must leave the file unimported, so these look at the file and the store together.
    let named = named_tasks(&project, file.as_ref(), &args.task).await?;
    let mut client = None;
    if needs_agent(&project, file.as_ref(), &named).await? {
        client = Some(Client::find(&project.config.agent, project.repository.checkout()).await?);
    }
    if let Some(file) = file {
        show::note(submit::describe(&project.store.import(&file, &checked_out, |_| Ok(())).await?));
    }
    project.repository.exclude_own_files().await?;
    if !project.repository.learn_identity().await? {
        show::note(
            "git has no user.name and user.email here, so commits are made as Sentra <sentra@localhost>.",
        );
    }

    let store = project.store.clone();
    let (scope, began) = (store.with_unfinished_dependencies(&named).await?, store.now().await?);
    let max_parallel = args.max_parallel.unwrap_or(project.config.max_parallel);
    if args.watch {
        show::note("Watching for tasks. Ctrl-C stops.");
    }
    let options = Options { max_parallel, scope: scope.clone(), watch: args.watch };
    let cut_short = run::run(project, prompts, client, options).await.map_err(Error::failed)?;
    let summary = store
        .once(Summary::since(&store, began, &scope, cut_short))
        .await
        .map_err(Error::failed)?;
    show::out(format!("\n{}", summary.render()));
    Ok(if summary.is_success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Fetches and finds the configured base. Returns a warning if it may be out of date.
pub async fn check_base(checkout: &Checkout) -> Result<Option<String>> {
    let Some(base) = &checkout.config.base else { return Ok(None) };
    let warning = checkout.repository.refresh(base).await;
    match checkout.repository.git.commit_of(base).await? {
        Some(_) => Ok(warning),
        None => Err(Error::input(format!(
            "{}: base {base:?} is not a branch or commit here",
            config::PATH
        ))
        .hint("`git branch --all` lists the branches.")),
    }
}

async fn named_tasks(
    project: &Project,
    file: Option<&TaskFile>,
    names: &[String],
) -> Result<Vec<TaskKey>> {
    let mut keys = Vec::new();
    for name in names {
        let mut in_file = file.iter().flat_map(|file| &file.tasks).map(|task| &task.key);
        keys.push(
            match in_file
                .find(|key| key.as_str() == name || project.id().task(key).to_string() == *name)
            {
                Some(key) => key.clone(),
                None => project.store.task(name).await?.key,
            },
        );
    }
    Ok(keys)
}

/// Whether this run is sure to want the client. If it wants one after all, it looks then.
async fn needs_agent(
    project: &Project,
    file: Option<&TaskFile>,
    named: &[TaskKey],
) -> Result<bool> {
    let in_file = file
        .iter()
        .flat_map(|file| &file.tasks)
        .filter(|task| named.is_empty() || named.contains(&task.key));
    let (for_agents, commands): (Vec<_>, Vec<_>) =
        in_file.partition(|task| task.options.run.is_none());
    let keys: Vec<_> = for_agents.iter().map(|task| task.key.clone()).collect();
    if !keys.is_empty() && project.store.counts(&keys).await?.values().sum::<usize>() < keys.len() {
        return Ok(true);
    }
    let scope = project.store.with_unfinished_dependencies(named).await?;
    let replaced: Vec<_> = commands.iter().map(|task| task.key.clone()).collect();
    project.store.has_agent_work(&scope, &replaced).await
}
