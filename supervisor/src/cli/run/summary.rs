//! What a run ends with: what is done and where, what is not and why, and what to type next.

use std::collections::{BTreeMap, HashMap, HashSet};

use chrono::{DateTime, Utc};
use sentra_engine::run::{CutShort, Ended};
use sentra_engine::words;
use sentra_git::Repository;
use sentra_os::log::OrLog;
use sentra_shared::error::Result;
use sentra_shared::format;
use sentra_shared::id::TaskKey;
use sentra_shared::state::{BlockedReason, Status};
use sentra_shared::text::{count, list, one_line};
use sentra_store::{Filter, Outcome, Store, Task, Tied};

use crate::terminal;

/// Past this many, a list ends with how many more there are.
const LISTED: usize = 50;
const ERROR_LINES: usize = 5;

pub struct Summary {
    counts: BTreeMap<Status, usize>,
    /// What ended in this run, and whatever is failed or blocked.
    tasks: Vec<Task>,
    took: String,
    ended: Ended,
    tied: Vec<Tied>,
    other_agents: Vec<String>,
    /// Where the last attempt of each task that did not complete is kept.
    saved: HashMap<TaskKey, String>,
}

impl Summary {
    pub async fn since(
        store: &Store,
        began: DateTime<Utc>,
        scope: &[TaskKey],
        ended: Ended,
    ) -> Result<Self> {
        let statuses = vec![Status::Completed, Status::Failed, Status::Blocked, Status::Cancelled];
        let filter =
            Filter { keys: scope.to_vec(), statuses, open_at: Some(began), ..Filter::default() };
        let (counts, tasks) = (store.counts(scope).await?, store.tasks(&filter).await?);
        let mut saved = HashMap::new();
        for task in
            tasks.iter().filter(|task| task.has_ended() && task.outcome.is_none()).take(3 * LISTED)
        {
            let last = store.attempts(&task.key).await?.pop();
            saved.extend(last.and_then(|last| {
                Some((task.key.clone(), last.metadata["ref"].as_str()?.to_owned()))
            }));
        }
        Ok(Self {
            counts,
            tasks,
            took: format::between(began, store.now().await?),
            ended,
            tied: store
                .tied_elsewhere()
                .await?
                .into_iter()
                .filter(|task| scope.is_empty() || scope.contains(&task.key))
                .collect(),
            other_agents: store.other_agents_used(Some(began)).await?,
            saved,
        })
    }

    /// Makes a local branch for each task that another machine completed.
    pub async fn fetch_branches(&self, repository: &Repository, remote: &str) {
        let done: Vec<_> = self
            .tasks
            .iter()
            .filter(|task| task.outcome.is_some())
            .filter_map(|task| Some((task, task.branch.as_ref()?)))
            .collect();
        for chunk in done.chunks(200) {
            let names: Vec<_> =
                chunk.iter().map(|(_, branch)| format!("refs/heads/{branch}")).collect();
            let present = repository
                .git
                .commits(&names)
                .await
                .or_log("look for the branches")
                .unwrap_or_default();
            let missing = chunk.iter().zip(present).filter(|(_, tip)| tip.is_none());
            let missing: Vec<_> =
                missing.map(|((task, branch), _)| (task.id(), branch.as_str())).collect();
            let fetched = repository.fetch_task_branches(remote, &missing).await;
            if fetched.or_log("fetch the branches").is_none() {
                return terminal::note(format!(
                    "warning: some branches are only on {remote}; `git fetch` gets them."
                ));
            }
        }
    }

    fn has(&self, statuses: &[Status]) -> bool {
        statuses.iter().any(|status| self.counts.contains_key(status))
    }

    fn has_work_left(&self) -> bool {
        self.has(&[Status::Pending, Status::Scheduled, Status::Running])
    }

    pub fn is_success(&self) -> bool {
        let unfinished = self.ended.cut_short.is_some() && self.has_work_left();
        !unfinished && !self.has(&[Status::Failed, Status::Blocked])
    }

    /// `run` is the command that starts this run again.
    pub fn render(&self, run: &str) -> String {
        if self.counts.is_empty() {
            return "No tasks yet.\n\nNext: sentra add \"What to do\", or sentra run tasks.yaml"
                .to_owned();
        }
        let total = count(self.counts.values().sum(), "task");
        let is_lower_bound = self.tasks.iter().any(|task| task.cost_is_lower_bound);
        let spent = Some(self.ended.spent).filter(|spent| !spent.0.is_zero());
        let cost = spent
            .map(|spent| {
                format!("\nThis run cost {} at API prices.", format::cost(spent, is_lower_bound))
            })
            .unwrap_or_default();
        let trouble = |tasks: &[&Task]| trouble(tasks, &self.saved);
        let sections = [
            Some(format!("{total} after {}: {}{cost}", self.took, format::counts(&self.counts))),
            format::unknown_cost(&self.other_agents),
            self.section(
                "Done",
                |task| {
                    task.status == Status::Completed
                        && (task.outcome.is_some() || task.progress.is_some())
                },
                done,
            ),
            self.merges(),
            self.section(
                "Check these before you merge them",
                |task| !warnings(task).is_empty(),
                flagged,
            ),
            self.section("Failed", |task| task.status == Status::Failed, trouble),
            self.section(
                "Blocked",
                |task| {
                    task.status == Status::Blocked
                        && task.blocked_reason != Some(BlockedReason::Dependency)
                },
                trouble,
            ),
            self.section("Cancelled", |task| task.status == Status::Cancelled, trouble),
            (!self.tied.is_empty()).then(|| {
                self.tied.iter().fold("Waiting".to_owned(), |text, task| {
                    format!("{text}\n  {}", sentra_engine::waits::of_tied_task(task).words())
                })
            }),
            Some(self.next_step(run)),
        ];
        sections.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
    }

    fn merges(&self) -> Option<String> {
        let merges: Vec<_> =
            self.tasks.iter().filter_map(|task| task.outcome.as_ref()?.merged.as_ref()).collect();
        let proof = match merges.iter().filter(|merged| merged.checks.is_empty()).count() {
            0 => "each checked there before the branch moved".to_owned(),
            unchecked => format!("{unchecked} of them with no check to run"),
        };
        let branch = &merges.last()?.branch;
        Some(format!("Merged {} into {branch}, {proof}.", count(merges.len(), "task")))
    }

    fn section(
        &self,
        title: &str,
        belongs: fn(&Task) -> bool,
        lines: impl Fn(&[&Task]) -> String,
    ) -> Option<String> {
        let all: Vec<_> = self.tasks.iter().filter(|task| belongs(task)).collect();
        let (listed, rest) = all.split_at(all.len().min(LISTED));
        let more = if rest.is_empty() {
            String::new()
        } else {
            format!("\n  and {} more: sentra list", rest.len())
        };
        (!all.is_empty()).then(|| format!("{title}\n{}{more}", format::indent(&lines(listed), 2)))
    }

    /// The tasks with work that is only on their own branch.
    fn unmerged_tips(&self) -> Vec<&Task> {
        let done = || self.tasks.iter().filter_map(|task| Some((task, task.outcome.as_ref()?)));
        let is_built =
            |(task, outcome): &(&Task, &Outcome)| task.branch.is_some() && !outcome.no_changes;
        let inside: HashSet<_> =
            done().filter(is_built).flat_map(|(task, _)| task.dependency_keys()).collect();
        let alone = done().filter(is_built).filter(|(task, outcome)| {
            outcome.merged.is_none() && task.delivered().is_none() && !inside.contains(&task.key)
        });
        alone.map(|(task, _)| task).collect()
    }

    fn next_step(&self, run: &str) -> String {
        let short =
            self.tasks.iter().filter(|task| task.blocked_reason == Some(BlockedReason::Budget));
        if let Some(task) = short.min_by_key(|task| task.options.other_agent().is_some()) {
            if task.options.other_agent().is_some() {
                return format!("Next: sentra show {}, then {run}", task.key);
            }
            return format!(
                "The work so far is kept, and goes on when there is money.\nNext: sentra budget show, then {run}"
            );
        }
        let stuck =
            self.tasks.iter().find(|task| task.status != Status::Completed && task.has_ended());
        let tips = self.unmerged_tips();
        let done = self.tasks.iter().rfind(|task| task.outcome.is_some());
        let done = tips.last().copied().or(done);
        let branches = list(&Vec::from_iter(tips.iter().filter_map(|task| task.branch.clone())));
        match (self.ended.cut_short.as_ref().filter(|_| self.has_work_left()), stuck, done) {
            (Some(CutShort::Signal), ..) => {
                format!("Stopped. The work so far is kept.\nNext: {run}")
            }
            (Some(CutShort::Paused), ..) => {
                "The project is paused.\nNext: sentra resume && sentra run".to_owned()
            }
            (Some(CutShort::NoAgent(cause)), ..) => {
                format!("No agent can work: {cause}\nNext: mend that, then sentra run")
            }
            (None, Some(Task { key, .. }), _) => {
                format!(
                    "Next: sentra show {key}, then sentra retry {key} or sentra skip {key}, and {run}"
                )
            }
            (None, None, _) if self.merges().is_some() => match tips.is_empty() {
                true => "Next: sentra land".to_owned(),
                false => format!(
                    "Some work was delivered as branches, and is not merged: {branches}\nNext: sentra land, then git merge each of those"
                ),
            },
            (None, None, _) if self.tasks.iter().any(|task| task.delivered().is_some()) => {
                format!("Next: review the pull requests. `{run} --watch` acts on feedback.")
            }
            (None, None, Some(Task { key, .. })) if tips.len() > 1 => format!(
                "Together these hold all of it: {branches}\nNext: sentra diff {key}, and so on; then git merge each of those"
            ),
            (None, None, Some(Task { key, branch: Some(branch), .. })) => {
                format!("Next: sentra diff {key}, then git merge {branch}")
            }
            (None, None, Some(Task { key, outcome: Some(outcome), .. }))
                if outcome.in_checkout && !outcome.no_changes =>
            {
                format!("Next: sentra diff {key}, then commit what you want to keep")
            }
            _ if self.has(&[Status::Scheduled]) => {
                format!("The rest is for later.\nNext: {run} --watch")
            }
            _ if self.has(&[Status::OnHold]) => {
                "The rest is on hold.\nNext: sentra list --status on_hold".to_owned()
            }
            _ if self.has_work_left() => {
                "The rest is for other machines.\nNext: sentra status".to_owned()
            }
            _ => "Nothing was left to do.\nNext: sentra list".to_owned(),
        }
    }
}

fn done(tasks: &[&Task]) -> String {
    let row = |task: &&Task| {
        let proof = task.outcome.as_ref().map_or_else(|| task.status_cause.clone(), words::proof);
        vec![
            task.key.to_string(),
            task.branch.clone().unwrap_or_default(),
            proof,
            task.pr_url.clone().unwrap_or_default(),
        ]
    };
    terminal::table(&tasks.iter().map(row).collect::<Vec<_>>())
}

fn warnings(task: &Task) -> &[String] {
    task.outcome.as_ref().map_or(&[], |outcome| &outcome.warnings)
}

fn flagged(tasks: &[&Task]) -> String {
    let line = |task: &&Task| format!("{}: {}", task.key, warnings(task).join("; "));
    tasks.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn trouble(tasks: &[&Task], saved: &HashMap<TaskKey, String>) -> String {
    let paragraph = |task: &&Task| {
        let own_error = task.error.as_deref().filter(|_| task.has_ended());
        let lines: Vec<_> = own_error
            .unwrap_or(&task.status_cause)
            .lines()
            .map(|line| one_line(line, 200))
            .collect();
        let (cause, output) =
            lines.split_first().map_or(("", &[][..]), |(cause, output)| (cause.as_str(), output));
        let mut details = output[output.len().saturating_sub(ERROR_LINES)..].to_vec();
        details.extend(saved.get(&task.key).map(|name| format!("its work is at {name}")));
        if task.options.in_checkout() && task.has_ended() && task.attempts > 0 {
            details
                .push(format!("what it changed stays in the checkout: sentra diff {}", task.key));
        }
        format!("{}: {cause}\n{}", task.key, format::indent(&details.join("\n"), 2))
            .trim_end()
            .to_owned()
    };
    tasks.iter().map(paragraph).collect::<Vec<_>>().join("\n")
}
