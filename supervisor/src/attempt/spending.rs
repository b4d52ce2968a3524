//! Holding an agent to its caps. Before each call, all its earlier ones are in the ledger and the
//! sum is under every cap, so at most one call per agent can pass one.

use std::sync::Arc;
use std::time::Duration;

use sentra_shared::budget::Cap;
use sentra_shared::hook::{Event, EventName};
use sentra_shared::money::Usd;
use sentra_shared::state::BlockedReason;
use tokio::time::{Instant, sleep, timeout};

use super::{Ending, Live, Supervisor};
use crate::money::{Activity, Leg};

/// How often placeholders, and subagents' transcripts, are written between the ends of calls.
const WRITE_PERIOD: Duration = Duration::from_millis(300);
/// With no answer from Postgres by then, the last known balance and this machine's own count decide.
const WRITE_PATIENCE: Duration = Duration::from_secs(2);
/// How long a hook waits to see the reply that asked for its tool. A subagent's is only on disk.
const SIGHTING_PATIENCE: Duration = Duration::from_secs(1);
/// How long a hook waits for that reply to end. A tool starts while its reply still streams.
const STREAM_PATIENCE: Duration = Duration::from_secs(15);
/// The end of a reply mostly follows its tool's hook this closely, and waiting for it saves a write.
const USUAL_LAG: Duration = Duration::from_millis(20);
/// How long a hook gets to stop an agent cleanly, before the supervisor does.
const HOOK_GRACE: Duration = Duration::from_secs(3);

impl Live {
    /// What the task has spent, and its own budget.
    pub(super) fn task_money(&self) -> (Usd, Option<Usd>) {
        let state = self.state();
        (state.task_spent, state.budget)
    }

    pub fn set_budget(&self, budget: Option<Usd>) {
        self.state().budget = budget;
    }

    /// Returns by how much it grew.
    pub(super) fn set_task_spent(&self, spent: Usd) -> Usd {
        let mut state = self.state();
        let growth = spent - std::mem::replace(&mut state.task_spent, spent);
        state.spent += growth;
        growth
    }

    pub fn spent(&self) -> Usd {
        self.state().spent
    }

    fn leg(&self) -> Option<Arc<Leg>> {
        self.state().leg.clone()
    }

    pub fn unwritten_cost(&self) -> Usd {
        self.leg().map(|leg| leg.meter.unwritten_cost()).unwrap_or_default()
    }

    async fn write_usage(&self, supervisor: &Supervisor, leg: &Leg) {
        let write = leg.write(Some(self.doing().0), |balance| supervisor.account(self, balance));
        // What fails stays unwritten, counts toward the caps as it is, and is tried again.
        let _ = supervisor.project.store.once(write).await;
    }

    /// Writes the leg's calls while it runs.
    pub(super) async fn keep_writing_usage(&self, supervisor: &Supervisor, leg: &Leg) -> ! {
        loop {
            let _ = timeout(WRITE_PERIOD, self.call_ended.notified()).await;
            self.write_usage(supervisor, leg).await;
        }
    }

    pub(super) fn blocked_by(&self, cap: Cap) -> Ending {
        self.state().cap = Some(cap);
        Ending::Blocked(BlockedReason::Budget, cap.explain(self.key.as_str()))
    }

    /// The gate that a hook passes. With no cap, it costs nothing.
    pub(super) async fn check_caps(&self, supervisor: &Supervisor, event: &Event) {
        let leads_to_a_call = !matches!(event.name, EventName::Stop | EventName::SessionEnd);
        let Some(leg) = self.leg().filter(|_| leads_to_a_call && supervisor.has_cap(self)) else {
            return;
        };
        let (began, tool_use) = (Instant::now(), event.tool_use());
        let has_counted =
            || tool_use.map_or(Some(true), |tool_use| leg.meter.has_counted(tool_use));
        while has_counted() != Some(true)
            && !event.is_from_subagent()
            && began.elapsed() < USUAL_LAG
        {
            let _ = timeout(USUAL_LAG, self.call_counted.notified()).await;
        }
        loop {
            let counted = has_counted();
            let _ = timeout(WRITE_PATIENCE, self.write_usage(supervisor, &leg)).await;
            // Before a tool there is no need to wait long, unless the wait lets the last call end whole.
            let can_wait =
                event.name != EventName::PreToolUse || supervisor.reached_cap(self).is_some();
            let streams = counted == Some(false) && !event.is_from_subagent();
            let patience = if streams && can_wait { STREAM_PATIENCE } else { SIGHTING_PATIENCE };
            if counted == Some(true) || began.elapsed() > patience || self.may_go_on().is_err() {
                break;
            }
            sleep(Duration::from_millis(5)).await;
        }
        if let Some(cap) = supervisor.reached_cap(self) {
            self.stop(self.blocked_by(cap));
        }
    }
}

/// The supervisor's own watch on the stream, for when no hook fires.
#[derive(Default)]
pub(super) struct Watch {
    /// Since when the agent has been between calls with a cap reached.
    idle_since: Option<Instant>,
    /// It has had the one call that may pass a cap.
    has_called: bool,
}

impl Watch {
    /// When to end the agent, and for which cap. A call that is under way may end first, so that it
    /// is counted exactly, and an agent that is about to answer may do so.
    pub fn deadline(&mut self, live: &Live, leg: &Leg, cap: Option<Cap>) -> Option<(Instant, Cap)> {
        let Some(cap) = cap else {
            *self = Self::default();
            return None;
        };
        let (activity, hooks_fire, now) = (leg.activity(), live.state().hooks_fire, Instant::now());
        if leg.has_subagents() && (activity != Activity::Calling || !hooks_fire) {
            // Their calls cannot be seen coming.
            return Some((now, cap));
        }
        if activity == Activity::Calling {
            // A hook may have let this call through just before another agent reached the cap.
            let is_second = self.idle_since.is_some() && self.has_called;
            if !is_second {
                *self = Self { idle_since: None, has_called: true };
            }
            return is_second.then_some((now, cap));
        }
        let since = *self.idle_since.get_or_insert(now);
        (activity != Activity::Finishing)
            .then_some((since + if hooks_fire { HOOK_GRACE } else { Duration::ZERO }, cap))
    }
}
