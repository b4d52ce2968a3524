//! Giving each channel that has something due a lane of its own, so that none waits for another.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sentra_input::config::Config;
use sentra_os::log::OrLog;
use tokio::sync::watch;
use tokio::task::{Id, JoinSet};
use tokio::time::sleep;

use super::Say;
use super::lane::{self, Ended, Lane, Rest};
use crate::project::Project;

const POLL: Duration = Duration::from_secs(1);
/// With no channel there can only be callbacks.
const QUIET_POLL: Duration = Duration::from_secs(5);
const LONGEST_POLL: Duration = Duration::from_secs(30);
/// How long channels that do answer may take over their backlog, once the service is to stop.
const LONGEST_CLOSING: Duration = Duration::from_mins(1);
/// Named channels always get a lane, and callbacks only below this many.
const MOST_LANES: usize = 32;
const WARNING_LASTS: Duration = Duration::from_mins(10);

struct Dispatch<'a> {
    project: &'a Project,
    config: watch::Receiver<Arc<Config>>,
    closing: watch::Receiver<bool>,
    say: Say<'a>,
    lanes: JoinSet<Ended>,
    busy: HashMap<Id, String>,
    resting: HashMap<String, (Instant, Rest)>,
    warned: HashMap<String, Instant>,
}

pub(super) async fn keep_delivering(
    project: &Project,
    config: watch::Receiver<Arc<Config>>,
    closing: watch::Receiver<bool>,
    say: Say<'_>,
) {
    let too_late = lane::after_closing(closing.clone(), LONGEST_CLOSING);
    let (lanes, busy, resting, warned) = Default::default();
    let mut dispatch = Dispatch { project, config, closing, say, lanes, busy, resting, warned };
    tokio::select! {
        () = dispatch.work() => {}
        () = too_late => {}
    }
}

impl Dispatch<'_> {
    async fn work(&mut self) {
        let mut is_closing = false;
        loop {
            let pause = self.start_lanes(is_closing).await;
            if is_closing && self.lanes.is_empty() {
                return;
            }
            tokio::select! {
                Some(ended) = self.lanes.join_next_with_id() => match ended {
                    Ok((id, ended)) => self.note_end(id, ended),
                    Err(lost) => self.note_end(lost.id(), Ended { warning: None, rest: Some(Rest::UNANSWERED) }),
                },
                () = lane::after_closing(self.closing.clone(), Duration::ZERO), if !is_closing => {
                    is_closing = true;
                    self.resting.retain(|_, (_, rest)| !rest.allows_last_try);
                }
                () = sleep(pause) => {}
            }
        }
    }

    /// Returns how long to wait before the next look.
    async fn start_lanes(&mut self, is_closing: bool) -> Duration {
        let (store, config) = (&self.project.store, Arc::clone(&self.config.borrow()));
        self.resting.retain(|_, (since, rest)| is_closing || since.elapsed() < rest.length);
        let named = config.notify.channel_names();
        let except: Vec<_> = self.busy.values().chain(self.resting.keys()).cloned().collect();
        let began = Instant::now();
        let Some(due) =
            store.once(store.due_channels(&named, &except)).await.or_log("look for notifications")
        else {
            return QUIET_POLL;
        };
        let took = began.elapsed();
        for channel in due {
            if named.contains(&channel) || self.lanes.len() < MOST_LANES {
                let lane = Lane::new(self.project, &config, channel.clone(), self.closing.clone());
                self.busy.insert(self.lanes.spawn(lane.deliver_all()).id(), channel);
            }
        }
        // A dead channel's backlog makes the look slower, and so rarer.
        (200 * took).clamp(if named.is_empty() { QUIET_POLL } else { POLL }, LONGEST_POLL)
    }

    fn note_end(&mut self, lane: Id, ended: Ended) {
        if let Some((channel, rest)) = self.busy.remove(&lane).zip(ended.rest) {
            self.resting.insert(channel, (Instant::now(), rest));
        }
        self.warned.retain(|_, at| at.elapsed() < WARNING_LASTS);
        if let Some(warning) = ended.warning.filter(|warning| !self.warned.contains_key(warning)) {
            (self.say)(&format!("warning: {warning}"));
            self.warned.insert(warning, Instant::now());
        }
    }
}
