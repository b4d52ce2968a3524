//! What a run checks, and tells the user, before any work starts.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use sentra_engine::money::guesses;
use sentra_engine::project::{Checkout, Project};
use sentra_git::Repository;
use sentra_input::config::{self, Config, Deliver};
use sentra_input::tasks::TaskFile;
use sentra_os::log::OrLog;
use sentra_shared::error::{Error, Result};
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_store::{LONGEST_QUERY_TIMEOUT, Store};

use crate::terminal;

/// Checks LFS and the cluster's remote. Returns a warning if that does not answer.
pub async fn check_git(checkout: &Checkout) -> Result<Option<String>> {
    checkout.repository.check_lfs(checkout.config.base.as_deref().unwrap_or("HEAD")).await?;
    match &checkout.config.cluster.remote {
        Some(remote) => {
            let problem = checkout.repository.check_remote(remote).await?;
            Ok(problem.map(|problem| format!("warning: {problem}")))
        }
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

/// Checks that finished work has somewhere to go. Returns a warning about what pull requests will hold.
pub async fn check_delivery(repository: &Repository, config: &Config) -> Result<Option<String>> {
    if config.deliver == Deliver::Merge {
        sentra_engine::project::integration(repository, config).check_name().await?;
    }
    sentra_engine::github::check(repository, config).await
}

pub(super) async fn named_tasks(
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
pub(super) async fn other_agents(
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
pub(super) async fn needs_agent(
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
    Ok(project.store.has_agent_work(&scope, &replaced, project.config.review.enabled).await?)
}

/// A check that needs a file which is not committed fails in a way that is hard to see.
pub(super) async fn mention_uncommitted(project: &Project, task_file: Option<&Path>) {
    let (repository, task_file) =
        (&project.repository, task_file.and_then(|file| file.canonicalize().ok()));
    let mut files =
        repository.uncommitted().await.or_log("list uncommitted files").unwrap_or_default();
    files.retain(|file| {
        !file.starts_with(".sentra") && Some(repository.checkout().join(file)) != task_file
    });
    if let Some(first) = files.first() {
        let more =
            if files.len() > 1 { format!(" and {} more", files.len() - 1) } else { String::new() };
        terminal::note(format!(
            "Tasks start from commits, so they do not see your uncommitted changes ({}{more}).",
            first.display()
        ));
    }
}

/// A task that was added on another branch brings that branch's commits along.
pub(super) async fn mention_other_bases(
    store: &Store,
    scope: &[TaskKey],
    checked_out: &str,
) -> Result<()> {
    for (base, first, tasks) in store.other_bases(scope, checked_out).await? {
        let more = if tasks > 1 { format!(" and {} more", tasks - 1) } else { String::new() };
        terminal::note(format!(
            "warning: the work of {first}{more} starts from {}, which was checked out at the time of adding, and will hold its commits. `base` in {} overrides that.",
            base.trim_start_matches("refs/heads/"),
            config::PATH
        ));
    }
    Ok(())
}

pub(super) async fn caps(project: &Project, run_budget: Option<Usd>) -> Result<String> {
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

/// Replaces the guessed prices that it can, and warns of the rest unless that was `said`. Gives the warning.
pub(super) async fn mention_guesses(
    store: &Store,
    config: &Config,
    said: Option<String>,
) -> Option<String> {
    let look = async {
        store.reprice(&config.prices).await?;
        guesses::warning(store, &config.prices).await
    };
    let guess =
        store.within(LONGEST_QUERY_TIMEOUT, look).await.or_log("look for guessed prices")??;
    let warning = format!("warning: {}. {}", guess.message, guess.hint.unwrap_or_default());
    if said.as_ref() != Some(&warning) {
        terminal::note(&warning);
    }
    Some(warning)
}
