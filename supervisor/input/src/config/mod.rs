//! A project's settings, from `.sentra/config.toml`. `docs/config.md` describes each key.

pub mod agents;
pub mod containment;
pub mod github;
pub mod notify;
mod prices;
mod read;
pub mod scheduling;
pub mod secrets;
pub mod serving;
pub mod task;
#[cfg(test)]
mod tests;
mod types;
pub mod urls;

use std::collections::BTreeMap;
use std::time::Duration;

use sentra_shared::breaker;
use sentra_shared::id::{ProjectId, TaskType};
use sentra_shared::prices::Prices;
use sentra_shared::retry::RetryPolicy;
pub use types::TypeSettings;

/// Where the config lives, from the top of the checkout.
pub const PATH: &str = sentra_shared::place::CONFIG;

/// What `sentra init` writes: every key, commented out.
pub const TEMPLATE: &str = include_str!("../../../../templates/config.toml");

#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    pub project: Option<ProjectId>,
    pub base: Option<String>,
    /// `Some("")` turns off the install command that a lockfile implies.
    pub setup: Option<String>,
    pub verify: Option<String>,
    /// Patterns, as in `.gitignore`, of untracked files to copy into each worktree.
    pub copy: Vec<String>,
    pub max_parallel: u32,
    pub deliver: Deliver,
    pub merge: Merge,
    pub github: github::GitHub,
    pub review: Review,
    pub scheduling: scheduling::Scheduling,
    pub notify: notify::Notify,
    pub max_iterations: u32,
    pub agent: Agent,
    pub agents: agents::Agents,
    pub retry: RetryPolicy,
    pub breaker: breaker::Policy,
    pub limits: Limits,
    pub failures: Failures,
    pub ports: Ports,
    pub servers: Servers,
    pub cluster: Cluster,
    pub containment: containment::Containment,
    pub hooks: Hooks,
    pub serving: serving::Serving,
    pub prices: Prices,
    pub types: BTreeMap<TaskType, TypeSettings>,
}

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    strum::Display,
    strum::EnumString,
    strum::VariantNames,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Deliver {
    Branch,
    Merge,
    Pr,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Merge {
    pub branch: String,
    /// How many queued merges are checked side by side.
    pub checks_at_once: u32,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Review {
    pub enabled: bool,
    pub model: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Agent {
    /// A program, or a program and its first arguments, quoted as in a shell.
    pub command: String,
    pub model: Option<String>,
    pub escalation_model: Option<String>,
    pub permission_mode: String,
    pub allowed_tools: Vec<String>,
    /// Patterns of files that the agent may edit, though the client protects them.
    pub allowed_files: Vec<String>,
    pub stall_timeout: Duration,
    pub billing: Billing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Billing {
    /// Whatever Claude Code picks, which is an API key if the environment has one.
    Auto,
    Subscription,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hooks {
    /// Claude Code started by hand, working at once.
    pub max_conversations: u32,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Failures {
    /// Text that marks a failed command's output as critical, in any letter case.
    pub patterns: Vec<String>,
    /// How many equal critical failures, with no edit between, end an attempt.
    pub repeats: u32,
}

/// The first port of each range.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ports {
    pub backend: u16,
    pub frontend: u16,
}

/// Shell commands for the dev servers of `ui` and `e2e` tasks.
#[derive(Debug, Clone, PartialEq)]
pub struct Servers {
    pub backend: Option<String>,
    pub frontend: Option<String>,
    pub ready_timeout: Duration,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Cluster {
    pub lease: Duration,
    /// Where machines exchange task branches and saved attempts.
    pub remote: Option<String>,
}

/// With less than this left, no attempt starts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    pub free_disk_mb: u64,
    pub free_memory_mb: u64,
}

impl Config {
    /// The same config under `run --deliver`.
    #[must_use]
    pub fn delivering(self, chosen: Option<Deliver>) -> Self {
        Self { deliver: chosen.unwrap_or(self.deliver), ..self }
    }
}

impl Default for Config {
    fn default() -> Self {
        let texts = |items: &[&str]| items.iter().map(|&item| item.to_owned()).collect();
        Self {
            project: None,
            base: None,
            setup: None,
            verify: None,
            copy: Vec::new(),
            max_parallel: 15,
            deliver: Deliver::Branch,
            merge: Merge { branch: "sentra/integration".to_owned(), checks_at_once: 15 },
            github: github::GitHub::default(),
            review: Review::default(),
            scheduling: scheduling::Scheduling::default(),
            notify: notify::Notify::default(),
            max_iterations: 3,
            agent: Agent {
                command: "claude".to_owned(),
                model: None,
                escalation_model: None,
                permission_mode: "acceptEdits".to_owned(),
                allowed_tools: texts(&["Bash", "Skill", "Agent", "WebFetch", "WebSearch"]),
                allowed_files: Vec::new(),
                stall_timeout: Duration::from_mins(15),
                billing: Billing::Auto,
            },
            agents: agents::Agents::default(),
            retry: RetryPolicy::default(),
            failures: Failures {
                patterns: texts(&["FATAL", "cannot resolve", "module not found", "test failed"]),
                repeats: 3,
            },
            ports: Ports { backend: 9100, frontend: 9200 },
            servers: Servers {
                backend: None,
                frontend: None,
                ready_timeout: Duration::from_mins(2),
            },
            cluster: Cluster { lease: Duration::from_secs(30), remote: None },
            breaker: breaker::Policy::default(),
            limits: Limits { free_disk_mb: 200, free_memory_mb: 200 },
            hooks: Hooks { max_conversations: 15 },
            containment: containment::Containment::default(),
            serving: serving::Serving::default(),
            prices: prices::shipped(),
            types: BTreeMap::new(),
        }
    }
}
