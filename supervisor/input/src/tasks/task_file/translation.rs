//! Tasks that another tool wrote.

use std::collections::{HashMap, HashSet};

use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_shared::task::TaskSpec;
use sentra_shared::text::list;

use super::{KnownTasks, TaskFile};
use crate::config::{Config, task};
use crate::document::Source;
use crate::issues::IssueGraph;
use crate::tasks::StoredTask;
use crate::tasks::foreign::{self, FileFormat, LeftOut, Loss, Losses, Translated};
use crate::tasks::joining::DEEPEST;

#[derive(Debug, Clone)]
pub(super) struct Translation {
    /// Issues have none.
    format: Option<FileFormat>,
    losses: Losses,
    pub is_from_tracker: bool,
    /// What tells it from other files, unless it came through a pipe.
    pub file: Option<String>,
    /// The user has said that its ids mean the stored tasks.
    pub is_vouched_for: bool,
    /// The cause of each hold.
    pub holds: HashMap<TaskKey, String>,
    epics: HashSet<TaskKey>,
    other_ids: HashMap<TaskKey, TaskKey>,
}

impl TaskFile {
    pub fn from_issues(issues: &IssueGraph, prefix: Option<&str>, config: &Config) -> Result<Self> {
        let source = Source::Issues(issues.repository.clone());
        Self::translated(None, foreign::of_issues(issues, &source, prefix, config)?, source, config)
    }

    pub(super) fn translated(
        format: Option<FileFormat>,
        Translated { tasks, remarks, losses, is_from_tracker }: Translated,
        source: Source,
        config: &Config,
    ) -> Result<Self> {
        let read =
            tasks.into_iter().map(|node| task::read(&source, node.line, node.entries(), config));
        let (tasks, places): (Vec<_>, Vec<_>) = read.collect::<Result<_>>()?;
        let remarked = || tasks.iter().map(|task| task.key.clone()).zip(&remarks);
        let translation = Some(Translation {
            format,
            losses,
            is_from_tracker,
            file: None,
            is_vouched_for: false,
            holds: remarked().filter_map(|(key, it)| Some((key, it.hold.clone()?))).collect(),
            epics: remarked().filter(|(_, it)| it.is_epic).map(|(key, _)| key).collect(),
            other_ids: remarked()
                .filter_map(|(key, it)| Some((key, it.other_id.as_ref()?.parse().ok()?)))
                .collect(),
        });
        Self { tasks, places, source, translation }.checked()
    }

    /// Whether another tool wrote it, and so could not say all that a task can have.
    pub fn is_foreign(&self) -> bool {
        self.translation.is_some()
    }

    /// The name of what it was read as.
    pub fn format(&self) -> String {
        let format = self.translation.as_ref().map_or(Some(FileFormat::Sentra), |it| it.format);
        format.map_or("github".to_owned(), |format| format.to_string())
    }

    pub fn left_out(&self) -> Vec<LeftOut> {
        self.translation.iter().flat_map(|it| it.losses.list(&self.source)).collect()
    }

    pub fn identity(&self) -> Option<&str> {
        self.translation.as_ref()?.file.as_deref()
    }

    /// Its ids mean the stored tasks, whatever their titles.
    pub fn vouch_for_ids(&mut self) {
        self.translation.iter_mut().for_each(|it| it.is_vouched_for = true);
    }

    /// A checklist's item keeps the id that it is stored under, when its title comes to be repeated
    /// under another heading or ceases to be.
    pub fn keep_ids(&mut self, known: &KnownTasks) {
        let Some(translation) = &self.translation else { return };
        let mut taken: HashSet<_> = self.tasks.iter().map(|task| &task.key).collect();
        let mut renamed = HashMap::new();
        for task in &self.tasks {
            let is_it = |key: &TaskKey| {
                known.get(key).is_some_and(|old| old.versions().any(|old| old.tags == task.tags))
            };
            if let Some(other) = translation.other_ids.get(&task.key)
                && is_it(other)
                && !is_it(&task.key)
                && taken.insert(other)
            {
                renamed.insert(task.key.clone(), other.clone());
            }
        }
        for task in &mut self.tasks {
            let links = task.dependencies.iter_mut().chain(&mut task.options.parent);
            for key in links.chain([&mut task.key]) {
                if let Some(other) = renamed.get(key) {
                    *key = other.clone();
                }
            }
        }
    }

    /// Drops the links of another tool's tasks that cannot hold beside the `stored` ones.
    pub fn fit_to(&mut self, stored: &[StoredTask]) {
        let Some(Translation { losses, is_from_tracker, holds, .. }) = &mut self.translation else {
            return;
        };
        let own: HashSet<_> = self.tasks.iter().map(|task| task.key.clone()).collect();
        let stored: HashMap<_, _> = stored.iter().map(|task| (&task.key, task)).collect();
        // Anywhere else, an unknown id is a slip, and is refused.
        let is_stray =
            |key: &_| *is_from_tracker && !own.contains(key) && !stored.contains_key(key);

        for (task, place) in self.tasks.iter_mut().zip(&mut self.places) {
            let has_own_work = |key: &_| stored.get(key).is_some_and(|task| task.has_own_work);
            if let Some(parent) =
                task.options.parent.take_if(|key| is_stray(key) || has_own_work(key))
            {
                let why = if is_stray(&parent) { "is not here" } else { "has work of its own" };
                losses.note(
                    Loss::Link,
                    format!("the parent \"{parent}\", which {why}"),
                    place.line,
                );
            }
            let links = task.dependencies.drain(..).zip(place.dependency_lines.drain(..));
            let (strays, kept): (Vec<_>, Vec<_>) = links.partition(|(key, _)| is_stray(key));
            (task.dependencies, place.dependency_lines) = kept.into_iter().unzip();
            // What it waits for may be unfinished, and only a person can tell.
            let is_held = task.status.is_none() && !strays.is_empty();
            if is_held {
                let names: Vec<_> = strays.iter().map(|(key, _)| key.to_string()).collect();
                holds.insert(
                    task.key.clone(),
                    format!("it waits for {}, not yet imported", list(&names)),
                );
                task.status = Some(Status::OnHold);
            }
            let is_news = is_held && !stored.get(&task.key).is_some_and(|task| task.started);
            for (key, line) in strays {
                let held = if is_news {
                    format!(", so \"{}\" is on hold", task.key)
                } else {
                    String::new()
                };
                losses.note(
                    Loss::Link,
                    format!("a dependency on \"{key}\", which is not here{held}"),
                    line,
                );
            }
        }
        self.hold_odd_families(&stored);
    }

    /// Holds an open task that would complete with no work, or get an agent that nobody meant it to.
    fn hold_odd_families(&mut self, stored: &HashMap<&TaskKey, &StoredTask>) {
        let Some(Translation { losses, holds, epics, .. }) = &mut self.translation else { return };
        let own: HashMap<_, _> = self.tasks.iter().map(|task| (&task.key, task)).collect();
        let is_open = |task: &TaskSpec| matches!(task.status, None | Some(Status::OnHold));
        let here = self.tasks.iter().map(|task| (&task.options.parent, is_open(task)));
        let elsewhere = stored.values().filter(|task| !own.contains_key(&task.key));
        let mut has_open_subtask = HashMap::new();
        for (parent, is_open) in here.chain(elsewhere.map(|task| (&task.parent, true))) {
            if let Some(parent) = parent {
                *has_open_subtask.entry(parent).or_insert(false) |= is_open;
            }
        }
        let above = |task: &TaskSpec| own.get(task.options.parent.as_ref()?).copied();
        let cause = |task: &TaskSpec| {
            let mut ancestors =
                std::iter::successors(above(task), |task| above(task)).take(DEEPEST);
            // A parent that is dropped takes its subtasks with it.
            let is_dropped = ancestors
                .any(|above| matches!(above.status, Some(Status::Skipped | Status::Cancelled)));
            let done = above(task).filter(|parent| parent.status == Some(Status::Completed));
            match (done, has_open_subtask.get(&task.key)) {
                _ if task.status.is_some() || is_dropped => None,
                (Some(parent), _) => {
                    Some(format!("it is open, but its parent {} is done", parent.key))
                }
                (_, Some(false)) => {
                    Some("it is open, but all its subtasks are finished".to_owned())
                }
                (_, None) if epics.contains(&task.key) => {
                    Some("it is an epic with no subtasks".to_owned())
                }
                _ => None,
            }
        };
        let causes: Vec<_> = self.tasks.iter().map(cause).collect();
        for ((task, place), cause) in self.tasks.iter_mut().zip(&self.places).zip(causes) {
            let Some(cause) = cause else { continue };
            if !stored.get(&task.key).is_some_and(|task| task.started) {
                let what =
                    format!("the status of \"{}\", which comes in as on_hold: {cause}", task.key);
                losses.note(Loss::Value, what, place.line);
            }
            task.status = Some(Status::OnHold);
            holds.insert(task.key.clone(), cause);
        }
    }
}
