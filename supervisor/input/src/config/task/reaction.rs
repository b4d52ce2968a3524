//! `on_success` and `on_failure`.

use sentra_shared::error::Result;
use sentra_shared::task::{Reaction, TaskSpec};

use crate::config::{Config, task};
use crate::document::fields::{Field, Fields};

/// How many follow-ups may come of one another.
const LONGEST_CHAIN: u32 = 5;
const MOST_REACTIONS: usize = 20;

/// `depth` counts the follow-ups that this field is inside.
pub(super) fn read(field: Field<'_>, config: &Config, depth: u32) -> Result<Vec<Reaction>> {
    let one = |item: Field<'_>| match item.is_table() {
        true => item.table(|table| read_table(table, config, depth)),
        false => match item.one_of(&["notify", "escalate"]) {
            Ok("notify") => Ok(vec![Reaction::Notify(Vec::new())]),
            Ok(_) => Ok(vec![Reaction::Escalate(Vec::new())]),
            Err(error) => Err(error.hint("Write notify, escalate, or {add: {title: ...}}.")),
        },
    };
    let reactions = if field.is_table() { one(field)? } else { field.list(one)?.concat() };
    if reactions.len() > MOST_REACTIONS {
        return Err(field
            .error(format!("there are more than {MOST_REACTIONS}"))
            .hint("Use dependencies instead."));
    }
    Ok(reactions)
}

fn read_table(table: &mut Fields<'_>, config: &Config, depth: u32) -> Result<Vec<Reaction>> {
    let names = |field: Field<'_>| match field.one_of(&["true", "false"]) {
        Ok(flag) => Ok((flag == "true").then(Vec::new)),
        Err(_) => field.list(Field::phrase).map(Some),
    };
    let notify = table.find("notify")?.map(names).transpose()?.flatten().map(Reaction::Notify);
    let escalate =
        table.find("escalate")?.map(names).transpose()?.flatten().map(Reaction::Escalate);
    let add = table.get("add", |field| follow_up(field, config, depth + 1))?;
    Ok([notify, escalate, add.map(|task| Reaction::Add(task.into()))]
        .into_iter()
        .flatten()
        .collect())
}

fn follow_up(field: Field<'_>, config: &Config, depth: u32) -> Result<TaskSpec> {
    if depth > LONGEST_CHAIN {
        let cause = format!("a chain of follow-ups may be {LONGEST_CHAIN} long");
        return Err(field.error(cause).hint("Use dependencies for a longer one."));
    }
    let task = task::read_inner(field, config, depth)?;
    match task::field_of_one_task(&task)
        .or((!task.dependencies.is_empty()).then_some("dependencies"))
    {
        Some(name) => {
            Err(field.error(format!("a follow-up cannot have {name}")).hint("Remove it."))
        }
        None => Ok(task),
    }
}
