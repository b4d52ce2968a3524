//! The planner: a Claude Code that can only read turns a goal into tasks.
//!
//! | Module | Job |
//! |---|---|
//! | `outline` | What the planner has answered so far, and the shape of an answer |
//! | `check`, `overlap` | What is wrong with an outline; ordering the tasks that share a file |
//! | `draft` | What outlives a command that was stopped |
//! | `turn`, `caps` | One turn of the session driver; what stops the next call |
//! | `files` | The task file and the plan files |

mod caps;
mod check;
mod draft;
mod files;
mod outline;
mod overlap;
mod pattern;
#[cfg(test)]
mod tests;
mod turn;

use futures_util::future::LocalBoxFuture;
use sentra_agents::claude::Client;
use sentra_agents::prompt::Prompts;
use sentra_os::local_time;
use sentra_os::sys::awake::Awake;
use sentra_shared::error::{Error, Result};
use sentra_shared::format;
use sentra_shared::money::Usd;
use sentra_shared::text::{count, head, one_line};
use sentra_store::{Filter, Spent};
use serde_json::{Value, json};

use self::check::Rules;
use self::draft::Draft;
pub use self::draft::reconcile_abandoned;
pub use self::files::{Destination, Written};
use self::outline::{Outline, Task};
pub use self::overlap::Ordered;
use self::turn::Planner;
use crate::console::Console;
use crate::project::Project;

/// How often an invalid result goes back, with no valid progress between.
const MOST_CORRECTIONS: usize = 3;
/// Ends a planner that keeps changing its mind. The largest plan needs about 30.
const MOST_ANSWERS: usize = 100;
/// These keep each answer well within what a model can write in one reply.
const TASKS_PER_ANSWER: usize = 50;
const PLANS_PER_ANSWER: usize = 25;
const PROBLEMS_SHOWN: usize = 30;
const STORED_TASKS_SHOWN: usize = 200;

pub struct Order {
    pub goal: Option<String>,
    pub document: Option<String>,
    pub destination: Destination,
    pub budget: Option<Usd>,
    pub model: Option<String>,
    /// Drops what an earlier command left of this plan.
    pub is_fresh: bool,
    pub console: Console,
}

pub struct Plan {
    pub written: Written,
    pub ordered: Vec<Ordered>,
    /// What the planner wants the user to know.
    pub note: String,
    /// With what earlier commands spent on it.
    pub spent: Spent,
}

/// What to ask for next.
enum Request<'a> {
    Tasks,
    Correction(Vec<String>),
    Plans(Vec<&'a Task>),
}

/// Unboxed, the whole planner would be compiled again in the caller's crate.
pub fn plan<'a>(
    project: &'a Project,
    client: &'a Client,
    prompts: &'a Prompts,
    order: &'a Order,
) -> LocalBoxFuture<'a, Result<Plan>> {
    Box::pin(make_plan(project, client, prompts, order))
}

async fn make_plan(
    project: &Project,
    client: &Client,
    prompts: &Prompts,
    order: &Order,
) -> Result<Plan> {
    // Calls that cannot be written stay in the journal, and a later command counts them.
    project.store.stop_persisting();
    let mut draft = Draft::open(project, order).await?;
    if !draft.sessions().is_empty() {
        order.console.say(&format!(
            "Going on with the plan that was begun on {}: {}. --fresh starts over.",
            local_time::date_and_clock(draft.state.began),
            draft.state.outline.progress()
        ));
    }
    let _awake = Awake::hold();
    let mut planner = Planner::start(project, client, order, &draft).await?;
    let conversed = converse(&mut planner, &mut draft, project, prompts, order).await;
    planner.finish().await;
    let spent = project.store.once(project.store.spent_in(draft.sessions())).await;
    let outline = &draft.state.outline;
    if conversed.is_ok() && outline.tasks.is_empty() {
        let error =
            Error::failed(format!("the planner made no tasks: {}", head(&outline.note, 2000)));
        draft.remove();
        return Err(error
            .hint(format!("That cost {}. Say more in the goal, and try again.", cost_of(spent?))));
    }
    let plan = conversed.and_then(|()| {
        let (spent, checkout) = (spent.clone()?, project.repository.checkout());
        let (tasks, ordered) = overlap::order(&outline.tasks);
        let written = order.destination.write(&tasks, &outline.plans, checkout, &project.config)?;
        Ok(Plan { written, ordered, note: outline.note.clone(), spent })
    });
    match plan {
        Ok(plan) => {
            draft.remove();
            Ok(plan)
        }
        Err(error) if draft.sessions().is_empty() => {
            draft.remove();
            Err(error)
        }
        Err(error) => {
            let cost = spent.map(|spent| format!(", for {}", cost_of(spent))).unwrap_or_default();
            let kept = format!(
                "No file was written. The conversation is kept, with {}{cost}. `sentra plan` with the same goal goes on from there, and with --fresh starts over.",
                outline.progress()
            );
            let hint = error.hint.into_iter().chain([kept]).collect::<Vec<_>>().join(" ");
            Err(Error::failed(error.message).hint(hint))
        }
    }
}

fn cost_of(spent: Spent) -> String {
    format::cost(spent.cost, spent.is_lower_bound)
}

/// Asks until the outline is whole and valid, and each task has its plan.
async fn converse(
    planner: &mut Planner<'_>,
    draft: &mut Draft,
    project: &Project,
    prompts: &Prompts,
    order: &Order,
) -> Result<()> {
    let (mut corrections, mut largest) = (0, 0);
    for _ in 0..MOST_ANSWERS {
        let (store, outline) = (&project.store, &draft.state.outline);
        let rules = Rules {
            config: &project.config,
            stored: &store.persist(|| store.graph()).await?,
            kept_plans: &order.destination.kept_plans(project.repository.checkout()),
        };
        let Some(request) = next_request(outline, &rules) else { return Ok(()) };
        let size = outline.tasks.len() + outline.plans.len();
        match request {
            Request::Correction(_) => corrections += 1,
            _ if size > largest => (corrections, largest) = (0, size),
            _ => {}
        }
        if let Request::Correction(problems) = &request
            && corrections > MOST_CORRECTIONS
        {
            return Err(Error::failed(format!(
                "the plan is still invalid after {MOST_CORRECTIONS} corrections:\n{}",
                format::indent(&problems.join("\n"), 2)
            )));
        }
        let (news, message) = request.words(outline, prompts)?;
        let is_first = matches!(request, Request::Tasks) && outline.tasks.is_empty();
        let opening = async |outline: &Outline| {
            let text =
                prompts.render("planner.md", &briefing(project, order, outline, &rules).await?)?;
            Ok(if is_first { text } else { format!("{text}\n\n{message}") })
        };
        planner.ask(draft, &news, opening, &message).await?;
    }
    Err(Error::failed(format!("the plan is not finished after {MOST_ANSWERS} answers")))
}

fn next_request<'a>(outline: &'a Outline, rules: &Rules<'_>) -> Option<Request<'a>> {
    let mut problems = outline.complaints.clone();
    if outline.is_whole {
        problems.extend(rules.problems(&outline.tasks));
    }
    problems.truncate(PROBLEMS_SHOWN);
    let unplanned: Vec<_> = outline.unplanned().take(PLANS_PER_ANSWER).collect();
    match (problems.is_empty(), outline.is_whole) {
        (false, _) => Some(Request::Correction(problems)),
        (true, false) => Some(Request::Tasks),
        (true, true) => (!unplanned.is_empty()).then_some(Request::Plans(unplanned)),
    }
}

impl Request<'_> {
    /// A line for the user, and the message for the planner.
    fn words(&self, outline: &Outline, prompts: &Prompts) -> Result<(String, String)> {
        let (news, template, values) = match self {
            Self::Tasks => (
                match outline.tasks.len() {
                    0 => "Studying the repository.".to_owned(),
                    so_far => format!("{} so far, and asking for more.", count(so_far, "task")),
                },
                "planner_more.md",
                json!({ "count": outline.tasks.len(), "most": TASKS_PER_ANSWER }),
            ),
            Self::Correction(problems) => (
                format!(
                    "Sending back {}: {}",
                    count(problems.len(), "problem"),
                    one_line(&problems[0], 200)
                ),
                "planner_invalid.md",
                json!({ "problems": problems, "is_whole": outline.is_whole }),
            ),
            Self::Plans(tasks) => (
                format!("{}; asking for {} more.", outline.progress(), tasks.len()),
                "planner_plans.md",
                json!({ "tasks": tasks }),
            ),
        };
        Ok((news, prompts.render(template, &values)?))
    }
}

/// The variables of the first message. `docs/planning.md` lists them for users.
async fn briefing(
    project: &Project,
    order: &Order,
    outline: &Outline,
    rules: &Rules<'_>,
) -> Result<Value> {
    let (store, everything) = (&project.store, Filter::default());
    let mut stored = store.persist(|| store.tasks(&everything)).await?;
    stored.sort_by_key(|task| (task.status.is_done(), std::cmp::Reverse(task.created_at)));
    let existing = stored.iter().take(STORED_TASKS_SHOWN).map(
        |task| json!({ "key": task.key, "title": one_line(&task.title, 120), "status": task.status }),
    );
    let limit =
        |kind| json!({ "name": kind, "minutes": rules.config.time_limit(&kind).as_secs() / 60 });
    Ok(json!({
        "goal": order.goal, "document": order.document, "verify": project.config.verify,
        "types": rules.types().into_iter().map(limit).collect::<Value>(),
        "existing": existing.collect::<Value>(),
        "taken": rules.kept_plans.iter().take(STORED_TASKS_SHOWN).collect::<Vec<_>>(),
        "so_far": outline.tasks.iter().map(|task| json!(task).to_string()).collect::<Value>(),
        "most": TASKS_PER_ANSWER,
    }))
}
