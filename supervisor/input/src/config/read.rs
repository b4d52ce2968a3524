//! The config file's keys and the values that each allows.

use std::io::ErrorKind;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use sentra_shared::error::{Error, Result};

use super::{Agent, Config, PATH};
use crate::document::fields::{Field, Fields, RETRIES, TIME_SPAN};
use crate::document::{self, Source, Value, read_text};

const MAX_FILE_BYTES: u64 = 1 << 20;
const PORTS: RangeInclusive<u16> = 1024..=65_000;
const RETRY_DELAYS: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_hours(24);
const LEASES: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_hours(1);
const PERMISSION_MODES: [&str; 7] =
    ["acceptEdits", "auto", "bypassPermissions", "default", "dontAsk", "manual", "plan"];

impl Config {
    /// The config of the checkout at this path: the defaults, if it has no file.
    pub fn load(checkout: &Path) -> Result<Self> {
        Ok(Self::find(checkout)?.unwrap_or_default())
    }

    /// The same, but `None` if it has no file.
    pub fn find(checkout: &Path) -> Result<Option<Self>> {
        let path = checkout.join(PATH);
        // A link to nowhere is reported: taking it for "no config" would drop the user's checks.
        if path.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            // Taking one of these for "no config" would do that too.
            let others = ["yaml", "yml", "json"].map(|extension| path.with_extension(extension));
            return match others.iter().find(|other| other.exists()) {
                Some(other) => Err(Error::input(format!("{} is not read", other.display()))
                    .hint(format!("The config is {PATH}; `sentra init` writes one."))),
                None => Ok(None),
            };
        }
        Self::parse(&read_text(&path, MAX_FILE_BYTES)?, &Source::of(&path)).map(Some)
    }

    pub(super) fn parse(text: &str, source: &Source) -> Result<Self> {
        let mut config = Self::default();
        if let Value::Map(entries) = document::from_toml(text, source)?.value {
            Fields::read(source, &entries, |top| {
                config.read_keys(top)?;
                config.scheduling.read(top)?;
                config.notify.read(top)?;
                config.agents.read(top)?;
                config.read_tables(top)?;
                // Last, since a webhook's task may name any type, queue or agent.
                config.serving = super::serving::Serving::read(top, &config)?;
                Ok(())
            })?;
        }
        Ok(config)
    }

    fn read_keys(&mut self, top: &mut Fields<'_>) -> Result<()> {
        self.project = top.get("project", Field::id)?;
        self.base = top.get("base", Field::word)?;
        // Not `get`: here alone an empty value has a meaning.
        self.setup = top.find("setup")?.map(Field::command).transpose()?;
        self.verify = top.get("verify", Field::command)?;
        top.set("copy", &mut self.copy, |f| f.list(Field::phrase))?;
        top.set("max_parallel", &mut self.max_parallel, |f| f.number(1..=1000))?;
        top.set("deliver", &mut self.deliver, Field::variant)?;
        top.set("max_iterations", &mut self.max_iterations, |f| f.number(1..=100))
    }

    fn read_tables(&mut self, top: &mut Fields<'_>) -> Result<()> {
        let Self {
            agent,
            agents,
            merge,
            github,
            review,
            retry,
            breaker,
            limits,
            failures,
            ports,
            servers,
            cluster,
            containment,
            hooks,
            prices,
            types,
            ..
        } = self;
        top.table("agent", |table| {
            read_agent(table, agent)?;
            agents.default = table.get("default", |f| agents.choice(f))?;
            super::containment::read_agent(table, containment)
        })?;
        super::containment::read(top, containment)?;
        top.table("merge", |table| {
            table.set("branch", &mut merge.branch, Field::word)?;
            table.set("checks_at_once", &mut merge.checks_at_once, |f| f.number(1..=1000))
        })?;
        top.table("github", |table| super::github::read(table, github))?;
        top.table("review", |table| {
            review.model = table.get("model", Field::word)?;
            table.set("enabled", &mut review.enabled, Field::flag)
        })?;
        top.table("retry", |table| {
            table.set("max_retries", &mut retry.max_retries, |f| f.number(RETRIES))?;
            table.set("delay", &mut retry.delay, |f| f.duration(RETRY_DELAYS))?;
            table.set("factor", &mut retry.factor, |f| f.number(1.0..=100.0))
        })?;
        top.table("breaker", |table| {
            table.set("failures", &mut breaker.failures, |f| f.number(1..=1_000_000))?;
            table.set("cooldown", &mut breaker.cooldown, |f| f.duration(RETRY_DELAYS))
        })?;
        top.table("limits", |table| {
            table.set("free_disk_mb", &mut limits.free_disk_mb, |f| f.number(0..=1_000_000_000))?;
            table.set("free_memory_mb", &mut limits.free_memory_mb, |f| f.number(0..=1_000_000_000))
        })?;
        top.table("failures", |table| {
            table.set("patterns", &mut failures.patterns, |f| f.list(Field::phrase))?;
            table.set("repeats", &mut failures.repeats, |f| f.number(1..=1000))
        })?;
        top.table("ports", |table| {
            table.set("backend", &mut ports.backend, |f| f.number(PORTS))?;
            table.set("frontend", &mut ports.frontend, |f| f.number(PORTS))
        })?;
        top.table("servers", |table| {
            servers.backend = table.get("backend", Field::command)?;
            servers.frontend = table.get("frontend", Field::command)?;
            table.set("ready_timeout", &mut servers.ready_timeout, |f| f.duration(TIME_SPAN))
        })?;
        top.table("cluster", |table| {
            cluster.remote = table.get("remote", Field::word)?;
            table.set("lease", &mut cluster.lease, |f| f.duration(LEASES))
        })?;
        top.table("hooks", |table| {
            table.set("max_conversations", &mut hooks.max_conversations, |f| f.number(1..=10_000))
        })?;
        super::prices::read(top, prices)?;
        top.set("types", types, |f| {
            f.named(|name, kind| {
                Ok((name.id()?, kind.table(|keys| super::types::read(keys, agents))?))
            })
        })
    }
}

fn read_agent(table: &mut Fields<'_>, agent: &mut Agent) -> Result<()> {
    table.set("command", &mut agent.command, program)?;
    agent.model = table.get("model", Field::word)?;
    agent.escalation_model = table.get("escalation_model", Field::word)?;
    table.set("permission_mode", &mut agent.permission_mode, |f| {
        f.one_of(&PERMISSION_MODES).map(str::to_owned)
    })?;
    table.set("allowed_tools", &mut agent.allowed_tools, |f| f.list(Field::phrase))?;
    table.set("allowed_files", &mut agent.allowed_files, |f| f.list(Field::phrase))?;
    table.set("billing", &mut agent.billing, Field::variant)?;
    table.set("stall_timeout", &mut agent.stall_timeout, |f| f.duration(TIME_SPAN))
}

pub(super) fn program(field: Field<'_>) -> Result<String> {
    let command = field.command()?;
    match shlex::split(&command).as_deref() {
        Some([program, ..]) if !program.is_empty() => Ok(command),
        _ => Err(field
            .is("not a command")
            .hint("Name a program and its arguments, and close every quote.")),
    }
}
