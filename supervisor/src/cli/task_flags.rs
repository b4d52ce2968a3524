//! A flag for each field of a task. The doc comments are the `--help` text.

use clap::Args;
use sentra_input::config::scheduling::USUAL_QUEUES;
use sentra_input::config::task::FIRST_STATUSES;
use sentra_shared::id::TaskType;
use sentra_shared::pipeline::Skippable;
use sentra_shared::task::Priority;
use strum::VariantNames;

use super::choices::offering;

const REACTIONS: [&str; 2] = ["notify", "escalate"];

#[derive(Args)]
pub struct TaskFlags {
    /// Free text for the agent
    #[arg(long, allow_hyphen_values = true)]
    pub description: Option<String>,
    /// A task that must complete first; can be repeated
    #[arg(long, value_name = "KEY", alias = "dependencies", value_delimiter = ',')]
    pub after: Vec<String>,
    /// feature, bug, test, ui, maintenance, consolidation, investigation, or one from the config
    #[arg(long = "type", value_name = "TYPE")]
    #[arg(value_parser = offering(&TaskType::BUILT_IN), hide_possible_values = true)]
    pub kind: Option<String>,
    /// How soon it starts; medium by default
    #[arg(long, value_parser = offering(Priority::VARIANTS))]
    pub priority: Option<String>,
    /// A shell command that must pass
    #[arg(long, value_name = "COMMAND")]
    pub verify: Option<String>,
    /// A shell command to run in place of an agent
    #[arg(long, value_name = "COMMAND")]
    pub run: Option<String>,
    /// The agent's model
    #[arg(long)]
    pub model: Option<String>,
    /// The model from the first retry on
    #[arg(long, value_name = "MODEL")]
    pub escalation_model: Option<String>,
    /// The most that the task may spend, over all its attempts
    #[arg(long, value_name = "USD")]
    pub budget_usd: Option<String>,
    /// The time limit of one attempt, such as 30m
    #[arg(long, value_name = "DURATION")]
    pub timeout: Option<String>,
    /// How long the task should take
    #[arg(long, value_name = "DURATION")]
    pub estimated_duration: Option<String>,
    /// How often a failed task is tried again
    #[arg(long, value_name = "N")]
    pub max_retries: Option<String>,
    /// The one machine that may run it, or all for a subtask on each
    #[arg(long, value_name = "NAME")]
    pub machine: Option<String>,
    /// The number of the GitHub issue that it is for
    #[arg(long, value_name = "N")]
    pub issue: Option<String>,
    /// Start the dev servers, as for a ui task
    #[arg(long)]
    pub e2e: bool,
    /// A Claude Code skill or command that the agent starts with
    #[arg(long, value_name = "NAME")]
    pub skill: Option<String>,
    /// claude, or an agent from the config
    #[arg(long, value_name = "NAME")]
    pub agent: Option<String>,
    /// The next step of a pipeline: a prompt, or "run: COMMAND"; can be repeated
    #[arg(long, value_name = "TEXT", alias = "steps")]
    pub step: Vec<String>,
    /// A step to leave out, or setup, plan, test or review; can be repeated
    #[arg(long, value_name = "NAME", alias = "skip-phases", value_delimiter = ',')]
    #[arg(value_parser = offering(Skippable::VARIANTS), hide_possible_values = true)]
    pub skip_phase: Vec<String>,
    /// false works in the checkout itself, with no commit and no rollback
    #[arg(long, value_name = "BOOL", value_parser = offering(&["true", "false"]))]
    pub worktree: Option<String>,
    /// A label to filter by; can be repeated
    #[arg(long, alias = "tags", value_delimiter = ',')]
    pub tag: Vec<String>,
    /// The queue whose SLA and capacity apply
    #[arg(long, value_name = "NAME")]
    #[arg(value_parser = offering(&USUAL_QUEUES.map(|(name, ..)| name)), hide_possible_values = true)]
    pub queue: Option<String>,
    /// Do not start before this time: a date, 17:00, tomorrow, or a span from now such as 2h
    #[arg(long, value_name = "TIME")]
    pub scheduled_for: Option<String>,
    /// Move up as this time comes near; written as for --scheduled-for
    #[arg(long, value_name = "TIME")]
    pub deadline: Option<String>,
    /// Never run beside another task with this lock; can be repeated
    #[arg(long, value_name = "NAME", alias = "locks", value_delimiter = ',')]
    pub lock: Vec<String>,
    /// Make it a subtask of this one
    #[arg(long, value_name = "KEY")]
    pub parent: Option<String>,
    /// Adding again with the same one gives the same task
    #[arg(long, value_name = "TEXT")]
    pub idempotency_key: Option<String>,
    /// What follows when it completes; can be repeated
    #[arg(long, value_name = "ACTION", value_delimiter = ',', value_parser = offering(&REACTIONS))]
    pub on_success: Vec<String>,
    /// What follows when it has used its retries; can be repeated
    #[arg(long, value_name = "ACTION", value_delimiter = ',', value_parser = offering(&REACTIONS))]
    pub on_failure: Vec<String>,
    /// A URL that gets a signed POST when the task ends
    #[arg(long, value_name = "URL")]
    pub callback: Option<String>,
    /// on_hold keeps it from starting until it is released
    #[arg(long, value_parser = offering(&FIRST_STATUSES))]
    pub status: Option<String>,
}

impl TaskFlags {
    /// Each field's name, and the values given for it.
    pub fn fields(self, title: String, id: Option<String>) -> Vec<(&'static str, Vec<String>)> {
        let one = |value: Option<String>| Vec::from_iter(value);
        vec![
            ("title", vec![title]),
            ("id", one(id)),
            ("dependencies", self.after),
            ("type", one(self.kind)),
            ("e2e", one(self.e2e.then(|| "true".to_owned()))),
            ("tags", self.tag),
            ("locks", self.lock),
            ("skill", one(self.skill)),
            ("agent", one(self.agent)),
            ("skip_phases", self.skip_phase),
            ("worktree", one(self.worktree)),
            ("steps", self.step),
            ("on_success", self.on_success),
            ("on_failure", self.on_failure),
            ("description", one(self.description)),
            ("priority", one(self.priority)),
            ("verify", one(self.verify)),
            ("run", one(self.run)),
            ("model", one(self.model)),
            ("escalation_model", one(self.escalation_model)),
            ("budget_usd", one(self.budget_usd)),
            ("timeout", one(self.timeout)),
            ("estimated_duration", one(self.estimated_duration)),
            ("max_retries", one(self.max_retries)),
            ("machine", one(self.machine)),
            ("issue", one(self.issue)),
            ("queue", one(self.queue)),
            ("scheduled_for", one(self.scheduled_for)),
            ("deadline", one(self.deadline)),
            ("parent", one(self.parent)),
            ("idempotency_key", one(self.idempotency_key)),
            ("callback", one(self.callback)),
            ("status", one(self.status)),
        ]
    }
}
