//! `[types.NAME]`, and what a task takes from its type when it is read.

use std::time::Duration;

use sentra_shared::error::Result;
use sentra_shared::id::TaskType;
use sentra_shared::money::Usd;
use sentra_shared::task::{TaskOptions, TaskSpec, default_time_limit};

use super::agents::Agents;
use super::{Config, task};
use crate::document::fields::{Field, Fields, RETRIES, TIME_SPAN};

/// A new type of task, or changes to a built-in one.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TypeSettings {
    pub model: Option<String>,
    pub escalation_model: Option<String>,
    pub timeout: Option<Duration>,
    /// This and the rest are copied into a task, since Postgres decides by them.
    pub budget_usd: Option<Usd>,
    pub max_retries: Option<u32>,
    pub estimated_duration: Option<Duration>,
    pub agent: Option<String>,
    pub skill: Option<String>,
}

pub(super) fn read(table: &mut Fields<'_>, agents: &Agents) -> Result<TypeSettings> {
    Ok(TypeSettings {
        model: table.get("model", Field::word)?,
        escalation_model: table.get("escalation_model", Field::word)?,
        timeout: table.get("timeout", |f| f.duration(TIME_SPAN))?,
        budget_usd: table.get("budget_usd", Field::dollars)?,
        max_retries: table.get("max_retries", |f| f.number(RETRIES))?,
        estimated_duration: table.get("estimated_duration", |f| f.duration(TIME_SPAN))?,
        agent: table.get("agent", |f| agents.choice(f))?,
        skill: table.get("skill", task::skill)?,
    })
}

impl Config {
    /// Every type that a task may have, the built-in ones first.
    pub fn type_names(&self) -> Vec<&str> {
        let own = self
            .types
            .keys()
            .map(TaskType::as_str)
            .filter(|name| !TaskType::BUILT_IN.contains(name));
        TaskType::BUILT_IN.into_iter().chain(own).collect()
    }

    /// For an attempt at a task that names no limit of its own.
    pub fn time_limit(&self, kind: &TaskType) -> Duration {
        let own = self.types.get(kind).and_then(|settings| settings.timeout);
        own.unwrap_or_else(|| default_time_limit(kind))
    }

    /// Fills in what the task leaves to its type.
    pub fn apply_defaults(&self, task: &mut TaskSpec) {
        let (kind, options) = (self.defaults_for(task), &mut task.options);
        options.max_retries = options.max_retries.or(kind.max_retries);
        options.estimated_duration = options.estimated_duration.or(kind.estimated_duration);
        if options.needs_agent() {
            options.budget_usd = options.budget_usd.or(kind.budget_usd);
            options.agent = options.agent.take().or(kind.agent);
            if options.other_agent().is_none() {
                options.skill = options.skill.take().or(kind.skill);
            }
        }
    }

    /// Takes out what is the same as its type's, so that it can get another type's.
    pub fn remove_defaults(&self, task: &mut TaskSpec) {
        fn remove<T: PartialEq>(own: &mut Option<T>, default: Option<T>) {
            own.take_if(|own| Some(&*own) == default.as_ref());
        }
        let (kind, options) = (self.defaults_for(task), &mut task.options);
        remove(&mut options.max_retries, kind.max_retries);
        remove(&mut options.estimated_duration, kind.estimated_duration);
        remove(&mut options.budget_usd, kind.budget_usd);
        remove(&mut options.agent, kind.agent);
        remove(&mut options.skill, kind.skill);
    }

    fn defaults_for(&self, task: &TaskSpec) -> TypeSettings {
        let kind = self.types.get(&task.kind).cloned().unwrap_or_default();
        TypeSettings { agent: kind.agent.or_else(|| self.agents.default.clone()), ..kind }
    }

    /// The SQL function `needs_claude` says the same.
    pub fn needs_claude(&self, options: &TaskOptions) -> bool {
        options.needs_agent() && (self.review.enabled || options.other_agent().is_none())
    }
}
