//! Holding the planner to its caps. Its hooks keep it waiting until its last call is in the ledger,
//! so at most one call can pass a cap.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use sentra_shared::hook::{Event, EventName, LONGEST_REQUEST, Verdict};
use sentra_shared::id::SessionId;
use sentra_shared::money::Usd;
use sentra_shared::state::Phase;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::{Instant, sleep};

use crate::error::{Error, Result};
use crate::money::alerts::Alerts;
use crate::money::{Activity, Leg};
use crate::project::Project;

/// How long a hook waits for the reply that asked for its tool. A tool starts while that still streams.
const STREAM_PATIENCE: Duration = Duration::from_secs(15);
const HOLD: Duration = Duration::from_secs(5);

pub struct Purse<'a> {
    project: &'a Project,
    alerts: Alerts,
    /// For this command alone.
    budget: Option<Usd>,
    spent_before: Usd,
    has_cap: AtomicBool,
    refusal: OnceLock<Error>,
}

impl<'a> Purse<'a> {
    pub async fn new(
        project: &'a Project,
        budget: Option<Usd>,
        sessions: &[SessionId],
    ) -> Result<Self> {
        Ok(Self {
            project,
            alerts: Alerts::new(project),
            budget,
            spent_before: project.store.spent_in(sessions).await?.cost,
            has_cap: true.into(),
            refusal: OnceLock::new(),
        })
    }

    /// Why no further call may start.
    pub fn refusal(&self) -> Option<&Error> {
        self.refusal.get()
    }

    /// Writes the leg's new calls, and looks at the caps. One that cannot be checked counts as reached.
    pub async fn check(&self, leg: Option<&Leg>, sessions: &[SessionId]) {
        let refusal = match self.project.store.persist(|| self.reached_cap(leg, sessions)).await {
            Ok(refusal) => refusal,
            Err(error) => self.has_cap.load(Ordering::Relaxed).then_some(error),
        };
        refusal.into_iter().for_each(|refusal| _ = self.refusal.set(refusal));
    }

    async fn reached_cap(
        &self,
        leg: Option<&Leg>,
        sessions: &[SessionId],
    ) -> Result<Option<Error>> {
        let store = &self.project.store;
        if let Some(leg) = leg {
            leg.write(Some(Phase::Plan), drop).await?;
        }
        let standing = store.standing().await?;
        self.has_cap.store(self.budget.is_some() || standing.budget.is_some(), Ordering::Relaxed);
        self.alerts.warn(&standing).await?;
        if let Some(cap) = standing.reached(Usd::ZERO) {
            return Ok(Some(Error::failed(cap.explain(""))));
        }
        let Some(budget) = self.budget else { return Ok(None) };
        let spent = store.spent_in(sessions).await?.cost - self.spent_before;
        Ok((spent >= budget).then(|| Error::failed(format!("the --budget of {budget} is spent"))))
    }

    /// Answers the hooks of one client.
    pub async fn guard(
        &self,
        hooks: &UnixListener,
        token: &str,
        leg: &Leg,
        sessions: &[SessionId],
    ) -> ! {
        let callers = stream::repeat(()).then(|()| async {
            let caller = hooks.accept().await;
            if caller.is_err() {
                // Out of file descriptors, most likely, which passes.
                sleep(Duration::from_millis(50)).await;
            }
            caller
        });
        let answer = |caller: std::io::Result<(UnixStream, _)>| async move {
            if let Ok((stream, _)) = caller {
                // A hook that gets no answer stops the client by itself.
                let _ = self.answer(stream, token, leg, sessions).await;
            }
        };
        callers.for_each_concurrent(None, answer).await;
        unreachable!("the stream of callers has no end")
    }

    async fn answer(
        &self,
        mut stream: UnixStream,
        token: &str,
        leg: &Leg,
        sessions: &[SessionId],
    ) -> std::io::Result<()> {
        let mut request = String::new();
        (&mut stream).take(LONGEST_REQUEST as u64).read_to_string(&mut request).await?;
        let payload = request.split_once('\n').filter(|(given, _)| *given == token);
        let event = payload.and_then(|(_, payload)| Event::parse(payload));
        let mut reply = String::new();
        if let Some(event) = event.filter(|event| event.name != EventName::SessionEnd) {
            reply = self.verdict(&event, leg, sessions).await.render(event.name);
        }
        stream.write_all(format!("{reply}\n").as_bytes()).await
    }

    async fn verdict(&self, event: &Event, leg: &Leg, sessions: &[SessionId]) -> Verdict {
        if self.has_cap.load(Ordering::Relaxed) {
            let is_counted = || match event.tool_use() {
                Some(tool_use) => leg.meter.has_counted(tool_use) == Some(true),
                None => leg.activity() != Activity::Calling,
            };
            let began = Instant::now();
            while !is_counted() && began.elapsed() < STREAM_PATIENCE {
                sleep(Duration::from_millis(5)).await;
            }
            self.check(Some(leg), sessions).await;
        }
        let Some(refusal) = self.refusal() else { return Verdict::Go };
        if event.name == EventName::PostToolUseFailure {
            // The client would call the model once more whatever this hook says, so it waits to be ended.
            sleep(HOLD).await;
        }
        Verdict::Halt(format!("Sentra has stopped planning for now: {}", refusal.message))
    }
}
