//! Checks that new tasks form a graph that can run, alone and with those already stored.

use std::collections::HashMap;

use sentra_shared::error::{Error, Result};
use sentra_shared::graph::dependencies_first;
use sentra_shared::id::TaskKey;
use sentra_shared::task::{TaskOptions, TaskSpec};

use crate::config::task::Place;
use crate::document::{Source, suggest};

const CYCLE_MEMBERS_SHOWN: usize = 10;
const CASE_HINT: &str = "Ids name folders, and macOS takes these two for the same one.";

/// A task that the project already has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StoredTask {
    pub key: TaskKey,
    pub dependencies: Vec<TaskKey>,
    /// A task that has started keeps its dependencies, whatever a file says.
    pub started: bool,
    pub parent: Option<TaskKey>,
    pub idempotency_key: Option<String>,
    /// It has a command or a check, or has run by itself.
    pub has_own_work: bool,
    pub heritage: Option<Box<TaskOptions>>,
}

pub(super) struct Graph<'a> {
    pub tasks: &'a [TaskSpec],
    pub places: &'a [Place],
    pub source: &'a Source,
}

/// A task as it would be after the import.
struct Member<'a> {
    key: &'a TaskKey,
    dependencies: &'a [TaskKey],
    parent: Option<&'a TaskKey>,
    /// Where the dependencies were written, unless they are stored ones.
    place: Option<&'a Place>,
}

type Positions<'a> = HashMap<&'a TaskKey, usize>;

impl<'a> Graph<'a> {
    pub fn check_alone(&self) -> Result<()> {
        self.check_repeats()?;
        let (members, positions) = self.members(&[]);
        self.check_cycles(&members, &positions)
    }

    pub fn check_with(&self, stored: &'a [StoredTask]) -> Result<()> {
        self.check_letter_case(stored)?;
        let (members, positions) = self.members(stored);
        self.check_dependencies_exist(&members, &positions)?;
        self.check_cycles(&members, &positions)
    }

    fn placed(&self) -> impl Iterator<Item = (&'a TaskSpec, &'a Place)> {
        self.tasks.iter().zip(self.places)
    }

    fn members(&self, stored: &'a [StoredTask]) -> (Vec<Member<'a>>, Positions<'a>) {
        let new = |(task, place): (&'a TaskSpec, _)| Member {
            key: &task.key,
            dependencies: &task.dependencies,
            parent: task.options.parent.as_ref(),
            place: Some(place),
        };
        let mut members: Vec<_> = self.placed().map(new).collect();
        let mut positions: Positions = members.iter().map(|member| member.key).zip(0..).collect();
        for task in stored {
            let member = Member {
                key: &task.key,
                dependencies: &task.dependencies,
                parent: task.parent.as_ref(),
                place: None,
            };
            match positions.get(&task.key) {
                Some(&at) if task.started => members[at] = member,
                Some(_) => {}
                None => {
                    positions.insert(&task.key, members.len());
                    members.push(member);
                }
            }
        }
        (members, positions)
    }

    fn check_repeats(&self) -> Result<()> {
        let mut seen = HashMap::with_capacity(self.tasks.len());
        for (task, place) in self.placed() {
            let key = &task.key;
            let Some((other, first)) = seen.insert(lower_case(key), (key, place)) else { continue };
            let cause = format!("\"{key}\" is a duplicate of the id on line {}", first.line);
            let hint = if other != key {
                format!("Rename \"{key}\" or \"{other}\". {CASE_HINT}")
            } else if place.id_from_title || first.id_from_title {
                "A task with no id gets one from its title. Give it an id of its own.".to_owned()
            } else {
                "Give each task an id of its own.".to_owned()
            };
            return Err(self.source.field_error(place.line, "id", cause).hint(hint));
        }
        Ok(())
    }

    fn check_letter_case(&self, stored: &[StoredTask]) -> Result<()> {
        let taken: HashMap<_, _> =
            stored.iter().map(|task| (lower_case(&task.key), &task.key)).collect();
        for (TaskSpec { key, .. }, place) in self.placed() {
            if let Some(other) = taken.get(&lower_case(key)).filter(|&&other| other != key) {
                let cause =
                    format!("\"{key}\" differs only in letter case from the task \"{other}\"");
                let hint = format!("Write \"{other}\", or choose another id. {CASE_HINT}");
                return Err(self.source.field_error(place.line, "id", cause).hint(hint));
            }
        }
        Ok(())
    }

    fn check_dependencies_exist(&self, members: &[Member], positions: &Positions) -> Result<()> {
        for (TaskSpec { key, dependencies, .. }, place) in self.placed() {
            let mut written = dependencies.iter().zip(&place.dependency_lines);
            let Some((unknown, &line)) = written.find(|(on, _)| !positions.contains_key(on)) else {
                continue;
            };
            let others = members.iter().map(|member| member.key).filter(|&other| other != key);
            let hint = match suggest::nearest(unknown.as_str(), others.map(TaskKey::as_str)) {
                Some(near) => format!("Did you mean \"{near}\"?"),
                None => "Add that task, or remove the dependency. `sentra list` shows the ids."
                    .to_owned(),
            };
            let cause = format!("\"{key}\" depends on the unknown task \"{unknown}\"");
            return Err(self.source.field_error(line, "dependencies", cause).hint(hint));
        }
        Ok(())
    }

    fn check_cycles(&self, members: &[Member], positions: &Positions) -> Result<()> {
        let edges = |member: &Member| {
            member.dependencies.iter().filter_map(|on| positions.get(on).copied()).collect()
        };
        let mut edges: Vec<Vec<usize>> = members.iter().map(edges).collect();
        // A parent waits for its subtasks.
        for (at, member) in members.iter().enumerate() {
            if let Some(&parent) = member.parent.and_then(|parent| positions.get(parent)) {
                edges[parent].push(at);
            }
        }
        match dependencies_first(&edges) {
            Ok(_) => Ok(()),
            Err(cycle) => Err(self.cycle_error(cycle.iter().map(|&at| &members[at]).collect())),
        }
    }

    fn cycle_error(&self, mut cycle: Vec<&Member>) -> Error {
        // Start at a dependency that the user can edit here.
        let start = cycle.iter().position(|member| member.place.is_some()).unwrap_or(0);
        cycle.rotate_left(start);
        let (first, next) = (cycle[0], cycle[1 % cycle.len()]);
        let written = first.dependencies.iter().position(|on| on == next.key);
        let line = first
            .place
            .map_or(1, |place| written.map_or(place.line, |at| place.dependency_lines[at]));
        let error = |cause| self.source.field_error(line, "dependencies", cause);

        if cycle.len() == 1 {
            return error(format!("\"{}\" depends on itself, which is a cycle", first.key))
                .hint("Remove that dependency.");
        }
        let shown = cycle.iter().take(CYCLE_MEMBERS_SHOWN);
        let mut names: Vec<_> = shown.map(|member| member.key.to_string()).collect();
        if cycle.len() > names.len() {
            names.push(format!("({} more)", cycle.len() - names.len()));
        }
        error(format!("these tasks form a cycle: {} -> {}", names.join(" -> "), first.key))
            .hint("Each waits for the next, so none can start. Remove one of the dependencies.")
    }
}

fn lower_case(key: &TaskKey) -> String {
    key.as_str().to_ascii_lowercase()
}
