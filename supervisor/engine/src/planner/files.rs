//! Writing a plan: the task file and each task's plan file, all of them or none.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};
use sentra_agents::prompt::PLANS;
use sentra_input::config::Config;
use sentra_input::document::Source;
use sentra_input::tasks::TaskFile;
use sentra_shared::error::{Context, Error, Result};
use serde_json::{Map, Value, json};

use super::outline::Task;

pub struct Destination {
    path: PathBuf,
    may_replace: bool,
}

pub struct Written {
    pub path: PathBuf,
    pub file: TaskFile,
    /// From the top of the checkout.
    pub plan_files: Vec<PathBuf>,
}

impl Destination {
    /// Checked before any money is spent. With no path, it is the first free name.
    pub fn new(path: Option<PathBuf>, may_replace: bool, checkout: &Path) -> Result<Self> {
        let exists = |path: &Path| path.symlink_metadata().is_ok();
        let numbered = (2..).map(|number| PathBuf::from(format!("tasks-{number}.yaml")));
        let mut usual = ["tasks.yaml".into()].into_iter().chain(numbered);
        let path =
            path.or_else(|| usual.find(|path| may_replace || !exists(path))).unwrap_or_default();
        let refuse = |cause: &str, hint: &str| {
            Err(Error::input(format!("{} {cause}", path.display())).hint(hint))
        };
        if path.is_dir() || path.as_os_str() == "-" || path.to_string_lossy().ends_with('/') {
            return refuse("cannot be the task file", "Give --out the name of a file.");
        }
        if exists(&path) && !may_replace {
            return refuse(
                "exists already",
                "Give --out another name, or replace it with --force.",
            );
        }
        let is_writable =
            |folder: &Path| folder.is_dir() && access(folder, AccessFlags::W_OK).is_ok();
        if !is_writable(folder_of(&path)) {
            return refuse(
                "is not in a folder that you can write to",
                "Make the folder, or give --out another path.",
            );
        }
        let plans = checkout.join(PLANS);
        if let Some(folder) =
            plans.ancestors().find(|path| exists(path)).filter(|path| !is_writable(path))
        {
            return Err(Error::input(format!(
                "{} is not a folder that you can write to",
                folder.display()
            ))
            .hint(format!("Make it one, since plan files go in {PLANS}.")));
        }
        Ok(Self { path, may_replace })
    }

    pub fn is(&self, other: &Path) -> bool {
        self.path
            .canonicalize()
            .is_ok_and(|path| other.canonicalize().is_ok_and(|other| other == path))
    }

    /// The keys, in lower case, of the plan files that must stay as they are.
    pub(super) fn kept_plans(&self, checkout: &Path) -> BTreeSet<String> {
        let entries = checkout.join(PLANS).read_dir().into_iter().flatten().flatten();
        let key = |entry: fs::DirEntry| {
            Some(entry.file_name().to_str()?.to_lowercase().strip_suffix(".md")?.to_owned())
        };
        entries.filter(|_| !self.may_replace).filter_map(key).collect()
    }

    pub(super) fn write(
        &self,
        tasks: &[Task],
        plans: &BTreeMap<String, String>,
        checkout: &Path,
        config: &Config,
    ) -> Result<Written> {
        let text = match self.path.extension().is_some_and(|kind| kind.eq_ignore_ascii_case("json"))
        {
            true => {
                format!("{:#}\n", json!({ "tasks": tasks.iter().map(fields).collect::<Vec<_>>() }))
            }
            false => yaml(tasks),
        };
        let file = TaskFile::from_text(&text, Source::of(&self.path), config)?;
        // Paths come from the keys that the reader has found safe.
        let plan_files: Vec<_> = file
            .tasks
            .iter()
            .map(|task| Path::new(PLANS).join(format!("{}.md", task.key)))
            .collect();
        let texts = tasks
            .iter()
            .map(|task| plan_text(task, plans.get(&task.id).map_or("", String::as_str)));
        let mut files: Vec<_> =
            plan_files.iter().map(|path| checkout.join(path)).zip(texts).collect();
        files.push((self.path.clone(), text));

        let folder = checkout.join(PLANS);
        let new_folders: Vec<_> =
            folder.ancestors().take_while(|folder| !folder.exists()).collect();
        fs::create_dir_all(&folder).cannot("create", &folder)?;
        self.place(&files)
            .inspect_err(|_| new_folders.iter().for_each(|folder| _ = fs::remove_dir(folder)))?;
        Ok(Written { path: self.path.clone(), file, plan_files })
    }

    /// Nothing gets its name until all is on disk.
    fn place(&self, files: &[(PathBuf, String)]) -> Result<()> {
        let stage = |(path, text): &(PathBuf, String)| {
            let staged = tempfile::Builder::new()
                .permissions(Permissions::from_mode(0o666))
                .tempfile_in(folder_of(path));
            let mut staged = staged.cannot("write", path)?;
            staged.write_all(text.as_bytes()).cannot("write", path)?;
            Ok(staged.into_temp_path())
        };
        let staged: Vec<_> = files.iter().map(stage).collect::<Result<_>>()?;
        let mut created = Vec::new();
        for (staged, (path, _)) in staged.into_iter().zip(files) {
            let is_new = path.symlink_metadata().is_err();
            let placed = if self.may_replace {
                staged.persist(path)
            } else {
                staged.persist_noclobber(path)
            };
            if let Err(failure) = placed {
                created.iter().for_each(|path| _ = fs::remove_file(path));
                return Err(failure.error).cannot("write", path);
            }
            created.extend(is_new.then_some(path));
        }
        Ok(())
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn plan_text(task: &Task, plan: &str) -> String {
    let files: String = task.files.iter().map(|file| format!("- {file}\n")).collect();
    match files.is_empty() {
        true => format!("{plan}\n"),
        false => format!("{plan}\n\nOther tasks count on this one changing only:\n\n{files}"),
    }
}

/// The task file's fields that have a value.
fn fields(task: &Task) -> Map<String, Value> {
    let mut fields = json!(task).as_object().cloned().unwrap_or_default();
    fields.retain(|name, value| name != "files" && *value != json!("") && *value != json!([]));
    fields
}

pub(super) fn yaml(tasks: &[Task]) -> String {
    let entry = |task: &Task| {
        let line = |(name, value): (String, Value)| match value.as_array() {
            Some(items) => {
                format!("{name}: [{}]", items.iter().map(scalar).collect::<Vec<_>>().join(", "))
            }
            None => format!("{name}: {}", scalar(&value)),
        };
        let lines: Vec<_> = fields(task).into_iter().map(line).collect();
        format!("  - {}\n", if lines.is_empty() { "{}".to_owned() } else { lines.join("\n    ") })
    };
    format!("tasks:\n{}", tasks.iter().map(entry).collect::<Vec<_>>().join("\n"))
}

/// Bare where no YAML reader could take it for anything but this text. A JSON string is YAML too.
fn scalar(value: &Value) -> String {
    const RESERVED: [&str; 9] = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"];
    let text = value.as_str().unwrap_or_default();
    let is_duration =
        text.strip_suffix(['s', 'm', 'h']).is_some_and(|number| number.parse::<u32>().is_ok());
    let is_bare = (is_duration || text.starts_with(|c: char| c.is_ascii_alphabetic()))
        && text.chars().all(|c| c.is_ascii_alphanumeric() || " ._/-".contains(c))
        && !text.ends_with([' ', '-'])
        && !RESERVED.iter().any(|word| text.eq_ignore_ascii_case(word));
    if is_bare { text.to_owned() } else { value.to_string() }
}
