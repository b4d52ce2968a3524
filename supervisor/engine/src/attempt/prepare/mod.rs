//! The steps before the work: a worktree with every dependency's work, set up and with its ports.

mod beginning;
mod merges;
mod opening;
mod ports;
mod restore;
mod revising;
mod servers;
mod setup;

pub(super) use beginning::missing_base;
pub(super) use merges::{conclude_merge, merge};
pub use ports::first_free_ports;
pub(super) use restore::{digests, fits, restore};
pub(super) use revising::Continuation;
use sentra_os::keeper::{self, Keeper};
use sentra_os::lease::Lease;
use sentra_shared::error::Context;
use sentra_shared::fault::Fault;
pub(super) use servers::{Servers, wanted_servers};
pub use setup::setup_commands;
pub(super) use setup::{PORTS_FILE, copy_included_files, put_in_order, set_up, set_up_again};

use super::jobs::Jobs;
use super::live::Place;
use super::{Attempt, Workspace, journal_folder, journals, work};

/// Gets the attempt its worktree, which goes into `slot`, its ports and its keeper.
pub(super) async fn open<'a>(
    attempt: Attempt<'a>,
    slot: &'a mut Option<Workspace>,
) -> Result<(&'a mut Workspace, Jobs<'a>), Fault> {
    let (project, live, task) = (&attempt.supervisor.project, attempt.live, attempt.task());
    if task.needs_agent() {
        work::find_agents(attempt).await?;
        if live.number > 1 {
            journals::reconcile_earlier(project, live).await?;
        }
    }
    let folder = journal_folder(project, &live.key, live.id);
    if folder.exists() {
        // Another database once gave out the same id.
        keeper::reclaim(&folder).await?;
        std::fs::remove_dir_all(&folder).cannot("remove", &folder)?;
    }
    project.home.folder(&folder)?;
    let mut removals = None;
    if live.number > 1 {
        attempt.supervisor.clear_stale_locks(task.branch.as_deref());
        removals = Some(project.repository.lock_removals(false).await?);
    }
    let grace = Lease::grace(project.config.cluster.lease);
    let (workspace, ports, keeper) = tokio::join!(
        opening::open(attempt),
        ports::lease(&project.store, live),
        Keeper::start_with(&folder, keeper::Settings { grace, ..keeper::Settings::default() })
    );
    drop(removals);
    let keeper = keeper.map(|keeper| live.adopt(keeper));
    let workspace = slot.insert(workspace?);
    let (ports, keeper) = (ports?, keeper?);
    let place = live.place.get_or_init(|| Place {
        worktree: workspace.worktree.clone(),
        branch: workspace.checkpoint.branch.clone(),
        base: live.config.base.clone().unwrap_or_else(|| task.base.clone()),
        folder,
    });
    Ok((workspace, Jobs::new(attempt, keeper, place, ports)))
}
