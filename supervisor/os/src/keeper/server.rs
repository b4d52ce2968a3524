//! The keeper process: one thread, one loop.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use sentra_shared::error::{Context, Error, Result};

use super::channel::Channel;
use super::journal::Journal;
use super::launch::{Launched, launch};
use super::record::{Record, RecordFile};
use super::shutdown::{Shutdown, ShutdownState};
use super::signals::Signals;
use super::tree::{Census, Member, Root, Tree};
use super::wire::{Hello, JobId, Refusal, Report, Request, Welcome};
use super::{Exit, JobSpec, Usage, recovery};
use crate::sys::clock::BootTime;
use crate::sys::process::{self, Pid};
use crate::sys::reaper::{self, Reaped};

/// The timeout of `poll` stands still while the machine sleeps, and the deadline does not.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// Samples measure memory and, without a subreaper, learn of processes before their parents exit.
/// The pause between two is a multiple of what one costs, within these bounds.
const SAMPLE_PAUSE_FACTOR: u32 = 500;
const SHORTEST_SAMPLE_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_SAMPLE_PAUSE: Duration = Duration::from_secs(5);

/// So that a stream of exiting orphans cannot keep the loop from its other duties.
const REAPS_PER_TURN: usize = 1024;

/// The whole life of a keeper. Call it before any thread starts or any file is opened.
#[allow(clippy::print_stderr, reason = "it is a program's `main`")]
pub fn serve() -> ExitCode {
    let detached = reaper::detach(c"sentra-keeper").context("the keeper cannot detach itself");
    let Ok((mut channel, hello)) = Channel::accept::<Hello>() else {
        eprintln!("Sentra uses this argument internally. Run `sentra --help` for the commands.");
        return ExitCode::from(2);
    };
    match detached.and_then(|()| prepare(&hello)) {
        Ok((signals, file, record)) => {
            channel.send(&Welcome::Ok(record.clone()));
            Server::new(channel, signals, record, &file, hello.supervisor).run(file)
        }
        Err(error) => {
            channel.send(&Welcome::Err(error.to_string()));
            channel.close();
            ExitCode::FAILURE
        }
    }
}

fn prepare(Hello { folder, settings, .. }: &Hello) -> Result<(Signals, RecordFile, Record)> {
    let signals = Signals::catch().context("the keeper cannot catch signals")?;
    let file = RecordFile::create(folder)?;
    if !file.try_lock()? {
        return Err(Error::failed(format!("another keeper is at work in {}", folder.display())));
    }
    recovery::end_leftovers(&file)?;
    let me = settings.tracking.identify(process::own_pid());
    let record = Record::new(
        me.ok_or_else(|| Error::failed("the keeper cannot list processes"))?,
        *settings,
        &file,
    );
    file.write(&record)?;
    Ok((signals, file, record))
}

struct Kept {
    launched: Launched,
    running: bool,
    goes_first: bool,
    /// The supervisor waits for the journal to grow past this.
    watched: Option<u64>,
    has_reported_gap: bool,
    shutdown: Option<Shutdown>,
}

impl Kept {
    fn drain(&mut self, id: JobId, channel: &mut Channel) {
        self.launched.drain();
        let output = &mut self.launched.output;
        for part in output.take_unstored() {
            channel.send(&Report::Unstored(id, part));
        }
        if output.has_gap() && !std::mem::replace(&mut self.has_reported_gap, true) {
            channel.send(&Report::Gap(id));
        }
    }

    fn exited(&mut self, id: JobId, exit: Exit, channel: &mut Channel) {
        self.running = false;
        self.launched.drain();
        self.launched.write_ends();
        self.drain(id, channel);
        channel.send(&Report::Exited(id, exit, self.launched.output.length()));
    }
}

struct Server {
    channel: Channel,
    signals: Signals,
    record: Record,
    /// The file that jobs inherit, if they do.
    badge: Option<PathBuf>,
    supervisor: Pid,
    root: Root,
    tree: Tree,
    /// Jobs stay here until they have been ended.
    jobs: BTreeMap<JobId, Kept>,
    deadline: Option<BootTime>,
    finishing: Option<Shutdown>,
    /// Nobody asked for this finish, so how a job exits says nothing about its work.
    lost: bool,
    next_sample: Instant,
    peak_memory_bytes: u64,
}

impl Server {
    fn new(
        channel: Channel,
        signals: Signals,
        record: Record,
        file: &RecordFile,
        supervisor: Pid,
    ) -> Self {
        let root = if reaper::adopt_orphans(record.settings.tracking) {
            Root::Adopting
        } else {
            Root::Watching
        };
        Self {
            channel,
            signals,
            tree: Tree::new(record.clone(), root),
            badge: record.badge.map(|_| file.path().into()),
            record,
            supervisor,
            root,
            jobs: BTreeMap::new(),
            deadline: None,
            finishing: None,
            lost: false,
            next_sample: Instant::now() + SHORTEST_SAMPLE_PAUSE,
            peak_memory_bytes: 0,
        }
    }

    fn run(mut self, file: RecordFile) -> ExitCode {
        let outcome = loop {
            self.signals.acknowledge();
            while let Some(request) = self.channel.receive() {
                self.obey(request);
            }
            self.finish_if_abandoned();
            let childless = self.reap();
            self.copy_output();
            self.channel.flush();
            match self.patrol(childless) {
                ShutdownState::Pending => self.wait(),
                outcome => break outcome,
            }
        };
        self.jobs.values_mut().for_each(|job| job.launched.drain());
        if outcome == ShutdownState::Gone {
            // Left in place, the record costs the next recovery only a scan.
            let _ = file.clear();
        }
        self.report_usage();
        self.channel.send(&Report::Finished);
        self.channel.close();
        if outcome == ShutdownState::Gone { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }

    fn obey(&mut self, request: Request) {
        match request {
            Request::Spawn(id, spec) => {
                let outcome = self.spawn(id, &spec);
                self.channel.send(&Report::Spawned(id, outcome));
            }
            Request::Watch(id, seen) => {
                self.jobs.entry(id).and_modify(|job| job.watched = Some(seen));
            }
            Request::End(id) => {
                let shutdown = self.new_shutdown();
                if let Some(job) = self.jobs.get_mut(&id) {
                    job.shutdown.get_or_insert(shutdown);
                }
            }
            Request::KeepUntil(deadline) => self.deadline = Some(deadline),
            Request::Finish => {
                self.finish();
            }
            Request::Hurry => self.finish().hurry(),
        }
    }

    fn spawn(&mut self, id: JobId, spec: &JobSpec) -> Result<(), Refusal> {
        self.finish_if_abandoned();
        if self.finishing.is_some() {
            return Err(Refusal::ShuttingDown);
        }
        let launched = launch(id, spec, &self.record.marker, self.badge.as_deref())
            .map_err(|error| Refusal::Failed(error.to_string()))?;
        self.tree.add_job(id, launched.main);
        self.jobs.insert(
            id,
            Kept {
                launched,
                running: true,
                goes_first: spec.goes_first,
                watched: None,
                has_reported_gap: false,
                shutdown: None,
            },
        );
        Ok(())
    }

    fn finish(&mut self) -> &mut Shutdown {
        let shutdown = self.new_shutdown();
        self.finishing.get_or_insert(shutdown)
    }

    fn new_shutdown(&self) -> Shutdown {
        let first = self.jobs.values().filter(|job| job.running && job.goes_first);
        Shutdown::begin(
            self.record.settings,
            self.root,
            first.map(|job| job.launched.main).collect(),
        )
    }

    fn finish_if_abandoned(&mut self) {
        // The socket stays open after the supervisor's death if one of its other children got a copy.
        let orphaned = !self.channel.is_open() || process::parent_pid() != self.supervisor;
        let overdue = self.deadline.is_some_and(|deadline| deadline.remaining().is_zero());
        if self.finishing.is_none() && (orphaned || overdue || self.signals.stop_requested()) {
            self.lost = true;
            self.finish();
        }
    }

    /// True if no child is left.
    fn reap(&mut self) -> bool {
        for _ in 0..REAPS_PER_TURN {
            let (pid, status) = match reaper::reap() {
                Reaped::Child(pid, status) => (pid, status),
                Reaped::AllRunning => return false,
                Reaped::NoChildren => return true,
            };
            if let Some((&id, job)) =
                self.jobs.iter_mut().find(|(_, job)| job.running && job.launched.main == pid)
            {
                let exit = status.code().map(Exit::Code).or(status.signal().map(Exit::Signal));
                job.exited(
                    id,
                    exit.filter(|_| !self.lost).unwrap_or(Exit::Lost),
                    &mut self.channel,
                );
                self.report_usage();
            }
        }
        false
    }

    fn copy_output(&mut self) {
        for (&id, job) in &mut self.jobs {
            job.drain(id, &mut self.channel);
            let length = job.launched.output.length();
            if job.running && job.watched.take_if(|seen| length > *seen).is_some() {
                self.channel.send(&Report::Grew(id, length));
            }
        }
    }

    /// Sent after each job too, so that little is lost with a killed keeper.
    fn report_usage(&mut self) {
        let (cpu, largest) = reaper::reaped_usage();
        self.channel.send(&Report::Used(Usage {
            cpu,
            peak_memory_bytes: largest.max(self.peak_memory_bytes),
        }));
    }

    fn next_patrol(&self) -> Instant {
        match &self.finishing {
            Some(finishing) => finishing.next_round(),
            None => {
                let shutdowns = self.jobs.values().filter_map(|job| job.shutdown.as_ref());
                shutdowns.map(Shutdown::next_round).fold(self.next_sample, Instant::min)
            }
        }
    }

    /// Counts the processes if that is due, and takes each ending a round further. The outcome is the finish's.
    fn patrol(&mut self, childless: bool) -> ShutdownState {
        let began = Instant::now();
        // Every descendant of a subreaper hangs from one of its children, so no child means no scan.
        let census = if childless && self.root == Root::Adopting {
            Census::NOBODY
        } else if began >= self.next_patrol() {
            self.tree.census()
        } else {
            return ShutdownState::Pending;
        };
        let pause = (began.elapsed() * SAMPLE_PAUSE_FACTOR)
            .clamp(SHORTEST_SAMPLE_PAUSE, LONGEST_SAMPLE_PAUSE);
        self.next_sample = Instant::now() + pause;
        let memory = census.members.iter().map(|member| member.process.memory_bytes).sum();
        self.peak_memory_bytes = self.peak_memory_bytes.max(memory);

        let Some(finishing) = &mut self.finishing else {
            self.end_jobs(&census);
            return ShutdownState::Pending;
        };
        // A child is proof of life, whatever a scan may have missed.
        finishing.round(&census.members, census.needed.filter(|_| childless))
    }

    fn end_jobs(&mut self, census: &Census) {
        let kept: Vec<JobId> = self.jobs.keys().copied().collect();
        let has_members = |id| census.members.iter().any(|member| member.job == Some(id));
        let some_job_goes_on = self
            .jobs
            .iter()
            .any(|(&id, job)| job.shutdown.is_none() && (job.running || has_members(id)));
        self.jobs.retain(|&id, job| {
            let Some(shutdown) = &mut job.shutdown else { return true };
            // An orphan of no known job is spared as long as it could belong to a job that goes on.
            let belongs = |member: &&Member| {
                member
                    .job
                    .filter(|job| kept.contains(job))
                    .map_or(!some_job_goes_on, |job| job == id)
            };
            let members: Vec<Member> = census.members.iter().filter(belongs).copied().collect();
            if shutdown.round(&members, census.needed.filter(|_| !job.running))
                == ShutdownState::Pending
            {
                return true;
            }
            job.launched.drain();
            if job.running {
                job.exited(id, Exit::Lost, &mut self.channel);
            }
            self.channel.send(&Report::Ended(id));
            false
        });
    }

    fn wait(&mut self) {
        self.channel.flush();
        let pipes =
            self.jobs.values().flat_map(|job| job.launched.journals()).filter_map(Journal::pipe);
        let mut interests: Vec<PollFd> =
            pipes.map(|pipe| PollFd::new(pipe, PollFlags::POLLIN)).collect();
        interests.push(self.signals.interest());
        interests.extend(self.channel.interest());
        let mut wait =
            self.next_patrol().saturating_duration_since(Instant::now()).min(LONGEST_WAIT);
        if let Some(deadline) = self.deadline.filter(|_| self.finishing.is_none()) {
            wait = wait.min(deadline.remaining());
        }
        let millis = wait.as_micros().div_ceil(1000) as u16;
        // Whatever ended the wait, the next turn looks at everything.
        let _ = poll(&mut interests, PollTimeout::from(millis));
    }
}
