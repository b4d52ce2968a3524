//! What is wrong with an outline: all that an import would refuse, and what a plan needs beyond that.

use std::collections::{BTreeSet, HashSet};

use sentra_input::config::Config;
use sentra_input::document::Source;
use sentra_input::tasks::{StoredTask, TaskFile};
use sentra_shared::error::{Error, Result};
use sentra_shared::id::{TaskKey, TaskType};
use sentra_shared::task::TaskSpec;
use sentra_shared::text::one_line;

use super::files;
use super::outline::Task;

const MOST_FILES: usize = 100;

pub struct Rules<'a> {
    pub config: &'a Config,
    pub stored: &'a [StoredTask],
    /// The keys, in lower case, of the plan files that must not be replaced.
    pub kept_plans: &'a BTreeSet<String>,
}

impl Rules<'_> {
    pub fn types(&self) -> BTreeSet<TaskType> {
        self.config.type_names().iter().filter_map(|name| name.parse().ok()).collect()
    }

    /// An import stops at its first error, so each task is tried alone, and one correction mends all.
    pub fn problems(&self, tasks: &[Task]) -> Vec<String> {
        let lower_case = |task: &StoredTask| task.key.as_str().to_lowercase();
        let taken: HashSet<_> = self.stored.iter().map(lower_case).collect();
        let stored = self.stored.iter().map(|task| task.key.as_str());
        let known: HashSet<_> = tasks.iter().map(|task| task.id.as_str()).chain(stored).collect();
        let mut problems = Vec::new();
        for task in tasks {
            let mut faults = match self.read(std::slice::from_ref(task)) {
                Ok(file) => {
                    file.tasks.iter().flat_map(|spec| self.shortcomings(task, spec)).collect()
                }
                Err(error) => vec![placeless(&error)],
            };
            let unknown = task
                .dependencies
                .iter()
                .filter(|id| !id.is_empty() && !known.contains(id.as_str()));
            faults.extend(
                unknown
                    .map(|id| format!("it depends on the unknown task \"{}\"", one_line(id, 120))),
            );
            let id = task.id.to_lowercase();
            if taken.contains(&id) || self.kept_plans.contains(&id) {
                faults.push("the project has a task or a plan file of this id; remove it, and give it again under another".to_owned());
            }
            problems.extend(
                faults.iter().map(|fault| format!("task \"{}\": {fault}", one_line(&task.id, 120))),
            );
        }
        if problems.is_empty() && !tasks.is_empty() {
            let whole = self.read(tasks).and_then(|file| file.check_graph(self.stored).map(drop));
            problems.extend(whole.err().as_ref().map(placeless));
        } else if !tasks.is_empty() {
            problems.extend(self.read(&links_of(tasks)).err().as_ref().map(placeless));
        }
        problems
    }

    fn read(&self, tasks: &[Task]) -> Result<TaskFile> {
        TaskFile::from_text(&files::yaml(tasks), Source::File("plan".to_owned()), self.config)
    }

    fn shortcomings(&self, task: &Task, spec: &TaskSpec) -> Vec<String> {
        let (options, limit) = (&spec.options, self.config.time_limit(&spec.kind));
        let is_outside =
            |file: &&String| file.starts_with('/') || file.split('/').any(|part| part == "..");
        let faults = [
            task.id.is_empty().then(|| "it needs an id".to_owned()),
            options.verify.is_none().then(|| "it needs a verify command".to_owned()),
            match options.estimated_duration {
                None => Some("it needs an estimated_duration".to_owned()),
                Some(estimate) => (estimate > limit).then(|| {
                    format!(
                        "its estimate is over its type's time limit of {}; split it",
                        humantime::format_duration(limit)
                    )
                }),
            },
            (task.files.is_empty() && !spec.kind.is_investigation())
                .then(|| "it needs the files that it would edit".to_owned()),
            (task.files.len() > MOST_FILES).then(|| {
                format!("it names over {MOST_FILES} files; split it, or name their folder")
            }),
            task.files
                .iter()
                .find(is_outside)
                .map(|file| format!("the file \"{file}\" is not a path inside the repository")),
        ];
        faults.into_iter().flatten().collect()
    }
}

/// Only the ids and the links between them, in which a cycle shows whatever else is wrong.
fn links_of(tasks: &[Task]) -> Vec<Task> {
    let is_id = |id: &str| id.parse::<TaskKey>().is_ok();
    let links = |task: &Task| Task {
        id: task.id.clone(),
        title: task.id.clone(),
        dependencies: task
            .dependencies
            .iter()
            .filter(|id| is_id(id) && **id != task.id)
            .cloned()
            .collect(),
        ..Task::default()
    };
    tasks.iter().filter(|task| is_id(&task.id)).map(links).collect()
}

/// The error without its `FILE:LINE`, which would mean nothing to the planner.
fn placeless(error: &Error) -> String {
    let cause = error.message.split_once(": ").map_or(&*error.message, |(_, cause)| cause);
    error.hint.as_ref().map_or(cause.to_owned(), |hint| format!("{cause}. {hint}"))
}
