//! What a file's tasks become beside the stored ones: repeats drop out, and subtasks take after their parents.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};

use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_shared::state::Status;
use sentra_shared::task::{TaskOptions, TaskSpec};

use super::StoredTask;
use crate::config::task::Place;
use crate::document::Source;

pub(super) const DEEPEST: usize = 20;

#[derive(Debug)]
pub struct Joined<'a> {
    pub tasks: Cow<'a, [TaskSpec]>,
    pub(super) places: Cow<'a, [Place]>,
    /// For each task that was dropped, the stored one with its idempotency key.
    pub repeated: BTreeMap<TaskKey, TaskKey>,
    /// Each parent that may have gained or lost one, with all its subtasks.
    pub families: BTreeMap<TaskKey, Vec<TaskKey>>,
}

/// A task as it would be after the import.
struct Relative<'a> {
    parent: Option<&'a TaskKey>,
    dependencies: &'a [TaskKey],
    options: Option<&'a TaskOptions>,
    written: Option<&'a TaskSpec>,
    cannot_be_parent: bool,
}

struct Tree<'a>(HashMap<&'a TaskKey, Relative<'a>>);

impl<'a> Joined<'a> {
    pub(super) fn of(
        tasks: &'a [TaskSpec],
        places: &'a [Place],
        stored: &[StoredTask],
        source: &Source,
    ) -> Result<Self> {
        let mut joined = Self {
            tasks: tasks.into(),
            places: places.into(),
            repeated: BTreeMap::new(),
            families: BTreeMap::new(),
        };
        joined.drop_repeats(stored, source)?;
        if tasks.iter().any(|task| task.options.parent.is_some())
            || stored.iter().any(|task| task.parent.is_some())
        {
            joined.form_families(stored, source)?;
        }
        Ok(joined)
    }

    fn drop_repeats(&mut self, stored: &[StoredTask], source: &Source) -> Result<()> {
        let known: HashMap<_, _> = stored
            .iter()
            .filter_map(|task| Some((task.idempotency_key.as_ref()?, &task.key)))
            .collect();
        let mut lines = HashMap::new();
        for (task, place) in self.tasks.iter().zip(&*self.places) {
            let Some(name) = &task.options.idempotency_key else { continue };
            if let Some(first) = lines.insert(name, place.line) {
                let cause = format!("the task on line {first} has the same one");
                return Err(source
                    .field_error(place.line, "idempotency_key", cause)
                    .hint("Remove one of the two."));
            }
            if let Some(&first) = known.get(name).filter(|&&first| *first != task.key) {
                self.repeated.insert(task.key.clone(), first.clone());
            }
        }
        if self.repeated.is_empty() {
            return Ok(());
        }
        let placed = self.tasks.iter().cloned().zip(self.places.iter().cloned());
        let (mut tasks, places): (Vec<_>, Vec<_>) =
            placed.filter(|(task, _)| !self.repeated.contains_key(&task.key)).unzip();
        for named in tasks
            .iter_mut()
            .flat_map(|task| task.dependencies.iter_mut().chain(&mut task.options.parent))
        {
            if let Some(first) = self.repeated.get(named) {
                *named = first.clone();
            }
        }
        (self.tasks, self.places) = (tasks.into(), places.into());
        Ok(())
    }

    fn form_families(&mut self, stored: &[StoredTask], source: &Source) -> Result<()> {
        let tree = Tree::of(&self.tasks, stored);
        let (mut tasks, mut places) = (self.tasks.to_vec(), self.places.to_vec());
        for (task, place) in tasks.iter_mut().zip(&mut places) {
            tree.check_parent(task).map_err(|(cause, hint)| {
                source.field_error(place.line, "parent", cause).hint(hint)
            })?;
            tree.hand_down_to(task);
            place.dependency_lines.resize(task.dependencies.len(), place.line);
        }
        let lines: HashMap<_, _> = tasks
            .iter()
            .zip(&places)
            .map(|(task, place)| (&task.key, (task, place.line)))
            .collect();
        let before: HashMap<_, _> = stored.iter().map(|task| (&task.key, task)).collect();
        for child in stored.iter().filter(|task| !task.started && !lines.contains_key(&task.key)) {
            let parent = child.parent.as_ref().and_then(|key| lines.get(key).zip(before.get(key)));
            let Some((&(parent, line), old)) = parent.filter(|(_, old)| !old.started) else {
                continue;
            };
            if tree.0[&parent.key].cannot_be_parent
                || parent.options.heritage() != old.heritage
                || parent.dependencies.iter().any(|needed| !old.dependencies.contains(needed))
            {
                let cause = format!(
                    "this change to \"{}\" does not fit its subtask \"{}\"",
                    parent.key, child.key
                );
                let hint = "A parent has no command. Change what it hands down with `sentra edit`, or in one file with its subtasks.";
                return Err(source.error(line, cause).hint(hint));
            }
        }

        let former = stored
            .iter()
            .filter(|task| lines.contains_key(&task.key))
            .filter_map(|task| task.parent.as_ref());
        let touched = tasks.iter().filter_map(|task| task.options.parent.as_ref()).chain(former);
        let mut families: BTreeMap<_, _> =
            touched.map(|parent| (parent.clone(), Vec::new())).collect();
        for (key, relative) in &tree.0 {
            if let Some(subtasks) = relative.parent.and_then(|parent| families.get_mut(parent)) {
                subtasks.push((*key).clone());
            }
        }
        families.values_mut().for_each(|subtasks| subtasks.sort());
        (self.tasks, self.places, self.families) = (tasks.into(), places.into(), families);
        Ok(())
    }
}

impl<'a> Tree<'a> {
    fn of(tasks: &'a [TaskSpec], stored: &'a [StoredTask]) -> Self {
        let written = |task: &'a TaskSpec| {
            let relative = Relative {
                parent: task.options.parent.as_ref(),
                dependencies: &task.dependencies,
                options: Some(&task.options),
                written: Some(task),
                cannot_be_parent: task.options.has_own_work() || task.options.is_for_all_machines(),
            };
            (&task.key, relative)
        };
        let mut all: HashMap<_, _> = tasks.iter().map(written).collect();
        for task in stored {
            if task.started || !all.contains_key(&task.key) {
                let relative = Relative {
                    parent: task.parent.as_ref(),
                    dependencies: &task.dependencies,
                    options: task.heritage.as_deref(),
                    written: None,
                    cannot_be_parent: task.has_own_work,
                };
                all.insert(&task.key, relative);
            }
        }
        Self(all)
    }

    /// Nearest first. It ends one past the limit, since parents may form a cycle.
    fn ancestors(&self, key: &TaskKey) -> impl Iterator<Item = &'a TaskKey> + use<'a, '_> {
        let parent =
            |key: &TaskKey| self.0.get(key)?.parent.filter(|parent| self.0.contains_key(parent));
        std::iter::successors(parent(key), move |key| parent(key)).take(DEEPEST + 1)
    }

    /// The dependencies that lie outside its own family.
    fn handed_down_by(
        &self,
        parent: &'a TaskKey,
    ) -> impl Iterator<Item = &'a TaskKey> + use<'a, '_> {
        self.0[parent]
            .dependencies
            .iter()
            .filter(move |needed| self.ancestors(needed).all(|above| above != parent))
    }

    fn check_parent(&self, task: &TaskSpec) -> Result<(), (String, &'static str)> {
        let Some(parent) = &task.options.parent else { return Ok(()) };
        Err(match self.0.get(parent) {
            None => {
                (format!("there is no task \"{parent}\""), "Add that task, or remove the parent.")
            }
            Some(Relative { cannot_be_parent: true, .. }) => (
                format!(
                    "\"{parent}\" has a command or a check of its own, is for all machines, or has started"
                ),
                "A parent only waits for its subtasks. Move its own work to one more of them.",
            ),
            _ if self.ancestors(&task.key).count() > DEEPEST => (
                format!(
                    "the parents of \"{}\" form a cycle, or are more than {DEEPEST} deep",
                    task.key
                ),
                "Remove one of them.",
            ),
            _ => return Ok(()),
        })
    }

    fn hand_down_to(&self, task: &mut TaskSpec) {
        let mut has: HashSet<_> = task.dependencies.iter().cloned().collect();
        for parent in self.ancestors(&task.key) {
            task.dependencies.extend(
                self.handed_down_by(parent).filter(|&needed| has.insert(needed.clone())).cloned(),
            );
            self.0[parent].options.into_iter().for_each(|options| task.options.inherit(options));
            if let Some(written) = self.0[parent].written {
                task.status =
                    task.status.or(written.status.filter(|status| *status != Status::Completed));
            }
        }
    }
}
