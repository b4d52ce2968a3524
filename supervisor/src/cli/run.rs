//! `run`: the checks before any work starts, the run, and its summary.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;
use std::process::ExitCode;

use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;

use super::args::{Format, Run};
use super::dry_run::dry_run;
use super::{import, submit};
use crate::agent::Client;
use crate::agent::prompt::Prompts;
use crate::attempt::{Options, split_branch};
use crate::config::{self, Config, Deliver};
use crate::error::{Error, Result};
use crate::git::{Integration, Repository};
use crate::input::TaskFile;
use crate::project::{Checkout, Project};
use crate::run::summary::Summary;
use crate::store::MOST_PATIENCE;
use crate::{relay, run, show};

pub async fn run(args: Run) -> Result<ExitCode> {
    let mut checkout = Checkout::here().await?;
    checkout.config = checkout.config.delivering(args.deliver);
    let mut file =
        args.file.as_ref().map(|file| args.how.read(file, &checkout.config)).transpose()?;
    let prompts = Prompts::load(checkout.repository.checkout())?;
    Repository::version(checkout.repository.checkout()).await?;
    let checked_out = checkout.repository.checked_out().await?;
    check_base(&checkout).await?.iter().for_each(show::note);
    check_git(&checkout).await?.iter().for_each(show::note);
    let mut project = checkout.open().await?;
    if let Some(file) = &mut file {
        import::fit(file, &project.store).await?;
        import::describe_losses(file).iter().for_each(show::note);
    }

    // A refusal must leave the file unimported, so these look at the file and the store together.
    let mut named = named_tasks(&project, file.as_ref(), &args.task).await?;
    if args.dry_run {
        let slots = args.max_parallel.unwrap_or(project.config.max_parallel);
        dry_run(&project, file, &named, slots, args.budget, Format { json: args.json }).await?;
        return Ok(ExitCode::SUCCESS);
    }
    if project.config.deliver == Deliver::Merge {
        Integration::of(&project.repository, &project.config).check_name().await?;
        let split = split_branch(&project.store, &project.repository, &project.config).await?;
        split.map_or(Ok(()), Err)?;
    }
    let base = project.config.base.as_ref().unwrap_or(&checked_out);
    crate::github::check(&project.repository, &project.config, base)
        .await?
        .iter()
        .for_each(show::note);
    crate::containment::check(&project.config).await?.iter().for_each(show::note);
    let mut client = None;
    if needs_agent(&project, file.as_ref(), &named).await? {
        client = Some(Client::find(&project.config.agent, project.repository.checkout()).await?);
    }
    let other_agents = other_agents(&project, file.as_ref(), &named, args.watch).await?;
    let mut serving = tokio::task::JoinSet::<()>::new();
    if args.serve {
        let server = super::serve::listen(&project, args.address).await?;
        show::out(server.link());
        serving.spawn(async { server.serve().await });
    }
    if let Some(file) = file {
        let imported = project.store.import(&file, &checked_out, |_| Ok(())).await?;
        show::note(submit::describe(&imported));
        named = named
            .into_iter()
            .map(|key| imported.repeated.get(&key).cloned().unwrap_or(key))
            .collect();
    }
    project.repository.exclude_own_files().await?;
    relay::deliver_spool(&project.home).await;
    if let Some(client) = &client {
        show::note(client.billing());
        show::note(caps(&project, args.budget).await?);
    }
    other_agents.iter().for_each(show::note);
    let mode = project.config.deliver;
    if args.deliver.is_none()
        && let Some(last) =
            project.store.unfinished_delivery().await?.filter(|last| *last != mode.to_string())
    {
        show::note(format!(
            "warning: the last run delivered by {last}, and tasks that start now deliver by {mode}. `--deliver {last}` keeps to the first."
        ));
    }
    mention_uncommitted(&project, args.file.as_deref()).await;
    if !project.repository.learn_identity().await? {
        show::note(
            "git has no user.name and user.email here, so commits are made as Sentra <sentra@localhost>.",
        );
    }

    let (store, repository, config) =
        (project.store.clone(), project.repository.clone(), project.config.clone());
    let (scope, began) = (store.with_unfinished_dependencies(&named).await?, store.now().await?);
    if args.watch {
        show::note("Watching for tasks. Ctrl-C stops.");
    }
    let options = Options {
        max_parallel: args.max_parallel,
        deliver: args.deliver,
        budget: args.budget,
        scope: scope.clone(),
        watch: args.watch,
    };
    let ended = run::run(project, prompts, client, options).await.map_err(Error::failed)?;
    let summary = store
        .within(MOST_PATIENCE, Summary::since(&store, began, &scope, ended))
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
        .unwrap_or_default()
        .iter()
        .for_each(show::note);
    let file = args
        .file
        // Without its flags it would be read another way, and its tasks are stored by now.
        .filter(|file| file.is_file() && args.how.is_empty())
        .and_then(|file| Some(shlex::try_quote(file.to_str()?).ok()?.into_owned()));
    let cap = args.budget.map(|limit| format!("--budget {}", limit.exact()));
    let deliver = args.deliver.map(|mode| format!("--deliver {mode}"));
    let again: Vec<_> =
        [Some("sentra run".to_owned()), file, deliver, cap].into_iter().flatten().collect();
    show::out(format!("\n{}", summary.render(&again.join(" "))));
    Ok(if summary.is_success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn sync_merges(repository: &Repository, config: &Config) {
    let integration = Integration::of(repository, config);
    match integration.sync().await {
        Ok(true) => {}
        Ok(false) => show::note(format!(
            "{} is checked out or has commits of yours, so the merges wait at {}. `sentra land` takes them from there.",
            integration.branch,
            integration.spare_name()
        )),
        Err(error) => show::note(format!("warning: {} may be behind: {error}", integration.branch)),
    }
}

async fn caps(project: &Project, run_budget: Option<Usd>) -> Result<String> {
    let standing = project.store.standing().await?;
    let month = standing
        .budget
        .map(|budget| format!("{} a month, of which {} is spent", budget.limit, standing.spent));
    let caps: Vec<_> =
        month.into_iter().chain(run_budget.map(|limit| format!("{limit} for this run"))).collect();
    Ok(match caps.is_empty() {
        true => "Budget: none. `sentra budget set USD` or `run --budget USD` caps the spending."
            .to_owned(),
        false => format!("Budget: {}.", caps.join("; ")),
    })
}

/// A check that needs a file which is not committed fails in a way that is hard to see.
async fn mention_uncommitted(project: &Project, task_file: Option<&Path>) {
    let (repository, task_file) =
        (&project.repository, task_file.and_then(|file| file.canonicalize().ok()));
    let mut files = repository.uncommitted().await.unwrap_or_default();
    files.retain(|file| {
        !file.starts_with(".sentra") && Some(repository.checkout().join(file)) != task_file
    });
    if let Some(first) = files.first() {
        let more =
            if files.len() > 1 { format!(" and {} more", files.len() - 1) } else { String::new() };
        show::note(format!(
            "Tasks start from commits, so they do not see your uncommitted changes ({}{more}).",
            first.display()
        ));
    }
}

/// Checks LFS and the cluster's remote. Returns a warning if that does not answer.
pub async fn check_git(checkout: &Checkout) -> Result<Option<String>> {
    checkout.repository.check_lfs(checkout.config.base.as_deref().unwrap_or("HEAD")).await?;
    match &checkout.config.cluster.remote {
        Some(remote) => checkout.repository.check_remote(remote).await,
        None => Ok(None),
    }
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

/// Finds the other agents that this run will want. Returns what the user must know of each that it may.
async fn other_agents(
    project: &Project,
    file: Option<&TaskFile>,
    named: &[TaskKey],
    watch: bool,
) -> Result<Vec<String>> {
    let configured = &project.config.agents.others;
    if configured.is_empty() {
        return Ok(Vec::new());
    }
    let scope = project.store.with_unfinished_dependencies(named).await?;
    let mut wanted = BTreeSet::from_iter(project.store.other_agents_wanted(&scope).await?);
    let in_file = file.iter().flat_map(|file| &file.tasks).filter(|task| {
        (named.is_empty() || named.contains(&task.key))
            && task.status.is_none_or(|status| !status.is_final())
    });
    wanted.extend(in_file.filter_map(|task| task.options.other_agent().map(str::to_owned)));
    let mut notes = Vec::new();
    for (name, agent) in configured.iter().filter(|(name, _)| watch || wanted.contains(*name)) {
        if wanted.contains(name) {
            agent.locate(project.repository.checkout())?;
        }
        let under_budget = match agent.allow_under_budget {
            true => "no budget limits it",
            false => "it does not work under a budget",
        };
        notes.push(format!(
            "Agent {name}: its cost is unknown, so {under_budget}. No guard rule applies to it."
        ));
    }
    Ok(notes)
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
    let parents: HashSet<_> =
        file.iter().flat_map(|file| &file.tasks).flat_map(|task| &task.options.parent).collect();
    let (for_agents, commands): (Vec<_>, Vec<_>) = in_file.partition(|task| {
        project.config.needs_claude(&task.options)
            && task.status.is_none_or(|status| !status.is_final())
            && !parents.contains(&task.key)
    });
    let keys: Vec<_> = for_agents.iter().map(|task| task.key.clone()).collect();
    if !keys.is_empty() && project.store.counts(&keys).await?.values().sum::<usize>() < keys.len() {
        return Ok(true);
    }
    let scope = project.store.with_unfinished_dependencies(named).await?;
    let replaced: Vec<_> = commands.iter().map(|task| task.key.clone()).collect();
    project.store.has_agent_work(&scope, &replaced, project.config.review.enabled).await
}
