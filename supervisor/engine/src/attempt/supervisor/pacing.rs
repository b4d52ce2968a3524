//! Slowing down for what is outside the tasks: the API's refusals, too few open files, and a full disk or memory.

use std::sync::atomic::Ordering;
use std::time::Duration;

use sentra_os::sync::lock;
use sentra_os::sys::open_files::{self, Shortage};
use sentra_os::sys::resources;
use sentra_shared::text::count;
use sentra_shared::throttle::{Throttle, backoff};
use sentra_store::{Heartbeat, HoldFor};

use crate::attempt::Supervisor;

const MEGABYTE: u64 = 1_000_000;

impl Supervisor {
    pub fn max_parallel(&self) -> u32 {
        self.options.max_parallel.unwrap_or(self.config().max_parallel)
    }

    fn agents_running(&self) -> u32 {
        self.attempts().iter().filter(|live| live.has_agent).count() as u32
    }

    fn change_throttle(&self, change: impl FnOnce(&mut Throttle, Duration)) {
        let mut throttle = lock(&self.throttle);
        let before = throttle.limit;
        change(&mut throttle, self.began.elapsed());
        match (before, throttle.limit) {
            _ if before == throttle.limit => return,
            (_, None) => {
                self.console.say("the API takes requests again, so agents are no longer limited")
            }
            (before, Some(limit)) if before.is_none_or(|before| limit < before) => {
                self.console.say(&format!(
                    "the API refuses requests, so for now the number of agents is held to {limit}"
                ));
            }
            _ => {}
        }
        self.work.notify_one();
        self.steering.notify_one();
    }

    /// The API was rate-limited, overloaded or away. Returns how long all agents should hold back.
    pub fn api_refused(&self) -> HoldFor {
        let running = self.agents_running();
        self.change_throttle(|throttle, now| throttle.refused(running, now));
        HoldFor::Backoff(backoff(
            self.config().retry.delay,
            lock(&self.throttle).refusals.saturating_sub(1),
        ))
    }

    pub fn call_succeeded(&self) {
        let most = self.max_parallel();
        self.change_throttle(|throttle, now| _ = throttle.succeeded(most, now));
    }

    pub fn agent_completed(&self) {
        let most = self.max_parallel();
        self.change_throttle(|throttle, now| throttle.rise(most, now));
    }

    /// How many more agents may start here. `None` for any number.
    pub fn room_for_agents(&self) -> Option<u32> {
        let limit = lock(&self.throttle).limit;
        limit.map(|limit| limit.saturating_sub(self.agents_running()))
    }

    /// How many more attempts this process can open files for. `None` for any number.
    pub fn room_for_tasks(&self) -> Option<u32> {
        let Shortage { files, attempts } = open_files::make_room(self.max_parallel())?;
        if !self.file_limit_noted.swap(true, Ordering::Relaxed) {
            self.console.say(&format!(
                "warning: only {files} files may be open (`ulimit -Hn`), so this run takes at most {} at once",
                count(attempts as usize, "task")
            ));
        }
        Some(attempts.saturating_sub(self.attempts().len() as u32))
    }

    pub fn disk_shortage(&self) -> Option<String> {
        let (project, least) = (&self.project, self.config().limits.free_disk_mb);
        let places =
            [&project.repository.worktrees(), &project.repository.common_dir, project.home.root()];
        let is_full = |place: &&&std::path::Path| {
            resources::free_disk_bytes(place).is_some_and(|free| free / MEGABYTE < least)
        };
        let place = places.iter().find(is_full)?;
        Some(format!(
            "the disk of {} has less than {least} MB free (limits.free_disk_mb)",
            place.display()
        ))
    }

    /// Why no attempt should start now.
    pub fn shortage(&self) -> Option<String> {
        let least = self.config().limits.free_memory_mb;
        let is_low = resources::free_memory_bytes().is_some_and(|free| free / MEGABYTE < least);
        self.disk_shortage().or(is_low
            .then(|| format!("less than {least} MB of memory is free (limits.free_memory_mb)")))
    }

    pub fn heartbeat(&self) -> Heartbeat {
        let agent_limit = lock(&self.throttle).limit;
        Heartbeat {
            lease: self.project.config.cluster.lease,
            load_average: resources::load_average(),
            shortage: self.shortage(),
            agent_limit,
        }
    }
}
