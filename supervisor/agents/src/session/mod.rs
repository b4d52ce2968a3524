//! The one driver of clients, for an attempt, its reviewer and the planner: process, stream, hooks,
//! metering and cap.

mod gate;
mod hook_server;
mod running;

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use chrono::Utc;
pub use gate::{Halt, gate_by_transcript};
pub use hook_server::{HookCall, HookServer, QUIT, Reply, Responder};
pub use running::{End, Session, Update};
use sentra_input::config::Config;
use sentra_os::keeper::{Job, JobSpec};
use sentra_os::log::OrLog;
use sentra_os::sync::lock;
use sentra_shared::error::{Error, Result};
use sentra_shared::id::SessionId;
use sentra_shared::session::Conversation;
use sentra_shared::state::Phase;
use sentra_store::{Payer, Stamp, Store};
use tokio::sync::{Notify, watch};

use crate::adapter::{Adapter, HookAddress, Placement, Turn};
use crate::metering::{Account, Invocation};

/// Runs one spender's clients, one after another.
pub struct Driver {
    pub account: Arc<Account>,
    /// Lets a hook speak for this driver's clients and no others.
    pub token: String,
    store: Store,
    config: Arc<Config>,
    socket: PathBuf,
    /// What calls are booked under.
    phase: watch::Receiver<Phase>,
    hooks_fire: AtomicBool,
    current: Mutex<Option<Arc<Invocation>>>,
    /// A call has ended. The first wakes the writer, and the second the hooks that wait.
    call_ended: Notify,
    call_counted: Notify,
}

impl Driver {
    pub fn new(
        store: Store,
        config: Arc<Config>,
        account: Arc<Account>,
        socket: PathBuf,
        phase: watch::Receiver<Phase>,
    ) -> Arc<Self> {
        Arc::new(Self {
            account,
            token: uuid::Uuid::new_v4().simple().to_string(),
            store,
            config,
            socket,
            phase,
            hooks_fire: false.into(),
            current: Mutex::default(),
            call_ended: Notify::new(),
            call_counted: Notify::new(),
        })
    }

    /// Has `spawn` start a client, whose calls go on the bill of `payer`.
    pub async fn start<E: From<Error>, F: Future<Output = Result<Job, E>>>(
        self: &Arc<Self>,
        adapter: &dyn Adapter,
        turn: Turn<'_>,
        payer: Payer,
        place: Placement,
        spawn: impl FnOnce(JobSpec) -> F,
    ) -> Result<Session, E> {
        let (format, journal, phase) =
            (adapter.format(), place.journal.clone(), *self.phase.borrow());
        let hooks = HookAddress { socket: &self.socket, token: &self.token };
        let spec = adapter.command(&turn, &place, hooks)?.job(place)?;
        let announced = Invocation::announce(format, payer, &journal, phase, turn.conversation)?;
        let account = Arc::clone(&self.account);
        let invocation = Arc::new(announced.metered(format, &self.store, &self.config, account));
        *lock(&self.current) = Some(Arc::clone(&invocation));
        let (session, resumes) = (&turn.conversation.session.0, turn.conversation.begun);
        tracing::info!(session, resumes, model = turn.model, "a client starts");
        let job = spawn(spec).await?;
        Ok(Session::new(
            Arc::clone(self),
            format,
            invocation,
            job,
            journal,
            turn.conversation.clone(),
        ))
    }

    fn stamp(&self) -> Stamp {
        Stamp { timestamp: Utc::now(), phase: Some(*self.phase.borrow()) }
    }

    /// What fails stays unwritten, counts toward the caps as it is, and is tried again.
    async fn write_usage(&self, invocation: &Invocation) {
        self.store.once(invocation.write(self.stamp().phase)).await.or_log("write to the ledger");
    }
}

/// The conversation to go on with: `known`, or else a new one.
pub fn conversation(adapter: &dyn Adapter, known: Option<&Conversation>) -> Conversation {
    let Some(known) = known else {
        return Conversation::new(SessionId(uuid::Uuid::new_v4().to_string()));
    };
    // Whoever started its last client may have died before it heard that this had begun.
    let has_replies = || {
        let mut transcript = adapter.format().transcript(None);
        transcript.locate(&known.session);
        std::iter::from_fn(|| transcript.read()).any(|replies| !replies.is_empty())
    };
    Conversation { begun: known.begun || has_replies(), ..known.clone() }
}
