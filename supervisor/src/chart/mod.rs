//! A graph of tasks as people look at it: stages, families and the critical path. Nothing recurses.

mod diagram;
mod json;
mod terminal;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

pub use json::GraphView;
use sentra_engine::forecast::{Entry, all_tasks};
use sentra_engine::project::Project;
use sentra_input::tasks::TaskFile;
use sentra_shared::error::Result;
use sentra_shared::estimate::Estimates;
use sentra_shared::format;
use sentra_shared::graph::dependencies_first;
use sentra_shared::id::TaskKey;
use sentra_shared::rank::{Rank, ranks};
use sentra_shared::state::{BlockedReason, Status};
use sentra_shared::task::TaskSpec;
use sentra_store::{Filter, Store, Task};

pub struct Chart {
    nodes: Vec<Node>,
    /// The longest chain of unfinished work, first task first.
    critical_path: Vec<usize>,
}

/// Other tasks are named by their places in the chart.
struct Node {
    spec: TaskSpec,
    /// `None` for a task that is only in a file.
    status: Option<Status>,
    blocked: Option<BlockedReason>,
    dependencies: Vec<usize>,
    parent: Option<usize>,
    subtasks: Vec<usize>,
    duration: Duration,
    /// From 1. A task waits only for tasks of earlier stages. A parent has that of its last subtask.
    stage: usize,
    is_critical: bool,
}

impl Node {
    fn of(entry: Entry) -> Self {
        let is_known = entry.stored.is_some() || entry.spec.status.is_some();
        let status = is_known.then(|| entry.status());
        Self {
            status,
            blocked: (entry.stored.and_then(|task| task.blocked_reason))
                .filter(|_| status == Some(Status::Blocked)),
            spec: entry.spec,
            dependencies: Vec::new(),
            parent: None,
            subtasks: Vec::new(),
            duration: Duration::ZERO,
            stage: 0,
            is_critical: false,
        }
    }

    fn is_done(&self) -> bool {
        self.status.is_some_and(Status::is_done)
    }

    fn is_parent(&self) -> bool {
        !self.subtasks.is_empty()
    }

    fn waits_for(&self) -> impl Iterator<Item = usize> {
        self.dependencies.iter().chain(&self.subtasks).copied()
    }

    fn state(&self) -> String {
        match self.blocked {
            Some(BlockedReason::Dependency) | None => {
                self.status.map_or("new".to_owned(), |status| status.to_string())
            }
            reason => format::status(Status::Blocked, reason),
        }
    }
}

impl Chart {
    /// The project's tasks, or those of `file` as they would be once imported, with what they wait for.
    pub async fn of(project: &Project, file: Option<&TaskFile>) -> Result<Self> {
        let mut nodes: Vec<_> =
            all_tasks(&project.store, file).await?.into_iter().map(Node::of).collect();
        if let Some(file) = file {
            nodes = around(nodes, &file.tasks);
        }
        Ok(Self::new(nodes, &Estimates::of(&project.store.precedents().await?)))
    }

    fn new(mut nodes: Vec<Node>, estimates: &Estimates) -> Self {
        link(&mut nodes);
        let needs: Vec<Vec<_>> = nodes.iter().map(|node| node.waits_for().collect()).collect();
        // Only SQL can make a cycle, and then any order will do.
        for at in dependencies_first(&needs).unwrap_or_else(|_| (0..nodes.len()).collect()) {
            let before = needs[at].iter().map(|&needed| nodes[needed].stage).max().unwrap_or(0);
            let node = &mut nodes[at];
            node.stage = before + usize::from(!node.is_parent());
            if !node.is_parent() {
                node.duration = estimates.duration(&node.spec);
            }
        }
        let critical_path = longest_chain(&nodes);
        critical_path.iter().for_each(|&at| nodes[at].is_critical = true);
        Self { nodes, critical_path }
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    fn critical_time(&self) -> Duration {
        let durations = self.critical_path.iter().map(|&at| self.nodes[at].duration);
        durations.fold(Duration::ZERO, Duration::saturating_add)
    }

    fn keys(&self, places: &[usize]) -> Vec<TaskKey> {
        places.iter().map(|&at| self.nodes[at].spec.key.clone()).collect()
    }

    /// At most `limit` of the `total` tasks: those that run or need a person, those next in line, and the latest.
    /// Those `wanted` come on top of that.
    pub async fn of_current(
        store: &Store,
        total: usize,
        limit: u32,
        wanted: Vec<Task>,
    ) -> Result<Self> {
        let with = |status: Status| Filter { statuses: vec![status], ..Filter::default() };
        let current = [
            (with(Status::Running), limit / 3),
            (Filter { needs_a_person: true, ..Filter::default() }, limit / 6),
            (with(Status::Pending), limit / 6),
            (with(Status::Blocked), limit / 3),
        ];
        let mut tasks = BTreeMap::new();
        for (filter, most) in current.into_iter().filter(|_| total > limit as usize) {
            let found = store.tasks(&Filter { limit: Some(most), ..filter }).await?;
            tasks.extend(found.into_iter().map(|task| (task.position, task)));
        }
        let latest = Filter {
            newest_first: true,
            limit: Some(limit.saturating_sub(tasks.len() as u32)),
            ..Filter::default()
        };
        let (latest, precedents) = tokio::try_join!(store.tasks(&latest), store.precedents())?;
        tasks.extend(latest.into_iter().chain(wanted).map(|task| (task.position, task)));
        let nodes = tasks.into_values().map(|task| Node::of(task.into())).collect();
        Ok(Self::new(nodes, &Estimates::of(&precedents)))
    }
}

fn link(nodes: &mut [Node]) {
    let places: HashMap<_, _> = nodes.iter().map(|node| node.spec.key.clone()).zip(0..).collect();
    let find = |key: &TaskKey| places.get(key).copied();
    for node in &mut *nodes {
        node.dependencies = node.spec.dependencies.iter().filter_map(find).collect();
        node.parent = node.spec.options.parent.as_ref().and_then(find);
        node.subtasks.clear();
    }
    for at in 0..nodes.len() {
        if let Some(parent) = nodes[at].parent {
            nodes[parent].subtasks.push(at);
        }
    }
}

/// The `written` tasks with their families, and what they wait for as far back as a finished task.
fn around(mut nodes: Vec<Node>, written: &[TaskSpec]) -> Vec<Node> {
    link(&mut nodes);
    let keys: HashSet<_> = written.iter().map(|task| &task.key).collect();
    let once: HashSet<_> = written.iter().flat_map(|task| &task.options.idempotency_key).collect();
    let is_written = |Node { spec, .. }: &Node| {
        keys.contains(&spec.key)
            || spec.options.idempotency_key.iter().any(|key| once.contains(key))
    };
    let mut wanted: Vec<_> = (0..nodes.len()).filter(|&at| is_written(&nodes[at])).collect();
    let mut is_shown = vec![false; nodes.len()];
    while let Some(at) = wanted.pop() {
        let node = &nodes[at];
        if !std::mem::replace(&mut is_shown[at], true) && (is_written(node) || !node.is_done()) {
            wanted.extend(node.waits_for().chain(node.parent));
        }
    }
    nodes.into_iter().zip(is_shown).filter_map(|(node, shown)| shown.then_some(node)).collect()
}

fn longest_chain(nodes: &[Node]) -> Vec<usize> {
    let is_open = |at: &usize| !nodes[*at].is_done();
    let open_needs = |node: &Node| match node.is_done() {
        true => Vec::new(),
        false => node.waits_for().filter(is_open).collect(),
    };
    let needs: Vec<_> = nodes.iter().map(open_needs).collect();
    let own = nodes.iter().map(|node| Rank { priority: node.spec.priority, chain: Duration::ZERO });
    let durations: Vec<_> = nodes.iter().map(|node| node.duration).collect();
    let ranked = ranks(own.collect(), &durations, &needs);

    let mut dependents = vec![Vec::new(); nodes.len()];
    for (at, needs) in needs.iter().enumerate() {
        needs.iter().for_each(|&needed| dependents[needed].push(at));
    }
    let mut next: Vec<_> =
        (0..nodes.len()).filter(is_open).filter(|&at| needs[at].is_empty()).collect();
    let mut path = Vec::new();
    // Each list of dependents is taken once, so even a cycle ends.
    while let Some(&at) = next.iter().max_by_key(|&&at| (ranked[at].chain, Reverse(at))) {
        path.push(at);
        next = std::mem::take(&mut dependents[at]);
    }
    while path.pop_if(|at| nodes[*at].is_parent()).is_some() {}
    path
}
