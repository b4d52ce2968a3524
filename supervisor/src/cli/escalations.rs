//! `escalations`.

use clap::{Args, Subcommand};
use sentra_engine::project::Project;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_shared::text::{count, one_line};
use sentra_store::{Escalation, Store};

use super::args::Format;
use crate::terminal;

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Escalations {
    #[command(subcommand)]
    action: Option<Action>,
    /// Also list those that are resolved
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    format: Format,
}

#[derive(Subcommand)]
enum Action {
    /// Mark escalations as dealt with; their tasks stay as they are
    Resolve {
        /// The numbers that the list shows
        #[arg(required = true, value_name = "NUMBER")]
        numbers: Vec<i64>,
        /// What was done
        #[arg(long)]
        note: Option<String>,
    },
}

pub async fn escalations(args: Escalations) -> Result<()> {
    let Project { store, config, .. } = Project::here().await?;
    store.review_escalations(&config.scheduling).await?;
    if let Some(Action::Resolve { numbers, note }) = args.action {
        return resolve(&store, &numbers, note).await;
    }
    let all = store.escalations(args.all).await?;
    match args.format.json {
        true => terminal::json(&all),
        false if all.is_empty() => terminal::note("Nothing is escalated."),
        false => terminal::out(all.iter().map(paragraph).collect::<Vec<_>>().join("\n\n")),
    }
    Ok(())
}

async fn resolve(store: &Store, numbers: &[i64], note: Option<String>) -> Result<()> {
    store.resolve_escalations(numbers, crate::steering::remark(note).as_deref()).await?;
    terminal::out(format!("Resolved {}.", count(numbers.len(), "escalation")));
    Ok(())
}

fn paragraph(each: &Escalation) -> String {
    let context = |name: &str| one_line(each.context[name].as_str().unwrap_or_default(), 200);
    let next = match each.resolved_at {
        Some(at) => {
            let by =
                each.resolved_by.as_ref().map(|name| format!(" by {name}")).unwrap_or_default();
            let note = each.resolution.as_ref().map(|note| format!(": {note}")).unwrap_or_default();
            format!("Resolved{by} at {}{note}", local_time::date_and_clock(at))
        }
        None => each.suggested_action.clone(),
    };
    format!(
        "{}. {}: {} ({} urgency, for {}, by {})\n   {}: {}\n   {next}",
        each.id,
        each.key,
        each.reason,
        each.urgency,
        one_line(&each.escalated_to, 100),
        local_time::date_and_clock(each.deadline),
        context("status"),
        context("cause"),
    )
}
