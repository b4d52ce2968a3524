//! `[agents.NAME]` and `agent.default`. `docs/pipelines.md` describes each key.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use sentra_shared::error::{Error, Result};
use sentra_shared::id::TaskKey;
use sentra_shared::task::CLAUDE;
use sentra_shared::text::one_line;

use super::PATH;
use crate::document::fields::{Field, Fields};

pub const PROMPT_FILE: &str = "{prompt_file}";
pub const MODEL: &str = "{model}";

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Agents {
    /// For the tasks whose type names none either.
    pub default: Option<String>,
    pub others: BTreeMap<String, OtherAgent>,
}

/// A program that works on the files in its folder, given a prompt.
#[derive(Debug, Clone, PartialEq)]
pub struct OtherAgent {
    pub name: String,
    pub program: String,
    pub arguments: Vec<String>,
    pub model: Option<String>,
    pub escalation_model: Option<String>,
    pub allow_under_budget: bool,
}

impl Agents {
    pub(super) fn read(&mut self, top: &mut Fields<'_>) -> Result<()> {
        top.set("agents", &mut self.others, |all| {
            all.named(|name, keys| {
                read_agent(agent_name(name)?, keys).map(|each| (each.name.clone(), each))
            })
        })
    }

    /// Reads a value that names an agent.
    pub fn choice(&self, field: Field<'_>) -> Result<String> {
        let names: Vec<_> =
            [CLAUDE].into_iter().chain(self.others.keys().map(String::as_str)).collect();
        field.one_of(&names).map(str::to_owned).map_err(|mut error| {
            let hint = error.hint.take().unwrap_or_default();
            error.hint(format!("{hint} An [agents.NAME] table in {PATH} adds an agent."))
        })
    }

    pub fn get(&self, name: &str) -> Result<&OtherAgent> {
        self.others.get(name).ok_or_else(|| {
            Error::input(format!("its agent, {name}, is not in {PATH}"))
                .hint(format!("Add an [agents.{name}] table, or give the task another agent."))
        })
    }

    pub fn allowed_under_budget(&self) -> Vec<String> {
        let allowed = self.others.values().filter(|agent| agent.allow_under_budget);
        allowed.map(|agent| agent.name.clone()).collect()
    }
}

impl OtherAgent {
    /// A relative path starts at the top of the checkout.
    pub fn locate(&self, checkout: &Path) -> Result<PathBuf> {
        which::which_in(&self.program, std::env::var_os("PATH"), checkout).map_err(|_| {
            let (name, program) = (&self.name, one_line(&self.program, 200));
            Error::input(format!("cannot find the agent {name}: there is no program `{program}`"))
                .hint(format!("Install it, or change agents.{name}.command in {PATH}."))
        })
    }

    pub fn mentions(&self, placeholder: &str) -> bool {
        self.arguments.iter().any(|argument| argument.contains(placeholder))
    }
}

/// Why this agent may not work under a budget, and how to go on.
pub fn refusal(name: &str) -> String {
    format!(
        "the cost of the agent {name} is unknown, so no budget can hold it; clear the budget, or set agents.{name}.allow_under_budget = true"
    )
}

fn agent_name(field: Field<'_>) -> Result<String> {
    match field.id::<TaskKey>()?.as_str() {
        CLAUDE => Err(field.is("Claude Code's own name").hint("Its settings are under [agent].")),
        name => Ok(name.to_owned()),
    }
}

fn read_agent(name: String, keys: Field<'_>) -> Result<OtherAgent> {
    let agent = keys.table(|table| {
        let command = table.get("command", super::read::program)?;
        let mut words =
            command.and_then(|line| shlex::split(&line)).unwrap_or_default().into_iter();
        Ok(OtherAgent {
            name,
            program: words.next().unwrap_or_default(),
            arguments: words.collect(),
            model: table.get("model", Field::word)?,
            escalation_model: table.get("escalation_model", Field::word)?,
            allow_under_budget: table.get("allow_under_budget", Field::flag)?.unwrap_or_default(),
        })
    })?;
    if agent.program.is_empty() {
        return Err(keys.error("it has no command").hint("Add command = \"PROGRAM ARGUMENTS\"."));
    }
    if agent.mentions(MODEL) && agent.model.is_none() {
        let error = keys.error(format!("its command has {MODEL}, and it has no model"));
        return Err(error.hint("Add model = \"NAME\", for the tasks that name none."));
    }
    Ok(agent)
}
