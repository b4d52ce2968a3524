//! A file whose tasks are stored already. What it says is compared with what it said last, so that
//! its changes take effect and a person's stay.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use sentra_shared::error::{Context, Result};
use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_shared::task::{TaskOptions, TaskSpec};
use serde_json::json;

use super::TaskFile;
use crate::document::{Source, quoted};
use crate::tasks::Joined;

/// A stored task, and what a file last said of it.
#[derive(Debug, Clone)]
pub struct Known {
    pub spec: TaskSpec,
    pub status: Status,
    pub started: bool,
    pub file: Option<String>,
    /// Empty for a hold whose cause was not kept.
    pub hold: Option<String>,
    pub said: Option<TaskSpec>,
}

pub type KnownTasks = HashMap<TaskKey, Known>;

impl Known {
    pub fn is_finished(&self) -> bool {
        matches!(self.status, Status::Completed | Status::Skipped | Status::Cancelled)
    }

    pub fn is_frozen(&self) -> bool {
        self.started || self.is_finished()
    }

    pub fn hold_differs(&self, hold: Option<&str>) -> bool {
        match (self.hold.as_deref(), hold) {
            (Some(""), Some(_)) => false,
            (last, now) => last != now,
        }
    }

    /// As it is, and as its file had it.
    pub(super) fn versions(&self) -> impl Iterator<Item = &TaskSpec> {
        [&self.spec].into_iter().chain(&self.said)
    }

    /// The stored task with each field that the file has changed.
    fn updated_by(&self, new: &TaskSpec) -> Result<TaskSpec> {
        let (stored, last) = (&self.spec, self.said.as_ref());
        macro_rules! field {
            ($name:ident) => {
                if last.is_some_and(|last| last.$name == new.$name) { stored } else { new }
                    .$name
                    .clone()
            };
        }
        let (mut options, now) = (json!(stored.options), json!(new.options));
        let before = last.map_or_else(|| json!(TaskOptions::default()), |last| json!(last.options));
        if let Some(options) = options.as_object_mut() {
            let names = [&before, &now]
                .into_iter()
                .filter_map(|all| all.as_object())
                .flat_map(|all| all.keys());
            for name in names.filter(|&name| before[name] != now[name]) {
                match now.get(name) {
                    Some(value) => options.insert(name.clone(), value.clone()),
                    None => options.remove(name),
                };
            }
        }
        Ok(TaskSpec {
            key: new.key.clone(),
            title: field!(title),
            description: field!(description),
            kind: field!(kind),
            priority: field!(priority),
            dependencies: merged(
                &stored.dependencies,
                last.map_or(&[], |last| &last.dependencies),
                &new.dependencies,
            ),
            tags: merged(&stored.tags, last.map_or(&[], |last| &last.tags), &new.tags),
            options: serde_json::from_value(options).context("cannot update the task")?,
            status: new.status,
        })
    }
}

/// `stored`, with what was added and removed between `last` and `new`.
fn merged<T: Clone + Eq + Hash>(stored: &[T], last: &[T], new: &[T]) -> Vec<T> {
    let [has, had, wants] = [stored, last, new].map(HashSet::<&T>::from_iter);
    let kept = stored.iter().filter(|item| wants.contains(item) || !had.contains(item));
    let added = new.iter().filter(|item| !had.contains(item) && !has.contains(item));
    kept.chain(added).cloned().collect()
}

impl TaskFile {
    /// `add` and `edit` speak for a person, and not for a file.
    pub fn is_from_flags(&self) -> bool {
        self.source == Source::Flags
    }

    /// Refuses another tool's backlog that only shares its ids with the stored tasks.
    pub fn check_same_tasks(&self, known: &KnownTasks) -> Result<()> {
        let Some(translation) = self.translation.as_ref().filter(|it| !it.is_vouched_for) else {
            return Ok(());
        };
        let met: Vec<_> = (self.tasks.iter().zip(&self.places))
            .filter_map(|(task, place)| Some((task, place, known.get(&task.key)?)))
            .collect();
        let is_retitled = |task: &TaskSpec, old: &Known| {
            old.versions().all(|old| old.title.to_lowercase() != task.title.to_lowercase())
        };
        let others: Vec<_> = met.iter().filter(|(task, _, old)| is_retitled(task, old)).collect();
        let Some((task, place, old)) = others.first() else { return Ok(()) };
        let is_most = others.len() * 2 > met.len();
        let is_other_backlog = match translation.is_from_tracker {
            // A tracker's ids are its own, so one new title is only that.
            true => is_most && others.len() > 1,
            // Plans from one template have many titles in common.
            false => {
                is_most
                    || others.len() > 1
                        && others.len() * 4 > met.len()
                        && old.file != translation.file
            }
        };
        if !is_other_backlog {
            return Ok(());
        }
        let cause = format!(
            "this looks like another backlog: of the {} that the project has already, {} would get another title. \"{}\" is {} there, and {} here",
            sentra_shared::text::count(met.len(), "id"),
            others.len(),
            task.key,
            quoted(&old.spec.title),
            quoted(&task.title),
        );
        let hint = "Add --prefix TEXT to keep the two apart, or --same-tasks if these are the same tasks with new titles.";
        Err(self.source.error(place.line, cause).hint(hint))
    }

    /// Its `joined` tasks as they are to be stored. Another tool's file cannot say all that a task
    /// has, so it changes only what it says differently from last time.
    pub fn beside(&self, joined: &Joined<'_>, known: &KnownTasks) -> Result<Self> {
        let (mut tasks, mut places) = (joined.tasks.to_vec(), joined.places.to_vec());
        for (task, place) in tasks.iter_mut().zip(&mut places) {
            if let Some(old) = known.get(&task.key).filter(|_| self.is_foreign()) {
                *task = old.updated_by(task)?;
                place.dependency_lines = vec![place.line; task.dependencies.len()];
            }
        }
        Ok(Self { tasks, places, source: self.source.clone(), translation: None })
    }

    /// Why it has each of its `joined` tasks on hold that it has.
    pub fn holds(&self, joined: &Joined<'_>) -> HashMap<TaskKey, String> {
        let is_held =
            |task: &&TaskSpec| task.status == Some(Status::OnHold) && !self.is_from_flags();
        let own: HashSet<_> = self.tasks.iter().filter(is_held).map(|task| &task.key).collect();
        let cause = |task: &TaskSpec| {
            let given = self.translation.as_ref().and_then(|it| it.holds.get(&task.key)).cloned();
            given.unwrap_or_else(|| match &task.options.parent {
                Some(parent) if !own.contains(&task.key) => {
                    format!("its parent {parent} is on hold")
                }
                _ => "its file says on_hold".to_owned(),
            })
        };
        joined.tasks.iter().filter(is_held).map(|task| (task.key.clone(), cause(task))).collect()
    }

    /// The unfinished tasks that another tool's file once had, and has no more.
    pub fn gone(&self, known: &KnownTasks) -> Vec<TaskKey> {
        let Some(translation) = &self.translation else { return Vec::new() };
        let own: HashSet<_> = self.tasks.iter().map(|task| &task.key).collect();
        let was_here = |old: &Known| match (&old.file, &translation.file) {
            (Some(then), Some(now)) => then == now,
            // With no name to go by, a subtask was where its parent is.
            _ => {
                let parent = old.said.as_ref().and_then(|said| said.options.parent.as_ref());
                !translation.is_from_tracker && parent.is_some_and(|parent| own.contains(parent))
            }
        };
        let gone = known
            .iter()
            .filter(|(key, old)| !own.contains(key) && !old.is_finished() && was_here(old));
        let mut keys: Vec<_> = gone.map(|(key, _)| key.clone()).collect();
        keys.sort();
        keys
    }
}
