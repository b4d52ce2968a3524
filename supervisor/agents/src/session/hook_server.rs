//! The socket that the hook programs talk to, in a run, a planner and the relay.

use std::sync::Arc;
use std::time::Duration;

use sentra_os::log::OrLog;
use sentra_shared::hook::{Event, EventName, LONGEST_REQUEST, Verdict};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

/// In place of a hook's request, this asks the server's process to end.
pub const QUIT: &str = "quit\n";
const TIMEOUT: Duration = Duration::from_mins(1);
const HOLD: Duration = Duration::from_secs(5);

pub struct HookCall<'a> {
    /// A supervised client's token, or what a hook knows of a client that was started by hand.
    pub caller: &'a str,
    pub event: Event,
    pub payload: &'a str,
}

pub enum Reply {
    Verdict(Verdict),
    /// Why there is none, in one line. The hook then decides by itself.
    Excuse(String),
}

pub trait Responder: Send + Sync + 'static {
    fn respond(&self, call: HookCall<'_>) -> impl Future<Output = Reply> + Send;

    /// True if the process will end. The one who asked waits until it has.
    fn quit(&self) -> bool {
        false
    }
}

pub struct HookServer {
    listener: UnixListener,
    answers: JoinSet<()>,
}

impl<'a> HookCall<'a> {
    pub fn parse(request: &'a str) -> Option<Self> {
        let (caller, payload) = request.split_once('\n')?;
        Some(Self { caller, event: Event::parse(payload)?, payload })
    }
}

impl HookServer {
    pub fn new(listener: UnixListener) -> Self {
        Self { listener, answers: JoinSet::new() }
    }

    /// Cancel-safe: the answers that are under way go on for as long as the server exists.
    pub async fn serve(&mut self, responder: &Arc<impl Responder>) -> ! {
        loop {
            tokio::select! {
                caller = self.listener.accept() => match caller.or_log("accept a hook's call") {
                    Some((stream, _)) => {
                        self.answers.spawn(answer(Arc::clone(responder), stream).in_current_span());
                    }
                    // Out of file descriptors, most likely, which passes.
                    None => sleep(Duration::from_millis(50)).await,
                },
                // After a panic the hook has no answer, and stops its client by itself.
                Some(ended) = self.answers.join_next() => { ended.or_log("answer a hook"); }
            }
        }
    }

    /// Takes no more calls, and answers those that it has.
    pub async fn close(mut self) {
        drop(self.listener);
        while let Some(ended) = self.answers.join_next().await {
            ended.or_log("answer a hook");
        }
    }
}

async fn answer(responder: Arc<impl Responder>, stream: UnixStream) {
    let answered = timeout(TIMEOUT, exchange(&*responder, stream)).await;
    // A client that is ended takes its hooks along, so this is no cause for a warning.
    if let Err(error) = answered.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        tracing::debug!("a hook got no answer: {error}");
    }
}

async fn exchange(responder: &impl Responder, mut stream: UnixStream) -> std::io::Result<()> {
    let mut request = String::with_capacity(4 << 10);
    (&mut stream).take(LONGEST_REQUEST as u64).read_to_string(&mut request).await?;
    if request == QUIT && responder.quit() {
        // It closes as the process ends.
        std::mem::forget(stream.into_std()?);
        return Ok(());
    }
    let Some(call) = HookCall::parse(&request) else { return stream.write_all(b"\n").await };
    let name = call.event.name;
    let reply = match responder.respond(call).await {
        Reply::Excuse(why) => why,
        Reply::Verdict(verdict) => {
            if name == EventName::PostToolUseFailure && matches!(verdict, Verdict::Halt(_)) {
                // The client would call the model once more whatever this hook says, so it is kept
                // waiting while the keeper ends it.
                sleep(HOLD).await;
            }
            verdict.render(name) + "\n"
        }
    };
    stream.write_all(reply.as_bytes()).await
}
