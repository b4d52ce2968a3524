//! One attempt at one task, from its claim to its release.

mod agents;
mod beginning;
mod checkout;
mod checkpoint;
mod clock;
mod closing;
mod conflicts;
mod conversation;
mod ending;
mod hearing;
mod hooks;
mod journals;
mod leftovers;
mod live;
mod logging;
mod merging;
mod messages;
mod pipeline;
mod ports;
mod proposing;
mod review;
mod revising;
mod servers;
mod setup;
mod sharing;
mod shell;
mod spending;
mod supervisor;
mod turn;
mod verify;
mod workspace;

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use sentra_shared::state::Level;

use crate::agent::prompt::Ports;
use crate::config::{Config, Deliver};
use crate::error::{Context, Result};
use crate::keeper::{self, Job, Keeper};
use crate::lease::Lease;
use crate::store::{Claim, Outcome, Proposal, Task};
pub use closing::recover;
pub use ending::Ending;
pub use journals::{journal_folder, journals};
pub use live::Live;
pub use merging::split_branch;
pub use ports::first_free_ports;
pub use setup::setup_commands;
pub use supervisor::{Options, Supervisor};
pub use workspace::{Workspace, attempt_ref};

/// What the steps of an attempt share.
struct Work<'a> {
    supervisor: &'a Supervisor,
    claim: &'a Claim,
    live: &'a Live,
    keeper: &'a Keeper,
    /// Journals and messages, outside the repository.
    folder: PathBuf,
    jobs_started: u32,
    workspace: &'a mut Workspace,
    ports: Ports,
    environment: Vec<(OsString, OsString)>,
    running_servers: Vec<Job>,
    /// The reviewer's first message, while it is the one at work.
    review_request: Option<String>,
    /// The task's pull request, as this attempt last noted it.
    proposal: Option<Proposal>,
    has_checked_skills: bool,
}

/// Does the attempt and records how it ended, whatever happens.
pub async fn perform(supervisor: Arc<Supervisor>, claim: Claim, live: Arc<Live>) {
    let mut workspace = None;
    let timer = live.end_at_limit(time_limit(&live.config, &claim.task));
    let result = tokio::select! {
        result = Box::pin(begin(&supervisor, &claim, &live, &mut workspace)) => result,
        never = timer => never,
    };
    Box::pin(closing::conclude(&supervisor, &claim.task, &live, workspace, result)).await;
}

async fn begin(
    supervisor: &Supervisor,
    claim: &Claim,
    live: &Live,
    slot: &mut Option<Workspace>,
) -> Result<Outcome, Ending> {
    let project = &supervisor.project;
    if let Some(outcome) = merging::already_merged(live, claim).await? {
        if let Some(left) = Workspace::find(&live.repository, &claim.task).await?
            && let Err(error) = left.clear_away(&live.repository, &claim.task, &outcome).await
        {
            live.log(Level::Warn, format!("{error}; `sentra clean` tries again"));
        }
        return Ok(outcome);
    }
    if claim.task.needs_agent() {
        agents::find(supervisor, live, &claim.task).await?;
        if live.number > 1 {
            journals::settle_earlier_legs(project, live).await?;
        }
    }
    let folder = journal_folder(project, &live.key, live.id);
    if folder.exists() {
        // Another database once gave out the same id.
        keeper::reclaim(&folder).await?;
        std::fs::remove_dir_all(&folder).cannot("remove", &folder)?;
    }
    project.home.folder(&folder)?;
    let (workspace, ports, keeper) = tokio::join!(
        Workspace::open(supervisor, claim, live),
        ports::lease(&project.store, live),
        Keeper::start_with(
            &folder,
            keeper::Settings {
                grace: Lease::grace(project.config.cluster.lease),
                ..keeper::Settings::default()
            }
        )
    );
    let keeper = keeper.map(|keeper| live.adopt(keeper));
    let workspace = slot.insert(workspace?);
    let (ports, keeper) = (ports?, keeper?);
    live.place.get_or_init(|| live::Place {
        worktree: workspace.worktree.clone(),
        branch: workspace.checkpoint.branch.clone(),
        base: live.config.base.clone().unwrap_or_else(|| claim.task.base.clone()),
        folder: folder.clone(),
    });
    let environment = shell::environment(project, live, workspace.worktree.path(), ports);
    Work {
        supervisor,
        claim,
        live,
        keeper,
        folder,
        jobs_started: 0,
        workspace,
        ports,
        environment,
        running_servers: Vec::new(),
        review_request: None,
        proposal: claim.task.pull.clone(),
        has_checked_skills: false,
    }
    .perform()
    .await
}

impl Work<'_> {
    async fn perform(&mut self) -> Result<Outcome, Ending> {
        self.end_review();
        let unseen = self.mention_unseen_work().await?;
        if self.workspace.worktree.is_checkout() {
            return Box::pin(self.work_in_checkout(unseen)).await;
        }
        if self.workspace.checkpoint.is_off_branch {
            self.workspace.undo_check().await?;
        }
        loop {
            let outcome = self.make().await?;
            let delivered = match self.delivery() {
                Deliver::Branch => self.publish(&outcome.commit).await.map(|()| Some(outcome))?,
                Deliver::Merge => {
                    self.publish(&outcome.commit).await?;
                    Box::pin(self.merge(outcome)).await?
                }
                Deliver::Pr => Box::pin(self.propose(outcome)).await?,
            };
            if let Some(outcome) = delivered {
                return Ok(outcome);
            }
        }
    }

    /// Takes the work from wherever its checkpoint is to a commit that has passed its check.
    async fn make(&mut self) -> Result<Outcome, Ending> {
        self.place_files()?;
        self.merge_dependencies().await?;
        self.take_up_saved_work().await?;
        self.take_up_steps().await?;
        self.set_up().await?;
        self.produce().await
    }

    /// Does what is left of the task itself, and checks it.
    async fn produce(&mut self) -> Result<Outcome, Ending> {
        Box::pin(self.take_steps()).await?;
        match self.claim.task.needs_agent() {
            true => self.converse().await,
            false => self.run_command().await,
        }
    }

    /// A revision goes to its pull request, and work that was interrupted keeps its mode unless this run names one.
    fn delivery(&self) -> Deliver {
        let revision = self.claim.task.delivered().map(|_| Deliver::Pr);
        let chosen =
            revision.or(self.supervisor.options.deliver).or(self.workspace.checkpoint.deliver);
        chosen.unwrap_or(self.config().deliver)
    }

    fn config(&self) -> &Config {
        &self.live.config
    }
}

fn time_limit(config: &Config, task: &Task) -> std::time::Duration {
    task.options.timeout.unwrap_or_else(|| config.time_limit(&task.kind))
}
