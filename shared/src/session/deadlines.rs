//! When to end a client that does not end by itself. Times count from its start.

use std::time::Duration;

use super::Stand;
use crate::budget::Cap;

/// How long a client may stay after its last result, as it does while a dev server runs.
const LINGER: Duration = Duration::from_secs(3);
/// How long a hook gets to stop an agent cleanly, before the supervisor does.
const HOOK_GRACE: Duration = Duration::from_secs(3);

/// What the main agent is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Activity {
    #[default]
    Starting,
    Calling,
    UsingTools,
    /// Its last reply asked for no tool.
    Finishing,
}

/// A cap that is reached, and what decides how soon it must end the client.
#[derive(Debug, Clone, Copy)]
pub struct CapWatch {
    pub cap: Cap,
    pub activity: Activity,
    pub has_subagents: bool,
    pub hooks_fire: bool,
    /// Its last answer was cut off. No hook fires before it asks again.
    pub is_retrying: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    Stalled,
    /// It has given its result, and has had the time to wait for its commands.
    Lingered,
    Capped(Cap),
    /// It works under a cap, and its calls cannot be seen.
    Unmetered,
}

impl Expiry {
    /// What to tell of a client that was ended as `Unmetered`.
    pub const UNMETERED: &str = "its model calls cannot be seen, so no budget can hold them; \
        check for a full disk, or an agent.command that withholds the client's output or transcripts";
}

#[derive(Debug)]
pub struct Deadlines {
    stall: Duration,
    silence: (Duration, Expiry),
    stand: Stand,
    /// The latest wait for commands, and its end.
    wait: Option<(Stand, Duration)>,
    /// Since when the agent has been between calls with a cap reached.
    idle_since: Option<Duration>,
    /// It has had the one call that may pass a cap.
    has_called: bool,
}

impl Deadlines {
    pub fn new(stall: Duration) -> Self {
        Self {
            stall,
            silence: (stall, Expiry::Stalled),
            stand: Stand::Working,
            wait: None,
            idle_since: None,
            has_called: false,
        }
    }

    /// The client wrote a line, after which it stands like this.
    pub fn heard(&mut self, now: Duration, stand: Stand) {
        let is_new = std::mem::replace(&mut self.stand, stand) != stand;
        let stalled_at = now.saturating_add(self.stall);
        self.silence = match stand {
            Stand::Working => (stalled_at, Expiry::Stalled),
            _ if !is_new => self.silence,
            Stand::Finished => (now + LINGER, Expiry::Lingered),
            Stand::Waiting(_) => {
                // Only a new command earns a new wait, or one that keeps waking the agent would hold it for ever.
                self.wait = self.wait.filter(|(earlier, _)| *earlier == stand);
                let (_, end) = *self.wait.get_or_insert((stand, stalled_at));
                (end.max(now + LINGER), Expiry::Lingered)
            }
        };
    }

    /// When to end the client if nothing changes, and why.
    pub fn next(&mut self, now: Duration, reached: Option<CapWatch>) -> (Duration, Expiry) {
        let Some(watch) = reached else {
            (self.idle_since, self.has_called) = (None, false);
            return self.silence;
        };
        match self.cut_off(now, watch) {
            Some(at) if at <= self.silence.0.max(now) => (at, Expiry::Capped(watch.cap)),
            _ => self.silence,
        }
    }

    /// A call that is under way may end first, so that it is counted exactly, and an agent that is
    /// about to answer may do so.
    fn cut_off(&mut self, now: Duration, watch: CapWatch) -> Option<Duration> {
        let CapWatch { activity, has_subagents, hooks_fire, is_retrying, .. } = watch;
        if matches!(self.stand, Stand::Waiting(_)) {
            // It waits only to call again.
            return Some(now);
        }
        let has_free_subagents = has_subagents && (activity != Activity::Calling || !hooks_fire);
        if has_free_subagents || (is_retrying && activity == Activity::Calling) {
            // Their calls cannot be seen coming.
            return Some(now);
        }
        if activity == Activity::Calling {
            // A hook may have let this call through just before another agent reached the cap.
            let is_second = self.idle_since.is_some() && self.has_called;
            if !is_second {
                (self.idle_since, self.has_called) = (None, true);
            }
            return is_second.then_some(now);
        }
        // No hook is asked about a call that follows an answer, such as one that ran out of tokens.
        self.has_called |= activity == Activity::Finishing;
        let since = *self.idle_since.get_or_insert(now);
        let grace = if hooks_fire { HOOK_GRACE } else { Duration::ZERO };
        (activity != Activity::Finishing).then_some(since + grace)
    }
}

#[cfg(test)]
mod tests {
    use super::Activity::*;
    use super::Expiry::*;
    use super::Stand::*;
    use super::*;
    use crate::money::Usd;

    const CAP: Cap = Cap::Run(Usd::ZERO);

    fn seconds(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    #[test]
    fn silence_is_a_stall_until_the_result_and_then_more_lines_gain_nothing() {
        let cases: [(&[(u64, Stand)], _); 11] = [
            (&[], (60, Stalled)),
            (&[(10, Working)], (70, Stalled)),
            (&[(10, Finished)], (13, Lingered)),
            (&[(10, Finished), (12, Finished)], (13, Lingered)),
            (&[(10, Finished), (12, Working)], (72, Stalled)),
            (&[(10, Waiting(1))], (70, Lingered)),
            (&[(10, Waiting(1)), (69, Waiting(1))], (70, Lingered)),
            (&[(10, Waiting(1)), (20, Working), (30, Waiting(1))], (70, Lingered)),
            (&[(10, Waiting(1)), (60, Working), (90, Waiting(1))], (93, Lingered)),
            (&[(10, Waiting(1)), (20, Working), (30, Waiting(2))], (90, Lingered)),
            (&[(10, Waiting(1)), (20, Working), (30, Finished)], (33, Lingered)),
        ];
        for (lines, (at, why)) in cases {
            let mut deadlines = Deadlines::new(seconds(60));
            lines.iter().for_each(|&(now, stand)| deadlines.heard(seconds(now), stand));
            assert_eq!(deadlines.next(seconds(12), None), (seconds(at), why), "{lines:?}");
        }
    }

    #[test]
    fn a_cap_ends_a_wait_at_once() {
        let mut deadlines = Deadlines::new(seconds(60));
        deadlines.heard(seconds(1), Waiting(1));
        let watch = CapWatch {
            cap: CAP,
            activity: Finishing,
            has_subagents: false,
            hooks_fire: true,
            is_retrying: false,
        };
        assert_eq!(deadlines.next(seconds(2), Some(watch)), (seconds(2), Capped(CAP)));
    }

    #[test]
    fn a_cut_answer_is_not_asked_for_again_past_a_cap() {
        let watch = CapWatch {
            cap: CAP,
            activity: Calling,
            has_subagents: false,
            hooks_fire: true,
            is_retrying: true,
        };
        assert_eq!(
            Deadlines::new(seconds(60)).next(seconds(2), Some(watch)),
            (seconds(2), Capped(CAP))
        );
    }

    #[test]
    fn at_most_one_call_passes_a_cap() {
        // One look each second from 0. `None` is a look with the cap raised.
        let cases: [(&[_], _, _, _); 12] = [
            (&[Some(Calling)], true, false, None),
            (&[Some(Finishing)], true, false, None),
            (&[Some(UsingTools)], true, false, Some(3)),
            (&[Some(UsingTools)], false, false, Some(0)),
            (&[Some(UsingTools), Some(UsingTools)], true, false, Some(3)),
            (&[Some(UsingTools), Some(Calling)], true, false, None),
            (&[Some(Calling), Some(UsingTools), Some(Calling)], true, false, Some(2)),
            (&[Some(Calling), Some(UsingTools), None, Some(Calling)], true, false, None),
            (&[Some(Finishing), Some(Calling)], true, false, Some(1)),
            (&[Some(Calling)], true, true, None),
            (&[Some(Calling)], false, true, Some(0)),
            (&[Some(Finishing)], true, true, Some(0)),
        ];
        for (looks, hooks_fire, has_subagents, cut_off) in cases {
            let mut deadlines = Deadlines::new(seconds(60));
            let mut last = None;
            for (now, activity) in (0..).zip(looks) {
                let watch = |activity| CapWatch {
                    cap: CAP,
                    activity,
                    has_subagents,
                    hooks_fire,
                    is_retrying: false,
                };
                last = Some(deadlines.next(seconds(now), activity.map(watch)));
            }
            let expected = cut_off.map_or((seconds(60), Stalled), |at| (seconds(at), Capped(CAP)));
            assert_eq!(last, Some(expected), "{looks:?} {hooks_fire} {has_subagents}");
        }
    }
}
