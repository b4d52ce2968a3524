//! The supervisor's task for one keeper. It carries messages both ways, and stands in for a keeper that dies.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::signal::Signal::SIGCONT;
use tokio::io::{AsyncWriteExt, BufReader, Lines};
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::process::Child;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};

use super::record::Record;
use super::tree::Root;
use super::wire::{self, JobId, Report, Request, Unstored};
use super::{Exit, JobSpec, Usage, recovery};
use crate::log::OrLog;

pub type Reports = Lines<BufReader<OwnedReadHalf>>;

#[derive(Default)]
pub struct Progress {
    pub length: u64,
    pub exit: Option<Exit>,
    pub keeper_gone: bool,
    pub unstored: Vec<Unstored>,
    pub has_gap: bool,
}

/// The keeper's answer to a spawn.
type Spawned = Result<watch::Receiver<Progress>, wire::Refusal>;

struct Order {
    request: Request,
    answer: Option<oneshot::Sender<Spawned>>,
}

#[derive(Clone)]
pub struct Link {
    orders: mpsc::UnboundedSender<Order>,
    /// Not an order, because it must also reach a sweep.
    hurried: Arc<AtomicBool>,
    usage: watch::Receiver<Usage>,
}

impl Link {
    pub fn open(
        control: &Handle,
        keeper: Child,
        record: Record,
        reports: Reports,
        socket: OwnedWriteHalf,
    ) -> Self {
        let (orders, inbox) = mpsc::unbounded_channel();
        let (used, usage) = watch::channel(Usage::default());
        let hurried = Arc::default();
        let (outbox, starting, jobs) = Default::default();
        let task = Task { keeper, record, used, outbox, starting, jobs, give_up: None };
        control.spawn(task.run(inbox, reports, socket, Arc::clone(&hurried)));
        Self { orders, hurried, usage }
    }

    /// Does nothing once the keeper is gone.
    pub fn send(&self, request: Request) {
        if matches!(request, Request::Hurry) {
            self.hurried.store(true, Ordering::Relaxed);
        }
        let _ = self.orders.send(Order { request, answer: None });
    }

    /// `None` if the keeper is gone.
    pub async fn spawn(&self, id: JobId, spec: JobSpec) -> Option<Spawned> {
        let (answer, answered) = oneshot::channel();
        self.orders.send(Order { request: Request::Spawn(id, spec), answer: Some(answer) }).ok()?;
        answered.await.ok()
    }

    /// Waits until the keeper is reaped and its processes are gone.
    pub async fn closed(&self) -> Usage {
        let mut usage = self.usage.clone();
        while usage.changed().await.is_ok() {}
        *usage.borrow()
    }
}

struct Task {
    keeper: Child,
    record: Record,
    used: watch::Sender<Usage>,
    outbox: Vec<u8>,
    starting: HashMap<JobId, oneshot::Sender<Spawned>>,
    jobs: HashMap<JobId, watch::Sender<Progress>>,
    /// When a keeper that was told to finish counts as stuck.
    give_up: Option<Instant>,
}

impl Task {
    async fn run(
        mut self,
        mut orders: mpsc::UnboundedReceiver<Order>,
        mut reports: Reports,
        mut socket: OwnedWriteHalf,
        hurried: Arc<AtomicBool>,
    ) {
        let finished = loop {
            tokio::select! {
                // Reports come first, so that those of a keeper that finished long ago beat the timeout.
                biased;
                line = reports.next_line() => match line.or_log("hear a keeper").flatten().and_then(|line| serde_json::from_str(&line).or_log("understand a keeper")) {
                    Some(Report::Finished) => break true,
                    Some(report) => self.note(report),
                    None => break false,
                },
                written = socket.write(&self.outbox), if !self.outbox.is_empty() => {
                    // After a failure there may still be reports to read.
                    self.outbox = self.outbox.split_off(written.unwrap_or(self.outbox.len()));
                }
                Some(order) = orders.recv() => self.forward(order),
                () = sleep_until(self.give_up.unwrap_or_else(Instant::now)), if self.give_up.is_some() => break false,
            }
        };
        drop(orders);
        self.starting.clear();
        if !finished {
            let _ = self.keeper.start_kill();
            self.jobs
                .values()
                .for_each(|job| job.send_modify(|progress| progress.keeper_gone = true));
            // The record stays on disk, so `reclaim` will name whatever survives this.
            let record = self.record.clone();
            tokio::task::spawn_blocking(move || {
                recovery::sweep(record, Root::Unreaped, &hurried).or_log("end a dead keeper's jobs")
            })
            .await
            .or_log("wait for a dead keeper's jobs");
        }
        self.keeper.wait().await.or_log("wait for a keeper");
    }

    fn forward(&mut self, Order { request, answer }: Order) {
        match &request {
            Request::Spawn(id, _) => self.starting.extend(answer.map(|answer| (*id, answer))),
            Request::Finish | Request::Hurry if self.give_up.is_none() => {
                // A stopped keeper would never read the request.
                self.record.settings.tracking.signal(self.record.keeper, &[SIGCONT]);
                self.give_up = Some(Instant::now() + recovery::time_limit(self.record.settings));
            }
            _ => {}
        }
        wire::encode(&request, &mut self.outbox);
    }

    fn note(&mut self, report: Report) {
        match report {
            Report::Spawned(id, outcome) => {
                let outcome = outcome.map(|()| self.jobs.entry(id).or_default().subscribe());
                if self.starting.remove(&id).is_some_and(|answer| answer.send(outcome).is_err()) {
                    // The caller stopped waiting, so nobody knows of this job.
                    wire::encode(&Request::End(id), &mut self.outbox);
                }
            }
            Report::Grew(id, length) => self.update(id, |job| job.length = length),
            Report::Unstored(id, part) => self.update(id, |job| {
                // What a descendant prints after the exit is not delivered.
                if job.exit.is_none() {
                    job.length = part.at;
                    job.unstored.push(part);
                }
            }),
            Report::Gap(id) => self.update(id, |job| job.has_gap = true),
            Report::Exited(id, exit, length) => {
                self.update(id, |job| (job.length, job.exit) = (length, Some(exit)))
            }
            Report::Ended(id) => drop(self.jobs.remove(&id)),
            Report::Used(usage) => self.used.send_modify(|used| *used = usage),
            Report::Finished => {}
        }
    }

    fn update(&self, id: JobId, change: impl FnOnce(&mut Progress)) {
        if let Some(job) = self.jobs.get(&id) {
            job.send_modify(change);
        }
    }
}
