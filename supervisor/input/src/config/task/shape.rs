//! `steps`, `skip_phases` and `skill`, and whether they go with the rest of a task.

use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_shared::pipeline::{Action, Skippable, Step};
use sentra_shared::task::TaskOptions;
use strum::VariantNames;

use crate::document::fields::{Field, Fields};
use crate::document::{Source, quoted, suggest};

const MOST_STEPS: usize = 100;
const LONGEST_SKILL: usize = 200;
const VERIFY: &str = "verify";
const SHAPE: &str = "Write each step as {name: lint, run: COMMAND} or {name: fix, prompt: TEXT}.";

pub(super) fn steps(field: Field<'_>) -> Result<Vec<Step>> {
    let mut steps: Vec<Step> = Vec::new();
    field.list(|item| {
        if steps.len() == MOST_STEPS {
            let error = item.error(format!("there are more than {MOST_STEPS}"));
            return Err(error.hint("Split the task, and use dependencies."));
        }
        let step = step(item, steps.len() + 1)?;
        if steps.iter().any(|earlier| earlier.name == step.name) {
            let error = item.error(format!("two steps are named {}", quoted(&step.name)));
            return Err(error.hint("Rename one."));
        }
        steps.push(step);
        Ok(())
    })?;
    Ok(steps)
}

fn step(item: Field<'_>, number: usize) -> Result<Step> {
    let (name, actions, optional, skill, model) =
        Fields::read(item.source(), item.entries(SHAPE)?, |fields| {
            Ok((
                fields.get("name", step_name)?,
                (fields.get("prompt", Field::text)?, fields.get("run", Field::command)?),
                fields.get("optional", Field::flag)?.unwrap_or_default(),
                fields.get("skill", skill)?,
                fields.get("model", Field::word)?,
            ))
        })?;
    let action = match actions {
        (Some(prompt), None) => Action::Prompt(prompt),
        (None, Some(command)) if skill.is_none() && model.is_none() => Action::Run(command),
        (None, Some(_)) => {
            let error =
                item.error(format!("step {number} runs a command, so it has no skill or model"));
            return Err(error.hint("Remove it, or give the step a prompt instead."));
        }
        _ => {
            return Err(item
                .error(format!("step {number} needs either prompt or run"))
                .hint(SHAPE));
        }
    };
    Ok(Step {
        name: name.unwrap_or_else(|| format!("step-{number}")),
        action,
        optional,
        skill,
        model,
    })
}

fn step_name(field: Field<'_>) -> Result<String> {
    match field.id::<TaskKey>()?.as_str().to_lowercase() {
        name if name == VERIFY => {
            Err(field.is("the name of the task's own check").hint("Give the step another name."))
        }
        name => Ok(name),
    }
}

pub(super) fn skipped(field: Field<'_>) -> Result<Vec<String>> {
    let mut names = field.list(|item| match item.phrase()?.to_lowercase() {
        name if name == VERIFY => Err(item
            .is("never skipped")
            .hint("Remove it. The task's `verify` says what is checked.")),
        name => Ok(name),
    })?;
    names.sort();
    names.dedup();
    Ok(names)
}

/// The name of a skill or command, without the slash that it may be written with.
pub fn skill(field: Field<'_>) -> Result<String> {
    let written = field.phrase()?;
    let name = written.strip_prefix('/').unwrap_or(&written);
    let is_name = name.chars().all(|c| c.is_alphanumeric() || "-_:.".contains(c));
    if !is_name || !(1..=LONGEST_SKILL).contains(&name.len()) {
        let hint = "Give only its name, such as tidy or plugin:tidy. The task is its argument.";
        return Err(field.is("not the name of a skill").hint(hint));
    }
    Ok(name.to_owned())
}

/// Refuses fields that contradict each other. `line_of` finds a field.
pub fn check(
    options: &TaskOptions,
    source: &Source,
    line_of: impl Fn(&str) -> usize,
) -> Result<()> {
    let error = |field: &str, cause: &str| source.field_error(line_of(field), field, cause);
    if options.run.is_some() && !options.steps.is_empty() {
        return Err(error("run", "a task with steps cannot have it too").hint("Make it a step."));
    }
    if let Some((agent, skill)) = options.other_agent().zip(options.skills().next()) {
        let cause = format!("{} is for Claude Code, and the agent is {agent}", quoted(skill));
        return Err(error("skill", &cause).hint("Remove it, or write agent: claude."));
    }
    if options.skip_phases.is_empty() {
        return Ok(());
    }
    let mut known = Skippable::VARIANTS.to_vec();
    known.extend(options.steps.iter().map(|step| step.name.as_str()));
    match options.skip_phases.iter().find(|name| !known.contains(&name.as_str())) {
        Some(name) => {
            let cause = format!("{} is no step, and no phase that can be skipped", quoted(name));
            Err(error("skip_phases", &cause).hint(suggest::hint(name, &known)))
        }
        None => Ok(()),
    }
}
