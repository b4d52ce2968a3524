//! A task's steps, one after another in one worktree. Each prompt has a conversation of its own, so
//! none is ever resumed from another attempt's record, whose totals would be stale.

use std::time::Duration;

use super::{Machine, Purpose, State, Step, StepEntry, Work};
use crate::fault::Fault;
use crate::id::ObjectId;
use crate::pipeline::{Action, StepRecord, StepStatus};
use crate::state::Phase;
use crate::text::head;

/// What the prompts said shares this much of the summary.
const LONGEST_SUMMARY: usize = 48_000;

#[derive(Debug)]
pub(super) struct RunningStep {
    place: usize,
    entry: StepEntry,
    /// When its work began, unless that is over or still to come.
    working_since: Option<Duration>,
    /// What it said, or why it failed.
    said: String,
}

impl Machine {
    /// `None` once no step is left. Work that was finished once, and came back, has none.
    pub(super) fn next_pipeline_step(&mut self, state: &mut State) -> Option<Step> {
        state.pipeline.as_ref().filter(|progress| !progress.is_done)?;
        for (place, planned) in self.rules.steps.iter().enumerate() {
            let entry = match state.records().get(place) {
                Some(record) if record.is_behind() => continue,
                _ if planned.is_skipped => {
                    self.record(state, place, StepStatus::Skipped);
                    continue;
                }
                None => StepEntry::First,
                Some(_) if planned.step.is_prompt() => StepEntry::Continued,
                Some(_) => StepEntry::Repeated,
            };
            self.step =
                Some(RunningStep { place, entry, working_since: None, said: String::new() });
            return Some(Step::BeginPipelineStep(entry));
        }
        (state.work, state.last_words) = (Work::Done, self.summary(state));
        state.pipeline.as_mut()?.is_done = true;
        None
    }

    pub(super) fn step_began(&mut self, state: &mut State) -> Option<Step> {
        let running = self.step.as_mut()?;
        running.working_since = Some(self.now.elapsed);
        let (place, entry) = (running.place, running.entry);
        self.record(state, place, StepStatus::Running);
        let step = &self.rules.steps.get(place)?.step;
        let phase = match step.name.as_str() {
            "plan" => Phase::Plan,
            "test" => Phase::Test,
            "review" => Phase::Review,
            _ => Phase::Code,
        };
        if entry == StepEntry::First {
            state.last_words.clear();
        }
        if let Action::Run(command) = &step.action {
            return Some(Step::Run { command: Some(command.clone()), phase });
        }
        match entry {
            StepEntry::First => state.conversation = None,
            _ => state.inbox.remind(&Purpose::Task),
        }
        Some(self.open_turn(Purpose::Task, Some(phase)))
    }

    pub(super) fn step_worked(&mut self, state: &mut State, said: String) -> Option<Step> {
        self.step.as_mut()?.said = said;
        match self.rules.in_checkout {
            true => self.step_completed(state, None),
            false => Some(Step::Commit { for_check: false }),
        }
    }

    pub(super) fn step_completed(
        &mut self,
        state: &mut State,
        commit: Option<ObjectId>,
    ) -> Option<Step> {
        self.end_step(state, StepStatus::Completed)?.commit = commit;
        Some(self.work(state))
    }

    /// Ends the attempt, unless this is an optional step's own fault and the attempt has time left.
    pub(super) fn step_failed(
        &mut self,
        state: &mut State,
        fault: Fault,
        stop: Option<Fault>,
        is_disk_full: bool,
    ) -> Step {
        let Some(running) = self.step.as_mut().filter(|step| step.working_since.is_some()) else {
            return Step::Close(Err(fault));
        };
        if !fault.is_tasks() {
            self.end_step(state, StepStatus::Stopped);
            return Step::Close(Err(fault));
        }
        running.said = fault.cause.trim_end().to_owned();
        let step = &self.rules.steps[running.place].step;
        let own_fault = Fault::of_task(format!("step {}: {}", step.name, fault.cause));
        if step.optional && stop.is_none() && !is_disk_full {
            self.stop_clock(state);
            return Step::UndoPipelineStep;
        }
        // With the disk full the step is not to blame, and closing lets the attempt go on later.
        let interruption = stop.filter(|stop| !stop.is_tasks());
        let is_own = interruption.is_none() && !is_disk_full;
        self.end_step(state, if is_own { StepStatus::Failed } else { StepStatus::Stopped });
        Step::Close(Err(interruption.unwrap_or(own_fault)))
    }

    pub(super) fn step_undone(&mut self, state: &mut State) -> Option<Step> {
        if self.rules.steps.get(self.step.as_ref()?.place)?.step.is_prompt() {
            // It speaks of files that are gone.
            state.conversation = None;
            state.inbox.close(&Purpose::Task);
        }
        self.end_step(state, StepStatus::Failed)?;
        Some(self.work(state))
    }

    /// Replaces what was known of this step and of later ones.
    fn record(&self, state: &mut State, place: usize, status: StepStatus) {
        let planned = &self.rules.steps[place];
        let steps = &mut state.pipeline.get_or_insert_default().steps;
        let seconds = steps.get(place).map_or(0.0, |earlier| earlier.seconds);
        steps.truncate(place);
        steps.push(StepRecord {
            name: planned.step.name.clone(),
            digest: planned.digest.clone(),
            optional: planned.step.optional,
            status,
            attempt: self.rules.attempt,
            started_at: self.now.at,
            seconds,
            said: String::new(),
            commit: None,
        });
    }

    fn stop_clock(&mut self, state: &mut State) -> Option<()> {
        let took = self.now.elapsed.saturating_sub(self.step.as_mut()?.working_since.take()?);
        state.pipeline.as_mut()?.steps.last_mut()?.seconds += took.as_secs_f64();
        Some(())
    }

    fn end_step<'s>(
        &mut self,
        state: &'s mut State,
        status: StepStatus,
    ) -> Option<&'s mut StepRecord> {
        self.stop_clock(state);
        let (said, record) = (self.step.take()?.said, state.pipeline.as_mut()?.steps.last_mut()?);
        (record.status, record.said) = (status, said);
        Some(record)
    }

    /// The last words of each prompt that was completed.
    fn summary(&self, state: &State) -> String {
        let pairs = self.rules.steps.iter().zip(state.records());
        let spoken: Vec<_> = pairs
            .filter(|(each, record)| {
                each.step.is_prompt() && record.status == StepStatus::Completed
            })
            .map(|(_, record)| record)
            .collect();
        let named = |record: &&StepRecord| {
            format!("{}: {}", record.name, head(&record.said, LONGEST_SUMMARY / spoken.len()))
        };
        match spoken[..] {
            [only] => only.said.clone(),
            _ => spoken.iter().map(named).collect::<Vec<_>>().join("\n\n"),
        }
    }
}
