//! A forecast that is quick at any size: played through for a usual project, and rough for a huge one.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use sentra_input::config::Config;
use sentra_os::runtime::boxed;
use sentra_shared::error::Result;
use sentra_shared::estimate::Estimates;
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_shared::state::Status;
use sentra_store::{Filter, Store, Task};

use super::Forecast;

const MOST_PLAYED: usize = 1000;
const SAMPLE: u32 = 100;

pub struct Prospect {
    pub estimates: Estimates,
    now: DateTime<Utc>,
    basis: Basis,
    /// Until a task may start. `None` while that is up to a person.
    delay: Option<Duration>,
}

enum Basis {
    /// Each task's wait and duration.
    Played(HashMap<TaskKey, (Duration, Duration)>),
    Rough {
        between_starts: Duration,
        until_done: Duration,
    },
}

impl Prospect {
    #[boxed]
    pub async fn of(
        store: &Store,
        config: &Config,
        counts: &BTreeMap<Status, usize>,
    ) -> Result<Self> {
        let sum = |wanted: fn(Status) -> bool| {
            counts
                .iter()
                .filter(|(status, _)| wanted(**status))
                .map(|(_, count)| count)
                .sum::<usize>()
        };
        let dispatch = store.dispatch().await?;
        let is_stopped = dispatch.paused
            || dispatch.hold.as_ref().is_some_and(|hold| hold.needs_person)
            || store.standing().await?.reached(Usd::ZERO).is_some();
        let resumes = dispatch.breaker_until.max(dispatch.hold.map(|hold| hold.until));
        let delay = (!is_stopped).then(|| {
            resumes.and_then(|then| (then - dispatch.now).to_std().ok()).unwrap_or_default()
        });
        // A run may have been given more slots than the config has.
        let slots = config.max_parallel.max(sum(|status| status == Status::Running) as u32);
        if sum(|status| !status.is_done()) <= MOST_PLAYED {
            let Forecast { now, planned, estimates, .. } =
                Forecast::of(store, config, None, &[], slots).await?;
            let times =
                planned.into_iter().map(|each| (each.entry.spec.key, (each.wait, each.duration)));
            return Ok(Self { estimates, now, delay, basis: Basis::Played(times.collect()) });
        }
        let mut sample = Vec::new();
        for status in [Status::Running, Status::Pending] {
            sample.extend(
                store
                    .tasks(&Filter {
                        statuses: vec![status],
                        limit: Some(SAMPLE),
                        ..Filter::default()
                    })
                    .await?,
            );
        }
        let estimates = Estimates::of(&store.precedents().await?);
        let total: f64 =
            sample.iter().map(|task| estimates.duration(&task.spec()).as_secs_f64()).sum();
        let between_starts = total / sample.len().max(1) as f64 / f64::from(slots);
        let work = between_starts
            * sum(|status| matches!(status, Status::Pending | Status::Blocked | Status::Running))
                as f64;
        let until_done = sample.iter().filter_map(|task| task.chain_seconds).fold(work, f64::max);
        let [between_starts, until_done] = [between_starts, until_done]
            .map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
        Ok(Self {
            estimates,
            delay,
            now: store.scheduling_time().await?,
            basis: Basis::Rough { between_starts, until_done },
        })
    }

    pub fn is_rough(&self) -> bool {
        matches!(self.basis, Basis::Rough { .. })
    }

    /// When all is done that can be without a person. `None` if that is nothing.
    pub fn finish(&self) -> Option<DateTime<Utc>> {
        self.after(match &self.basis {
            Basis::Played(times) => {
                times.values().map(|&(wait, duration)| wait.saturating_add(duration)).max()?
            }
            Basis::Rough { until_done, .. } => Some(*until_done).filter(|time| !time.is_zero())?,
        })
    }

    /// The task's wait and its end. `None` if it has ended, or waits for a person.
    #[boxed]
    pub async fn of_task(
        &self,
        store: &Store,
        task: &Task,
    ) -> Result<Option<(Duration, DateTime<Utc>)>> {
        if let Some(name) = &task.options.machine
            && !name.eq_ignore_ascii_case("all")
            && name != store.machine()
            && store.machines().await?.iter().all(|known| known.name != *name)
        {
            return Ok(None);
        }
        let times = match (&self.basis, task.status) {
            (Basis::Played(times), _) => times.get(&task.key).copied(),
            (Basis::Rough { between_starts, until_done }, status) => {
                let wait = match status {
                    Status::Running => Some(Duration::ZERO),
                    Status::Pending => Some(between_starts.saturating_mul(
                        store.ready_ahead_of(&task.key).await?.try_into().unwrap_or(u32::MAX),
                    )),
                    Status::Scheduled => {
                        task.not_before.map(|start| (start - self.now).to_std().unwrap_or_default())
                    }
                    Status::Blocked if !task.needs_a_person() => Some(*until_done),
                    _ => None,
                };
                wait.map(|wait| (wait, self.estimates.duration(&task.spec())))
            }
        };
        Ok(times.and_then(|(wait, duration)| {
            Some((wait.saturating_add(self.delay?), self.after(wait.saturating_add(duration))?))
        }))
    }

    fn after(&self, time: Duration) -> Option<DateTime<Utc>> {
        self.now
            .checked_add_signed(TimeDelta::from_std(time.saturating_add(self.delay?)).ok()?)
            .filter(|then| chrono::Datelike::year(then) < 10_000)
    }
}
