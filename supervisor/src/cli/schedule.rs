//! `schedule`.

use clap::{Args, Subcommand};
use sentra_engine::project::{Checkout, Project, user_name};
use sentra_input::config::task::field_of_one_task;
use sentra_input::cron::{Cron, local_zone};
use sentra_input::tasks::TaskFile;
use sentra_os::local_time;
use sentra_shared::error::{Error, Result};
use sentra_shared::text::one_line;
use sentra_store::Schedule;

use super::args::{Add, Format};
use crate::terminal;

#[derive(Subcommand)]
pub enum Action {
    /// Add a schedule. Its name is --id, or comes from the title
    Add(Box<New>),
    /// List the schedules, and when each fires next
    List(Format),
    /// Remove a schedule; the tasks that it has made stay
    Remove { name: String },
}

#[derive(Args)]
pub struct New {
    /// Minute, hour, day, month and weekday, as in "30 2 * * 1-5"; or @daily and the like
    #[arg(long, value_name = "EXPRESSION")]
    cron: String,
    /// Such as Europe/Paris; by default this machine's
    #[arg(long, value_name = "ZONE", alias = "tz")]
    timezone: Option<String>,
    #[command(flatten)]
    add: Add,
}

pub async fn schedule(action: Action) -> Result<()> {
    match action {
        Action::Add(new) => add(*new).await,
        Action::List(format) => list(format).await,
        Action::Remove { name } => match Project::here().await?.store.remove_schedule(&name).await?
        {
            true => {
                terminal::out(format!("Removed {name}."));
                Ok(())
            }
            false => Err(Error::input(format!("there is no schedule {name:?}"))
                .hint("`sentra schedule list` shows them.")),
        },
    }
}

async fn add(New { cron: expression, timezone, add }: New) -> Result<()> {
    let cron = Cron::parse(&expression, &timezone.unwrap_or_else(local_zone))?;
    let checkout = Checkout::here().await?;
    let file = TaskFile::from_fields(add.task.fields(add.title, add.id), &checkout.config)?;
    let [task] = &file.tasks[..] else { return Ok(()) };
    let has_time =
        task.options.scheduled_for.or(task.options.deadline).map(|_| "a time of its own");
    if let Some(field) = field_of_one_task(task).or(has_time) {
        return Err(
            Error::input(format!("a recurring task cannot have {field}")).hint("Leave it out.")
        );
    }
    let base = checkout.repository.checked_out().await?;
    let store = checkout.open().await?.store;
    let next = cron.next_after(store.scheduling_time().await?).ok_or_else(|| {
        Error::input(format!("{expression:?} never fires")).hint("Check its day and its month.")
    })?;
    let schedule = Schedule {
        name: task.key.clone(),
        cron: expression,
        timezone: cron.zone.name().to_owned(),
        task: task.clone(),
        base,
        next_at: Some(next),
        last_task: None,
        created_by: user_name(),
        damage: Vec::new(),
    };
    if !store.add_schedule(&schedule, &file).await? {
        let taken = Error::input(format!("there is already a schedule {}", task.key));
        return Err(taken.hint("Remove it first, or give this one another --id."));
    }
    super::machines::warn_of_unknown(&store, &file.tasks).await?;
    if add.format.json {
        terminal::json(&schedule);
    } else {
        terminal::out(task.key.as_str());
        let next = next.with_timezone(&cron.zone).format("%Y-%m-%d %H:%M");
        terminal::note(format!(
            "It first fires at {next}, {} time. Keep `sentra run --watch` going for that.",
            cron.zone
        ));
    }
    Ok(())
}

async fn list(format: Format) -> Result<()> {
    let schedules = Project::here().await?.store.schedules().await?;
    schedules.iter().for_each(|each| terminal::damage(&each.name, &each.damage));
    let row = |each: &Schedule| {
        vec![
            each.name.to_string(),
            one_line(&each.cron, 40),
            each.timezone.clone(),
            each.next_at.map_or("never".to_owned(), local_time::date_and_clock),
            each.last_task.as_ref().map(ToString::to_string).unwrap_or_default(),
            one_line(&each.task.title, 50),
        ]
    };
    match format.json {
        true => terminal::json(&schedules),
        false if schedules.is_empty() => {
            terminal::note("No schedules. `sentra schedule add TITLE --cron EXPRESSION` adds one.")
        }
        false => terminal::out(terminal::headed(
            ["NAME", "CRON", "ZONE", "NEXT, IN LOCAL TIME", "LAST TASK", "TITLE"],
            schedules.iter().map(row),
        )),
    }
    Ok(())
}
