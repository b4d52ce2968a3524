//! What Sentra says to an agent. The words are in `templates/`, and a project can replace them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior};
use sentra_input::document::read_text;
use sentra_shared::attempt::{FailedCheck, Message};
use sentra_shared::error::{Error, Result};
use sentra_shared::id::{TaskKey, TaskType};
use sentra_shared::pipeline::StepStatus;
use sentra_shared::task::Priority;
use serde::Serialize;
use serde_json::json;

const OVERRIDES: &str = ".sentra/prompts";
pub const PLANS: &str = ".sentra/plans";
const LARGEST_FILE: u64 = 1 << 20;
const FRAME: &str = "task.md";

macro_rules! shipped {
    ($folder:literal: $($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../templates/", $folder, "/", $name)))),*]
    };
}

const PROMPTS: [(&str, &str); 8] = shipped!("prompts": "task.md", "feature.md", "bug.md", "test.md",
    "ui.md", "maintenance.md", "consolidation.md", "investigation.md");
const MESSAGES: [(&str, &str); 11] = shipped!("messages": "feedback.md", "merge_conflict.md", "merge_failed.md",
    "review_request.md", "review_failed.md", "begin.md", "check_failed.md",
    "conflict.md", "no_changes.md", "resume.md", "steps.md");
const PLANNER: [(&str, &str); 4] = shipped!("messages": "planner.md", "planner_more.md",
    "planner_invalid.md", "planner_plans.md");

/// The variables of a prompt template. `docs/agents.md` lists them for users.
#[derive(Serialize)]
pub struct Briefing<'a> {
    pub task: TaskBrief<'a>,
    pub attempt: u32,
    pub branch: &'a str,
    pub in_checkout: bool,
    /// It is a pipeline, whose earlier steps stay done after a failure.
    pub has_steps: bool,
    /// The skills that mark its phases.
    pub skills: Vec<&'static str>,
    pub skipped_phases: Vec<&'static str>,
    pub plan: Option<String>,
    pub verify: Option<&'a str>,
    pub ports: Ports,
    pub servers: Vec<Server>,
    pub dependencies: Vec<DependencyBrief<'a>>,
    pub last_failure: Option<Failure<'a>>,
    pub guidance: String,
}

#[derive(Serialize)]
pub struct TaskBrief<'a> {
    pub key: &'a str,
    pub title: &'a str,
    pub description: &'a str,
    #[serde(rename = "type")]
    pub kind: &'a str,
    pub priority: Priority,
    pub tags: &'a [String],
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Ports {
    pub backend: u16,
    pub frontend: u16,
}

#[derive(Serialize)]
pub struct Server {
    pub name: &'static str,
    pub url: String,
}

#[derive(Serialize)]
pub struct DependencyBrief<'a> {
    pub key: &'a str,
    pub title: &'a str,
    pub summary: String,
}

#[derive(Serialize)]
pub struct Failure<'a> {
    pub cause: &'a str,
    #[serde(rename = "ref")]
    pub saved_at: String,
}

#[derive(Serialize)]
pub struct StepBrief<'a> {
    pub name: &'a str,
    pub status: StepStatus,
    /// The prompt of the step to take, or what an earlier one said.
    pub text: String,
}

/// Follows the first message of each of a pipeline's conversations.
#[derive(Serialize)]
pub struct StepsBrief<'a> {
    pub earlier: Vec<StepBrief<'a>>,
    pub current: Option<StepBrief<'a>>,
    pub later: Vec<&'a str>,
}

/// A reviewer's first message.
#[derive(Serialize)]
pub struct ReviewBrief<'a> {
    pub title: &'a str,
    pub description: &'a str,
    pub plan: Option<String>,
    pub diff: &'a str,
    pub is_cut: bool,
}

pub struct Prompts {
    templates: Environment<'static>,
    checkout: PathBuf,
    /// Each plan as it was last read, since `git switch` or `git clean` may take its file away.
    plans: Mutex<HashMap<TaskKey, String>>,
}

impl Prompts {
    /// Reads the project's own templates, and tries each, so that a mistake shows before any work.
    pub fn load(checkout: &Path) -> Result<Self> {
        let mut templates = Environment::new();
        let syntax = minijinja::syntax::SyntaxConfig::builder().trim_blocks(true).build();
        templates.set_syntax(syntax.map_err(mistake)?);
        templates.set_undefined_behavior(UndefinedBehavior::SemiStrict);
        for (name, text) in PROMPTS.into_iter().chain(MESSAGES).chain(PLANNER) {
            templates.add_template(name, text).map_err(mistake)?;
        }
        let mut own = Vec::new();
        for entry in checkout.join(OVERRIDES).read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().to_lowercase();
            if name.ends_with(".md") && !name.starts_with('.') {
                templates
                    .add_template_owned(name.clone(), read_text(&entry.path(), LARGEST_FILE)?)
                    .map_err(mistake)?;
                own.push(name);
            }
        }
        let prompts = Self { templates, checkout: checkout.to_owned(), plans: Mutex::default() };
        for entry in checkout.join(PLANS).read_dir().into_iter().flatten().flatten() {
            let key =
                entry.file_name().to_str().and_then(|name| name.strip_suffix(".md")?.parse().ok());
            // One that cannot be read is its own task's trouble, later.
            let _ = key.map(|key| prompts.plan(&key));
        }
        let is_message = |name| MESSAGES.iter().chain(&PLANNER).any(|(known, _)| *known == name);
        for name in own.iter().filter(|name| !is_message(name.as_str())) {
            prompts.render(name, &Briefing::sample())?;
        }
        Ok(prompts)
    }

    /// The task's plan file, committed or not.
    pub fn plan(&self, key: &TaskKey) -> Result<Option<String>> {
        let file = self.checkout.join(PLANS).join(format!("{key}.md"));
        let found = file.exists().then(|| read_text(&file, LARGEST_FILE)).transpose()?;
        let mut plans = sentra_os::sync::lock(&self.plans);
        plans.extend(found.map(|plan| (key.clone(), plan)));
        Ok(plans.get(key).cloned())
    }

    /// A conversation's first message.
    pub fn opening(&self, kind: &TaskType, mut briefing: Briefing<'_>) -> Result<String> {
        let own = format!("{}.md", kind.as_str().to_lowercase());
        let name = if self.templates.get_template(&own).is_ok() { &own } else { "feature.md" };
        let text = self.render(name, &briefing)?;
        if text.contains(briefing.task.title) && text.contains(briefing.task.description.trim()) {
            return Ok(text);
        }
        // A template that does not state the task is advice, and goes inside the usual frame.
        briefing.guidance = text;
        self.render(FRAME, &briefing)
    }

    pub fn steps(&self, brief: &StepsBrief<'_>) -> Result<String> {
        self.render("steps.md", brief)
    }

    pub fn review(&self, brief: &ReviewBrief<'_>) -> Result<String> {
        self.render("review_request.md", brief)
    }

    /// A later message in a conversation. `ports` are the attempt's.
    pub fn message(&self, message: &Message, ports: Ports) -> Result<String> {
        let (name, values) = match message {
            Message::Begin => ("begin.md", json!({})),
            Message::Resume => ("resume.md", json!({ "ports": ports })),
            Message::Conflict { dependency, files } => {
                ("conflict.md", json!({ "dependency": dependency, "files": files }))
            }
            Message::MergeConflict { branch, files } => {
                ("merge_conflict.md", json!({ "branch": branch, "files": files }))
            }
            Message::CheckFailed {
                check: FailedCheck { command, exit, output },
                round,
                rounds,
            } => (
                "check_failed.md",
                json!({ "verify": command, "exit": exit, "output": output, "round": round, "rounds": rounds }),
            ),
            Message::MergeFailed { branch, check: FailedCheck { command, exit, output } } => (
                "merge_failed.md",
                json!({ "branch": branch, "command": command, "exit": exit, "output": output }),
            ),
            Message::ReviewFailed { findings, round, rounds } => (
                "review_failed.md",
                json!({ "findings": findings, "round": round, "rounds": rounds }),
            ),
            Message::NoChanges => ("no_changes.md", json!({})),
            Message::Feedback(remarks) => ("feedback.md", json!({ "remarks": remarks })),
            Message::Rendered(text) => return Ok(text.clone()),
        };
        self.render(name, &values)
    }

    pub fn render(&self, name: &str, values: &impl Serialize) -> Result<String> {
        self.templates
            .get_template(name)
            .and_then(|template| template.render(Serde(values)))
            .map_err(mistake)
    }
}

/// What the user has told an agent, at the start of a turn or through a hook.
pub fn from_user(texts: &[String]) -> String {
    format!("The person who gave you this task adds:\n\n{}", texts.join("\n\n"))
}

fn mistake(error: minijinja::Error) -> Error {
    let (name, line) = (error.name().unwrap_or_default(), error.line().unwrap_or(1));
    let cause = error
        .detail()
        .map_or(error.kind().to_string(), |detail| format!("{}: {detail}", error.kind()));
    Error::input(format!("{OVERRIDES}/{name}:{line}: {cause}"))
        .hint("docs/agents.md lists what a template can use.")
}

impl Briefing<'static> {
    fn sample() -> Self {
        let text = "sample";
        Self {
            task: TaskBrief {
                key: text,
                title: text,
                description: text,
                kind: text,
                priority: Priority::Medium,
                tags: &[],
            },
            attempt: 2,
            branch: text,
            in_checkout: false,
            has_steps: false,
            skills: vec![text],
            skipped_phases: vec![text],
            plan: Some(text.into()),
            verify: Some(text),
            ports: Ports { backend: 1, frontend: 2 },
            servers: vec![Server { name: text, url: text.into() }],
            dependencies: vec![DependencyBrief { key: text, title: text, summary: text.into() }],
            last_failure: Some(Failure { cause: text, saved_at: text.into() }),
            guidance: String::new(),
        }
    }
}
