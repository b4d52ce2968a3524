//! Which processes are the attempt's, and which job each belongs to.
//!
//! A process is ours if it was ours before, if its parent is, if one of ours founded its session (only birth leads
//! into a session), or if it carries the marker or the badge. Nothing else is ever signalled.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use super::badge;
use super::record::Record;
use super::wire::JobId;
use crate::sys::descriptor::FileId;
use crate::sys::process::{Identity, Pid, Process, State, Table, Variable, own_pid};

/// How long a busy process with a blank environment is suspected of being in the middle of an `exec`.
const EXEC_TIME: Duration = Duration::from_millis(250);

/// What is known of the keeper, and so what its pid proves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Root {
    /// It is this process, and every orphan becomes its child.
    Adopting,
    /// It is this process, and orphans go elsewhere.
    Watching,
    /// It is dead, but an unreaped child of this process, so the pid is still its own.
    Unreaped,
    /// The pid may be anybody's by now.
    Released,
}

impl Root {
    pub fn is_this_process(self) -> bool {
        matches!(self, Self::Adopting | Self::Watching)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Member {
    pub process: Process,
    pub job: Option<JobId>,
}

pub struct Census {
    /// Parents come before their children.
    pub members: Vec<Member>,
    /// How many such counts in a row must miss a job before it is believed gone. `None`: this one proves nothing.
    pub needed: Option<u8>,
}

impl Census {
    pub const NOBODY: Self = Self { members: Vec::new(), needed: Some(1) };
}

pub struct Tree {
    record: Record,
    root: Root,
    known: HashMap<Identity, Option<JobId>>,
    sessions: HashSet<Pid>,
    /// The job of each process that founded a group or session, for as long as that has members.
    founders: HashMap<Pid, JobId>,
    blank_since: HashMap<Identity, Instant>,
}

impl Tree {
    pub fn new(record: Record, root: Root) -> Self {
        let (known, sessions, founders, blank_since) = Default::default();
        Self { record, root, known, sessions, founders, blank_since }
    }

    pub fn add_job(&mut self, job: JobId, main: Pid) {
        self.founders.insert(main, job);
    }

    pub fn census(&mut self) -> Census {
        let Ok(mut table) = self.record.settings.tracking.table(self.record.keeper) else {
            return Census { members: Vec::new(), needed: None };
        };
        let (me, adopting) = (own_pid(), self.root == Root::Adopting);
        // Whoever adopted a dead orphan may never reap it, so only our own are worth waiting for.
        let reaped_here =
            |process: &Process| adopting || (self.root.is_this_process() && process.parent == me);
        table.processes.retain(|process| {
            process.id.pid != me && (process.state != State::Dead || reaped_here(process))
        });
        table.processes.retain(|process| {
            self.root == Root::Released || process.id.pid != self.record.keeper.pid
        });

        let mut markers = Markers {
            table: &table,
            name: self.record.marker.clone(),
            badge: self.record.badge,
            blank: Vec::new(),
        };
        let mut children: HashMap<Pid, Vec<&Process>> = HashMap::new();
        for process in &table.processes {
            children.entry(process.parent).or_default().push(process);
        }
        let ours = self.prove(&children, &mut markers);
        let members = self.label(&ours, &children, &mut markers);

        self.known = members.iter().map(|member| (member.process.id, member.job)).collect();
        let in_use: HashSet<Pid> =
            members.iter().flat_map(|one| [one.process.group, one.process.session]).collect();
        self.sessions.retain(|session| in_use.contains(session));
        self.founders.retain(|founder, _| in_use.contains(founder));

        let now = Instant::now();
        let first_seen = |id: &Identity| (*id, self.blank_since.get(id).copied().unwrap_or(now));
        self.blank_since = markers.blank.iter().map(first_seen).collect();
        let settled = self.blank_since.values().all(|&since| now - since >= EXEC_TIME);
        // A process that forks and exits during a scan hides its child, unless it stays behind as our zombie.
        Census { members, needed: settled.then_some(if adopting { 1 } else { 2 }) }
    }

    fn prove(
        &mut self,
        children: &HashMap<Pid, Vec<&Process>>,
        markers: &mut Markers,
    ) -> HashSet<Pid> {
        let (all, keeper) = (&markers.table.processes, self.record.keeper.pid);
        // A newcomer under a founder's pid shows that the old session is over.
        for newcomer in all.iter().filter(|process| !self.known.contains_key(&process.id)) {
            self.sessions.remove(&newcomer.id.pid);
        }
        if self.root != Root::Released {
            self.sessions.insert(keeper);
        }
        let keeper_replaced = all.iter().any(|process| process.id.pid == keeper);

        let mut pending: Vec<&Process> = all
            .iter()
            .filter(|process| {
                self.known.contains_key(&process.id)
                    || self.sessions.contains(&process.session)
                    || match self.root {
                        Root::Adopting => process.parent == keeper,
                        _ => markers.job_of(process).is_some(),
                    }
            })
            .collect();
        let mut ours = HashSet::new();
        while let Some(process) = pending.pop() {
            if !ours.insert(process.id.pid) {
                continue;
            }
            pending.extend(children.get(&process.id.pid).into_iter().flatten());
            // Any other session may be a stranger's, who started a marked process on a job's behalf.
            let founded_by_us = process.session == process.id.pid
                || (process.session == keeper && !keeper_replaced);
            if founded_by_us && self.sessions.insert(process.session) {
                pending.extend(all.iter().filter(|other| other.session == process.session));
            }
        }
        ours
    }

    fn label(
        &mut self,
        ours: &HashSet<Pid>,
        children: &HashMap<Pid, Vec<&Process>>,
        markers: &mut Markers,
    ) -> Vec<Member> {
        let is_top =
            |process: &&Process| ours.contains(&process.id.pid) && !ours.contains(&process.parent);
        let mut pending: Vec<_> =
            markers.table.processes.iter().filter(is_top).map(|top| (top, None)).collect();
        let mut members = Vec::new();
        while let Some((process, inherited)) = pending.pop() {
            let remembered = self.known.get(&process.id).copied().flatten();
            let by_founder = [process.group, process.session]
                .iter()
                .find_map(|id| self.founders.get(id).copied());
            let job = remembered.or(inherited).or(by_founder).or_else(|| markers.job_of(process));
            if let Some(job) = job.filter(|_| process.group == process.id.pid) {
                self.founders.insert(process.id.pid, job);
            }
            members.push(Member { process: *process, job });
            pending.extend(
                children.get(&process.id.pid).into_iter().flatten().map(|child| (*child, job)),
            );
        }
        members
    }
}

struct Markers<'a> {
    table: &'a Table,
    name: String,
    badge: Option<FileId>,
    /// Processes that may turn out to have a marker a moment from now.
    blank: Vec<Identity>,
}

impl Markers<'_> {
    fn job_of(&mut self, process: &Process) -> Option<JobId> {
        if let Some(job) = self.badge.and_then(|record| badge::job_of(process.id.pid, record)) {
            return Some(job);
        }
        match self.table.variable(process.id.pid, &self.name) {
            Variable::Set(number) => return number.parse().ok().map(JobId),
            // Session 0 is the kernel's, whose threads are always blank.
            Variable::Blank if process.state == State::Busy && process.session != 0 => {
                self.blank.push(process.id)
            }
            Variable::Blank | Variable::Unset => {}
        }
        None
    }
}
