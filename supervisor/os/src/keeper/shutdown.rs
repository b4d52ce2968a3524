//! Shutdown a set of processes in rounds: TERM, then after the grace KILL, again and again until none is found.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal::{SIGCONT, SIGKILL, SIGTERM};

use super::Settings;
use super::tree::{Member, Root};
use crate::sys::process::{self, Identity, Pid, Tracking};

/// What outlasts this much of KILL is stuck in the kernel or belongs to another user.
pub const KILL_TIMEOUT: Duration = Duration::from_secs(10);

const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ShutdownState {
    Pending,
    Gone,
    GaveUp,
}

pub struct Shutdown {
    tracking: Tracking,
    grace: Duration,
    root: Root,
    began: Instant,
    killing_since: Option<Instant>,
    asked: HashSet<Identity>,
    /// The programs whose descendants are spared while they live.
    first: Vec<Pid>,
    empty_rounds: u8,
    next_round: Instant,
}

impl Shutdown {
    pub fn begin(Settings { tracking, grace }: Settings, root: Root, first: Vec<Pid>) -> Self {
        let now = Instant::now();
        Self {
            tracking,
            grace,
            root,
            began: now,
            killing_since: None,
            asked: HashSet::new(),
            first,
            empty_rounds: 0,
            next_round: now,
        }
    }

    pub fn hurry(&mut self) {
        self.next_round = Instant::now();
        self.killing_since.get_or_insert(self.next_round);
    }

    pub fn next_round(&self) -> Instant {
        self.next_round
    }

    /// Signals `members`, which list parents first. `needed` comes from the same census.
    pub fn round(&mut self, members: &[Member], needed: Option<u8>) -> ShutdownState {
        if self.began.elapsed() >= self.grace {
            self.hurry();
        }
        match self.killing_since {
            Some(_) => self.kill(members),
            None => self.ask(members),
        }
        // Most processes go at once, so look soon at first and ever less often.
        let stage_began = self.killing_since.unwrap_or(self.began);
        self.next_round =
            Instant::now() + (stage_began.elapsed() / 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);

        self.empty_rounds =
            if members.is_empty() { self.empty_rounds.saturating_add(1) } else { 0 };
        if needed.is_some_and(|needed| self.empty_rounds >= needed) {
            ShutdownState::Gone
        } else if self.killing_since.is_some_and(|since| since.elapsed() >= KILL_TIMEOUT) {
            ShutdownState::GaveUp
        } else {
            ShutdownState::Pending
        }
    }

    /// Asks each process once. What it starts afterwards is its way of cleaning up, and is spared while it lives.
    fn ask(&mut self, members: &[Member]) {
        let mut cleaning_up: HashSet<Pid> = HashSet::new();
        for Member { process, .. } in members {
            if cleaning_up.contains(&process.parent) || !self.asked.insert(process.id) {
                cleaning_up.insert(process.id.pid);
            } else {
                self.tracking.signal(process.id, &[SIGTERM, SIGCONT]);
                cleaning_up.extend(self.first.iter().filter(|&&pid| pid == process.id.pid));
            }
        }
    }

    fn kill(&self, members: &[Member]) {
        let me = process::own_pid();
        for Member { process, .. } in members {
            // The keeper's unreaped child keeps the number of its group from being reused.
            if self.root.is_this_process() && process.parent == me {
                process::kill_group(process.group);
            }
            self.tracking.signal(process.id, &[SIGKILL]);
        }
    }
}
