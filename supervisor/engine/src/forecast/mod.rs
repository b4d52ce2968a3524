//! When the project's open tasks would start, by the scheduler's own rules.

mod prospect;

use std::collections::HashMap;
use std::time::Duration;

use chrono::{DateTime, Utc};
pub use prospect::Prospect;
use sentra_input::config::Config;
use sentra_input::tasks::TaskFile;
use sentra_os::runtime::boxed;
use sentra_shared::error::Result;
use sentra_shared::estimate::Estimates;
use sentra_shared::forecast::{Job, starts};
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_shared::rank::{Rank, ranks, score};
use sentra_shared::state::Status;
use sentra_shared::task::TaskSpec;
use sentra_store::{Filter, Store, Task};
use strum::VariantArray;

pub struct Forecast {
    pub now: DateTime<Utc>,
    /// Those that would start, in that order. Parents are left out.
    pub planned: Vec<Planned>,
    /// Those that wait for a person, or behind one that does.
    pub stuck: Vec<Entry>,
    /// How many completed tasks the estimates come from.
    pub precedents: usize,
    estimates: Estimates,
}

pub struct Entry {
    pub spec: TaskSpec,
    /// `None` for one that is not imported yet.
    pub stored: Option<Task>,
}

pub struct Planned {
    pub entry: Entry,
    pub score: u64,
    pub wait: Duration,
    /// What is left of it.
    pub duration: Duration,
    pub cost: Option<Usd>,
}

impl From<Task> for Entry {
    fn from(task: Task) -> Self {
        Self { spec: task.spec(), stored: Some(task) }
    }
}

impl Entry {
    pub fn status(&self) -> Status {
        let stored = self.stored.as_ref().map(|task| task.status);
        let written = self.spec.status.filter(|status| stored.is_none() || status.is_final());
        stored.filter(|status| status.is_done()).or(written).or(stored).unwrap_or(Status::Pending)
    }

    fn waits_for_a_person(&self) -> bool {
        matches!(self.status(), Status::OnHold | Status::Cancelled)
            || self.stored.as_ref().is_some_and(Task::has_ended)
    }
}

impl Forecast {
    /// As it would be once `file` is imported, for the `named` tasks or for all.
    #[boxed]
    pub async fn of(
        store: &Store,
        config: &Config,
        file: Option<&TaskFile>,
        named: &[TaskKey],
        slots: u32,
    ) -> Result<Self> {
        let entries = match file {
            Some(_) => all_tasks(store, file).await?,
            None => {
                let statuses =
                    Status::VARIANTS.iter().copied().filter(|status| !status.is_done()).collect();
                store
                    .tasks(&Filter { statuses, ..Filter::default() })
                    .await?
                    .into_iter()
                    .map(Entry::from)
                    .collect()
            }
        };
        let (entries, dependencies, is_parent) = open_graph(entries, named);
        let (precedents, now) = (store.precedents().await?, store.scheduling_time().await?);
        let estimates = Estimates::of(&precedents);
        let began: HashMap<_, _> = store
            .running()
            .await?
            .into_iter()
            .map(|each| (each.task.key, each.attempt.started_at))
            .collect();
        let until = |moment: DateTime<Utc>| (moment - now).to_std().unwrap_or_default();
        let since = |moment: DateTime<Utc>| (now - moment).to_std().unwrap_or_default();

        let expected = |(entry, &is_parent): (&Entry, &bool)| {
            if is_parent { Duration::ZERO } else { estimates.duration(&entry.spec) }
        };
        let durations: Vec<_> = entries.iter().zip(&is_parent).map(expected).collect();
        let own = entries
            .iter()
            .map(|entry| Rank { priority: entry.spec.priority, chain: Duration::ZERO });
        let ranked = ranks(own.collect(), &durations, &dependencies);
        let mut holds = Holds::default();
        let mut jobs = Vec::new();
        for (at, (entry, mut dependencies)) in entries.iter().zip(dependencies).enumerate() {
            let (options, stored) = (&entry.spec.options, entry.stored.as_ref());
            let ready_at =
                stored.filter(|task| task.status == Status::Pending).map(|task| task.ready_at);
            let points = score(
                ranked[at].priority,
                options.deadline.map(until),
                ready_at.map(since).unwrap_or_default(),
            );
            let began = began.get(&entry.spec.key).copied();
            // It waits for itself, and so never starts.
            dependencies.extend(entry.waits_for_a_person().then_some(at));
            jobs.push(Job {
                rank: (points, ranked[at].chain),
                duration: durations[at].saturating_sub(began.map(since).unwrap_or_default()),
                not_before: stored
                    .map_or(options.scheduled_for, |task| task.not_before)
                    .map(until)
                    .unwrap_or_default(),
                is_running: began.is_some(),
                takes_no_slot: is_parent[at],
                dependencies,
                holds: if is_parent[at] { Vec::new() } else { holds.of(config, &entry.spec) },
            });
        }

        let mut entries: Vec<_> = entries
            .into_iter()
            .zip(is_parent)
            .map(|(entry, is_parent)| (!is_parent).then_some(entry))
            .collect();
        let plan = |(at, wait): (usize, Duration)| {
            let entry = entries[at].take()?;
            Some(Planned {
                cost: estimates.cost(&entry.spec),
                entry,
                score: jobs[at].rank.0,
                wait,
                duration: jobs[at].duration,
            })
        };
        let planned =
            starts(&jobs, slots as usize, &holds.capacities).into_iter().filter_map(plan).collect();
        Ok(Self {
            now,
            planned,
            stuck: entries.into_iter().flatten().collect(),
            precedents: precedents.len(),
            estimates,
        })
    }

    /// `None` for a time too far off to name.
    pub fn after(&self, time: Duration) -> Option<DateTime<Utc>> {
        self.now.checked_add_signed(chrono::TimeDelta::from_std(time).ok()?)
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Hold {
    Queue(String),
    Lock(String),
    /// That of the machine to which the task is pinned.
    Checkout(Option<String>),
}

/// Gives each queue and lock a place in one list of capacities.
#[derive(Default)]
struct Holds {
    places: HashMap<Hold, usize>,
    capacities: Vec<usize>,
}

impl Holds {
    fn of(&mut self, config: &Config, task: &TaskSpec) -> Vec<usize> {
        let queue = task.options.queue.as_ref().and_then(|name| {
            Some((Hold::Queue(name.clone()), config.scheduling.queue(name)?.capacity? as usize))
        });
        let locks = task.options.locks.iter().map(|name| (Hold::Lock(name.clone()), 1));
        let checkout =
            task.options.in_checkout().then(|| (Hold::Checkout(task.options.machine.clone()), 1));
        let place = |(hold, capacity)| {
            *self.places.entry(hold).or_insert_with(|| {
                self.capacities.push(capacity);
                self.capacities.len() - 1
            })
        };
        queue.into_iter().chain(locks).chain(checkout).map(place).collect()
    }
}

/// The stored tasks, as they would be once `file` is imported.
pub async fn all_tasks(store: &Store, file: Option<&TaskFile>) -> Result<Vec<Entry>> {
    let stored = store.tasks(&Filter::default()).await?;
    let mut entries: Vec<_> = stored.into_iter().map(Entry::from).collect();
    let Some(file) = file else { return Ok(entries) };
    let places: HashMap<_, _> =
        entries.iter().enumerate().map(|(at, entry)| (entry.spec.key.clone(), at)).collect();
    for spec in file.check_graph(&store.graph().await?)?.tasks.into_owned() {
        match places.get(&spec.key).map(|&at| &mut entries[at]) {
            None => entries.push(Entry { spec, stored: None }),
            Some(entry) if entry.stored.iter().all(|task| task.started_at.is_none()) => {
                entry.spec = spec
            }
            Some(_) => {}
        }
    }
    Ok(entries)
}

/// What is still to be done for the `named` tasks, what each of those waits for, and which are parents.
fn open_graph(entries: Vec<Entry>, named: &[TaskKey]) -> (Vec<Entry>, Vec<Vec<usize>>, Vec<bool>) {
    let places: HashMap<_, _> =
        entries.iter().enumerate().map(|(at, entry)| (&entry.spec.key, at)).collect();
    let find = |keys: &[TaskKey]| {
        keys.iter().filter_map(|key| places.get(key).copied()).collect::<Vec<_>>()
    };
    let mut needs: Vec<_> = entries.iter().map(|entry| find(&entry.spec.dependencies)).collect();
    let has_subtasks =
        |entry: &Entry| entry.stored.as_ref().is_some_and(|task| task.progress.is_some());
    let mut is_parent: Vec<_> = entries.iter().map(has_subtasks).collect();
    for (at, entry) in entries.iter().enumerate() {
        for parent in find(entry.spec.options.parent.as_slice()) {
            needs[parent].push(at);
            is_parent[parent] = true;
        }
    }
    let mut wanted = if named.is_empty() { (0..entries.len()).collect() } else { find(named) };
    let mut is_open = vec![false; entries.len()];
    while let Some(at) = wanted.pop() {
        if !entries[at].status().is_done() && !std::mem::replace(&mut is_open[at], true) {
            wanted.extend(&needs[at]);
        }
    }
    let open: Vec<_> = (0..entries.len()).filter(|&at| is_open[at]).collect();
    let renumbered = |&at: &usize| {
        needs[at].iter().filter_map(|needed| open.binary_search(needed).ok()).collect()
    };
    let (needs, is_parent) =
        (open.iter().map(renumbered).collect(), open.iter().map(|&at| is_parent[at]).collect());
    let entries =
        entries.into_iter().zip(is_open).filter_map(|(entry, is_open)| is_open.then_some(entry));
    (entries.collect(), needs, is_parent)
}
