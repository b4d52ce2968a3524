//! `plan`. It writes files for the user to review, and imports and runs nothing.

use std::collections::HashMap;
use std::path::PathBuf;

use clap::Args;
use sentra_agents::claude::Client;
use sentra_agents::prompt::{PLANS, Prompts};
use sentra_engine::attempt::setup_commands;
use sentra_engine::console::Console;
use sentra_engine::planner::{self, Destination, Order, Ordered};
use sentra_engine::project::{Checkout, Project};
use sentra_input::config::Deliver;
use sentra_input::document::read_text;
use sentra_input::tasks::TaskFile;
use sentra_shared::error::{Error, Result};
use sentra_shared::format;
use sentra_shared::money::Usd;
use sentra_shared::text::{count, head, list};
use serde::Serialize;
use serde_json::json;

use super::args::Format;
use crate::chart::Chart;
use crate::screen::{self, Screen};
use crate::terminal;

/// More would leave a model no room to study the repository.
const LARGEST_DOCUMENT: u64 = 400_000;
const ORDERED_SHOWN: usize = 20;

#[derive(Args)]
pub struct Plan {
    /// What should be done; with --file, what to make of that
    #[arg(required_unless_present = "file")]
    goal: Vec<String>,
    /// A document that describes the work, or - for stdin
    #[arg(long, value_name = "F")]
    file: Option<PathBuf>,
    /// The task file to write; by default tasks.yaml, or the first free tasks-N.yaml
    #[arg(long, value_name = "F")]
    out: Option<PathBuf>,
    /// Replace the task file and plan files that exist
    #[arg(long)]
    force: bool,
    /// Stop the planner once this command has spent this much
    #[arg(long, value_name = "USD")]
    budget: Option<Usd>,
    /// The planner's model, in place of agent.model
    #[arg(long, value_parser = model)]
    model: Option<String>,
    /// Start over, rather than go on with an unfinished plan for this goal
    #[arg(long)]
    fresh: bool,
    #[command(flatten)]
    format: Format,
}

/// A shell command that running the plan would start.
#[derive(Serialize)]
struct Step {
    kind: Purpose,
    command: String,
    tasks: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
enum Purpose {
    Setup,
    Server,
    Agent,
    Verify,
    Merge,
}

pub async fn plan(args: Plan) -> Result<()> {
    let (checkout, format) = (Checkout::here().await?, args.format);
    let order = order(args, &checkout)?;
    let prompts = Prompts::load(checkout.repository.checkout())?;
    let client = Client::find(&checkout.config.agent, checkout.repository.checkout()).await?;
    let project = checkout.open().await?;
    terminal::note(client.billing());
    let screen = Screen::plain()?;
    let planned = planner::plan(&project, &client, &prompts, &order).await;
    screen.clear().await;
    let planner::Plan { written, ordered, note, spent } = planned?;

    let path = written.path.to_string_lossy();
    let chart = Chart::of(&project, Some(&written.file)).await.map_err(|error| {
        Error::failed(error.message)
            .hint(format!("The plan is written to {path}. `sentra graph` on it shows it."))
    })?;
    let steps = steps(&project, &written.file);
    let argument = if path.starts_with('-') { format!("./{path}") } else { path.to_string() };
    let next = format!("sentra run {}", shlex::try_quote(&argument).unwrap_or_default());
    if format.json {
        terminal::json(&json!({
            "file": path, "plan_files": written.plan_files, "graph": chart.json(), "ordered": ordered,
            "commands": steps, "note": Some(&note).filter(|note| !note.is_empty()),
            "cost_usd": spent.cost, "cost_is_lower_bound": spent.is_lower_bound, "next": next,
        }));
        return Ok(());
    }
    let parts = [
        Some(chart.terminal()),
        (!ordered.is_empty()).then(|| describe_order(&ordered)),
        Some(describe_steps(&steps, written.file.tasks.len())),
        (!note.is_empty())
            .then(|| format!("The planner notes:\n{}", format::indent(&head(&note, 4000), 2))),
        Some(format!(
            "Planning cost {}. Wrote {path}, and {} in {PLANS}. Nothing is imported or run.\nA model wrote the checks, and they run as you. Read them, edit what you like, and then:\n\n  {next}",
            format::cost(spent.cost, spent.is_lower_bound),
            count(written.plan_files.len(), "plan")
        )),
    ];
    terminal::out(parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n"));
    Ok(())
}

fn order(args: Plan, checkout: &Checkout) -> Result<Order> {
    let filled = |text: String| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
    let goal = filled(args.goal.join(" "));
    let document = args
        .file
        .as_ref()
        .map(|file| read_text(file, LARGEST_DOCUMENT))
        .transpose()?
        .and_then(filled);
    let destination = Destination::new(args.out, args.force, checkout.repository.checkout())?;
    match &args.file {
        Some(file) if document.is_none() => {
            Err(Error::input(format!("{} is empty", file.display()))
                .hint("Describe the work in it."))
        }
        Some(file) if destination.is(file) => {
            Err(Error::input(format!("the plan would replace its own source, {}", file.display()))
                .hint("Give --out another name."))
        }
        None if goal.is_none() => {
            Err(Error::input("the goal is empty").hint("Say what should be done, or use --file."))
        }
        _ => Ok(Order {
            goal,
            document,
            destination,
            budget: args.budget,
            model: args.model,
            is_fresh: args.fresh,
            console: Console::new(screen::note),
        }),
    }
}

fn model(text: &str) -> Result<String, &'static str> {
    let is_name = !text.is_empty() && !text.starts_with('-') && !text.contains(char::is_whitespace);
    is_name.then(|| text.to_owned()).ok_or("give one word, with no \"-\" at its start")
}

/// Each command once, with the tasks that it runs for.
fn steps(project: &Project, file: &TaskFile) -> Vec<Step> {
    let (config, checkout) = (&project.config, project.repository.checkout());
    let setup = setup_commands(config, checkout, checkout);
    let (mut steps, mut places) = (Vec::new(), HashMap::new());
    for task in &file.tasks {
        let servers = config
            .servers
            .backend
            .iter()
            .chain(&config.servers.frontend)
            .filter(|_| task.kind.is_ui());
        let in_queue = config.verify.iter().filter(|_| config.deliver == Deliver::Merge);
        let commands = (setup.iter().map(|command| (Purpose::Setup, command)))
            .chain(servers.map(|command| (Purpose::Server, command)))
            .chain([(Purpose::Agent, &config.agent.command)])
            .chain(task.options.verify.iter().map(|command| (Purpose::Verify, command)))
            .chain(in_queue.map(|command| (Purpose::Merge, command)));
        for (kind, command) in commands {
            let at = *places.entry((kind, command)).or_insert_with(|| {
                steps.push(Step { kind, command: command.clone(), tasks: Vec::new() });
                steps.len() - 1
            });
            steps[at].tasks.push(task.key.to_string());
        }
    }
    steps.sort_by_key(|step| step.kind);
    steps
}

/// A command is never cut short, since the user is to judge it.
fn describe_steps(steps: &[Step], tasks: usize) -> String {
    let describe = |step: &Step| {
        let whose =
            if step.tasks.len() == tasks { "every task".to_owned() } else { list(&step.tasks) };
        format!("\n  {} for {whose}\n    $ {}", step.kind, step.command.replace('\n', "\n    > "))
    };
    format!("These commands would run:{}", steps.iter().map(describe).collect::<String>())
}

fn describe_order(ordered: &[Ordered]) -> String {
    let describe =
        |Ordered { task, after, file }: &Ordered| format!("\n  {task} after {after} ({file})");
    let mut lines: String = ordered.iter().take(ORDERED_SHOWN).map(describe).collect();
    if ordered.len() > ORDERED_SHOWN {
        lines += &format!("\n  and {} more", ordered.len() - ORDERED_SHOWN);
    }
    format!("These were put in order, since they would edit the same files:{lines}")
}
