//! The tasks of one file or of one `sentra add`, taken or refused together.

mod again;
#[cfg(test)]
mod tests;
mod translation;

use std::path::Path;

use sentra_shared::error::Result;
use sentra_shared::task::TaskSpec;

pub use self::again::{Known, KnownTasks};
use self::translation::Translation;
use super::foreign::{self, Content, Reading};
use super::graph::Graph;
use super::{Joined, StoredTask};
use crate::config::Config;
use crate::config::task::{self, Place};
use crate::document::fields::{Field, Fields};
use crate::document::{Entry, Node, Source, Value, is_stdin, read_text};

const MAX_FILE_BYTES: u64 = 128 << 20;
const SHAPE: &str = "A task file starts with \"tasks:\", and each task with \"- title: ...\".";

#[derive(Debug, Clone)]
pub struct TaskFile {
    pub tasks: Vec<TaskSpec>,
    /// One for each task, in the same order.
    places: Vec<Place>,
    source: Source,
    translation: Option<Translation>,
}

impl TaskFile {
    /// Reads any format (`-` is standard input) and makes every check that needs no database.
    pub fn read_as(path: &Path, how: &Reading, config: &Config) -> Result<Self> {
        let mut file =
            Self::parse(&read_text(path, MAX_FILE_BYTES)?, Source::of(path), how, config)?;
        if let Some(translation) = file.translation.as_mut().filter(|_| !is_stdin(path))
            && let Ok(path) = path.canonicalize()
        {
            let prefix = how.prefix.as_ref().map(|prefix| format!(" --prefix {prefix}"));
            translation.file = Some(format!("{}{}", path.display(), prefix.unwrap_or_default()));
        }
        Ok(file)
    }

    pub(super) fn parse(
        text: &str,
        source: Source,
        how: &Reading,
        config: &Config,
    ) -> Result<Self> {
        match foreign::read(text, &source, how, config)? {
            Content::Own(root) => Self::from_document(root, source, config),
            Content::Foreign(format, tasks) => {
                Self::translated(Some(format), tasks, source, config)
            }
        }
    }

    /// One task from the flags of `sentra add`: each field's name, and the values given for it.
    pub fn from_fields(fields: Vec<(&str, Vec<String>)>, config: &Config) -> Result<Self> {
        let (task, place) = task::read(&Source::Flags, 1, &Self::flags(fields), config)?;
        Self { tasks: vec![task], places: vec![place], source: Source::Flags, translation: None }
            .checked()
    }

    /// One task from a JSON object.
    pub fn from_object(text: &str, source: Source, config: &Config) -> Result<Self> {
        let root = crate::document::from_json(text, &source)?;
        let Value::Map(entries) = &root.value else {
            return Err(source
                .error(root.line, "this is not one task")
                .hint("Send an object, such as {\"title\": \"Fix the login\"}."));
        };
        let (task, place) = task::read(&source, root.line, entries, config)?;
        Self { tasks: vec![task], places: vec![place], source, translation: None }.checked()
    }

    /// One task that was made from a pattern, and is named from its title.
    pub fn from_pattern(task: TaskSpec) -> Result<Self> {
        let mut file = Self::from_specs(vec![task])?;
        file.places.iter_mut().for_each(|place| place.id_from_title = true);
        Ok(file)
    }

    pub fn has_ids_from_titles(&self) -> bool {
        self.places.iter().all(|place| place.id_from_title)
    }

    /// The same flags as changes to a task, so with nothing filled in.
    pub fn changes(fields: Vec<(&str, Vec<String>)>, config: &Config) -> Result<TaskSpec> {
        Ok(task::read_as_written(&Source::Flags, 1, &Self::flags(fields), config, 0)?.0)
    }

    fn flags(fields: Vec<(&str, Vec<String>)>) -> Vec<Entry> {
        let step = |text: &str| {
            let (key, text) = text
                .strip_prefix("run:")
                .map_or(("prompt", text), |command| ("run", command.trim()));
            Node {
                line: 1,
                value: Value::Map(
                    [Entry { key: key.into(), line: 1, node: Node::text(1, text) }].into(),
                ),
            }
        };
        let entry = |(name, values): (&str, Vec<String>)| {
            let value = match values.as_slice() {
                [] => Value::Null,
                steps if name == "steps" => {
                    Value::List(steps.iter().map(|text| step(text)).collect())
                }
                [one] => Value::Text(one.as_str().into()),
                many => Value::List(many.iter().map(|text| Node::text(1, text)).collect()),
            };
            Entry { key: name.into(), line: 1, node: Node { line: 1, value } }
        };
        let given = fields.into_iter().filter(|(_, values)| !values.is_empty());
        given.map(entry).collect()
    }

    /// Sentra's own YAML or JSON that is in no file yet, with the same checks.
    pub fn from_text(text: &str, source: Source, config: &Config) -> Result<Self> {
        Self::from_document(crate::document::from_yaml_or_json(text, &source)?, source, config)
    }

    /// Tasks that were made or changed in memory.
    pub fn from_specs(tasks: Vec<TaskSpec>) -> Result<Self> {
        tasks
            .iter()
            .try_for_each(|task| task::check_shape(&task.options, &Source::Flags, |_| 1))?;
        let place = |task: &TaskSpec| Place {
            line: 1,
            id_from_title: false,
            dependency_lines: vec![1; task.dependencies.len()],
        };
        Self {
            places: tasks.iter().map(place).collect(),
            tasks,
            source: Source::Flags,
            translation: None,
        }
        .checked()
    }

    /// Checks the graph that the project would have with these tasks and its `stored` ones.
    pub fn check_graph(&self, stored: &[StoredTask]) -> Result<Joined<'_>> {
        let joined = Joined::of(&self.tasks, &self.places, stored, &self.source)?;
        Graph { tasks: &joined.tasks, places: &joined.places, source: &self.source }
            .check_with(stored)?;
        Ok(joined)
    }

    fn from_document(root: Node, source: Source, config: &Config) -> Result<Self> {
        let no_tasks = || source.error(root.line, "there is no \"tasks\" list").hint(SHAPE);
        let Value::Map(entries) = root.value else { return Err(no_tasks()) };
        // "x-" keys are a place to define anchors, and "$schema" is for editors.
        let is_ours = |entry: &&Entry| !entry.key.starts_with("x-") && &*entry.key != "$schema";
        let entries: Vec<_> = entries.iter().filter(is_ours).cloned().collect();

        let (mut tasks, mut places) = (Vec::new(), Vec::new());
        let read_task = |field: Field<'_>| {
            let (task, place) = task::read(&source, field.line(), field.entries(SHAPE)?, config)?;
            tasks.push(task);
            places.push(place);
            Ok(())
        };
        Fields::read(&source, &entries, |top| top.get("tasks", |list| list.list(read_task)))?
            .ok_or_else(no_tasks)?;
        Self { tasks, places, source, translation: None }.checked()
    }

    fn checked(self) -> Result<Self> {
        self.graph().check_alone()?;
        Ok(self)
    }

    fn graph(&self) -> Graph<'_> {
        Graph { tasks: &self.tasks, places: &self.places, source: &self.source }
    }
}
