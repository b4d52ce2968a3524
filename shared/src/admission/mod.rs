//! Which ready tasks a claim may start, given slots, locks, queues and budgets.
//!
//! The caller offers ready tasks in their order, and acts on each verdict.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use crate::budget::{Cap, Headroom, Standing};
use crate::money::Usd;

/// How things stand when a claim begins.
#[derive(Debug, Clone, Default)]
pub struct Limits {
    pub max_parallel: u32,
    /// The project's attempts, on all machines.
    pub running: u32,
    /// How many tasks a pause, the breaker or the limit on open files lets start. `None` for any number.
    pub task_room: Option<u32>,
    /// How many more agents this machine can take. `None` for any number.
    pub agent_room: Option<u32>,
    /// A login or a usage limit holds all agents.
    pub agents_are_held: bool,
    /// The capacity of each queue that has one.
    pub queues: BTreeMap<String, u32>,
    pub standing: Standing,
    pub allowance: Option<Allowance>,
    /// Another run of the project is alive, and this one's allowance does not bind it.
    pub has_other_runs: bool,
    pub reserved_in_project: Reserved,
    pub reserved_in_run: Reserved,
    /// The other agents that may work under a budget.
    pub uncapped_agents: Vec<String>,
}

/// The budget of one run.
#[derive(Debug, Clone, Copy)]
pub struct Allowance {
    pub limit: Usd,
    pub left: Usd,
}

/// What running agents have reserved and not yet spent.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reserved {
    pub amount: Usd,
    pub agents: usize,
}

/// A ready task.
#[derive(Debug, Clone, Default)]
pub struct Candidate {
    /// Claude Code works on it or reviews it.
    pub needs_claude: bool,
    pub other_agent: Option<String>,
    pub budget: Option<Usd>,
    pub spent: Usd,
    pub queue: Option<String>,
    pub locks: Vec<String>,
}

/// What a run's own budget keeps it from, and it leaves ready for other runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LeftToOthers {
    /// Every task with an agent, since this cap is reached.
    Agents(Cap),
    /// The tasks of agents that no budget can hold.
    UnknownCosts,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    /// An agent's task has a reservation: the level of its spending that is promised.
    Start { reserved_until: Option<Usd> },
    /// It stays ready, for a later claim.
    Wait,
    /// It is blocked by its own budget.
    Capped(Cap),
    /// It is blocked, since no budget can hold this agent.
    UnknownCost(String),
}

/// One claim: what is left to give out. What it has made wait, it makes wait again.
#[derive(Debug)]
pub struct Admission {
    slots: u32,
    agent_room: u32,
    /// An agent's task has had to wait for money. Later ones wait behind it, or a dear task would
    /// never get its turn.
    is_short_of_money: bool,
    headrooms: Vec<Headroom>,
    queue_room: BTreeMap<String, u32>,
    locks: Vec<String>,
    uncapped_agents: Vec<String>,
}

impl Limits {
    /// The cap that blocks every task with an agent, if one is reached.
    pub fn reached_cap(&self) -> Option<Cap> {
        let run = self.allowance.filter(|run| run.left <= Usd::ZERO).map(|run| Cap::Run(run.limit));
        self.standing.reached(Usd::ZERO).or(run)
    }

    /// Were these blocked, another run would free them at once, over and over.
    pub fn left_to_others(&self) -> Option<LeftToOthers> {
        self.allowance.filter(|_| self.has_other_runs)?;
        match self.reached_cap() {
            Some(cap @ Cap::Run(_)) => Some(LeftToOthers::Agents(cap)),
            Some(_) => None,
            None => Some(LeftToOthers::UnknownCosts),
        }
    }
}

impl Admission {
    pub fn new(limits: Limits) -> Self {
        let headroom = |left, Reserved { amount, agents }| Headroom {
            left,
            reserved: amount,
            agents_running: agents,
        };
        let month = limits.standing.left().map(|left| headroom(left, limits.reserved_in_project));
        let run = limits.allowance.map(|run| headroom(run.left, limits.reserved_in_run));
        let free = limits.max_parallel.saturating_sub(limits.running);
        Self {
            slots: free.min(limits.task_room.unwrap_or(u32::MAX)),
            agent_room: if limits.agents_are_held {
                0
            } else {
                limits.agent_room.unwrap_or(u32::MAX)
            },
            is_short_of_money: false,
            headrooms: month.into_iter().chain(run).collect(),
            queue_room: limits.queues,
            locks: Vec::new(),
            uncapped_agents: limits.uncapped_agents,
        }
    }

    /// Counts what a running attempt holds.
    pub fn hold(&mut self, queue: Option<&str>, locks: &[String]) {
        if let Some(room) = queue.and_then(|name| self.queue_room.get_mut(name)) {
            *room = room.saturating_sub(1);
        }
        self.locks.extend_from_slice(locks);
    }

    pub fn free_slots(&self) -> u32 {
        self.slots
    }

    pub fn takes_agents(&self) -> bool {
        self.agent_room > 0 && !self.is_short_of_money
    }

    pub fn full_queues(&self) -> Vec<String> {
        self.queue_room
            .iter()
            .filter(|(_, room)| **room == 0)
            .map(|(name, _)| name.clone())
            .collect()
    }

    pub fn held_locks(&self) -> &[String] {
        &self.locks
    }

    /// Whether the verdict depends on what such a task usually costs, which is slow to find out.
    pub fn needs_usual_cost(&self, task: &Candidate) -> bool {
        task.budget.is_none()
            && !self.headrooms.is_empty()
            && self.verdict_before_reserving(task).is_none()
    }

    /// A task that may start takes its slot, its locks, its place in its queue and its reservation.
    pub fn judge(&mut self, task: &Candidate, usual_cost: Usd) -> Verdict {
        let verdict =
            self.verdict_before_reserving(task).unwrap_or_else(|| self.reserve(task, usual_cost));
        if let Verdict::Start { .. } = verdict {
            self.slots -= 1;
            self.hold(task.queue.as_deref(), &task.locks);
        }
        verdict
    }

    /// `None` for an agent's task that lacks only its reservation.
    fn verdict_before_reserving(&self, task: &Candidate) -> Option<Verdict> {
        let queue_room = task.queue.as_ref().and_then(|name| self.queue_room.get(name));
        let is_locked = task.locks.iter().any(|lock| self.locks.contains(lock));
        if self.slots == 0 || queue_room == Some(&0) || is_locked {
            Some(Verdict::Wait)
        } else if let Some(name) = &task.other_agent
            && (task.budget.is_some() || !self.headrooms.is_empty())
            && !self.uncapped_agents.contains(name)
        {
            Some(Verdict::UnknownCost(name.clone()))
        } else if !task.needs_claude {
            Some(Verdict::Start { reserved_until: None })
        } else if let Some(budget) = task.budget.filter(|budget| task.spent >= *budget) {
            Some(Verdict::Capped(Cap::Task(budget)))
        } else {
            (!self.takes_agents()).then_some(Verdict::Wait)
        }
    }

    fn reserve(&mut self, task: &Candidate, usual_cost: Usd) -> Verdict {
        let until = task.budget.unwrap_or(task.spent + usual_cost);
        let amount = until - task.spent;
        if !self.headrooms.iter().all(|headroom| headroom.admits(amount)) {
            self.is_short_of_money = true;
            return Verdict::Wait;
        }
        self.agent_room -= 1;
        self.headrooms.iter_mut().for_each(|headroom| headroom.reserve(amount));
        Verdict::Start { reserved_until: Some(until) }
    }
}
