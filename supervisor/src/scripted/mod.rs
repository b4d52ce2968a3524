//! A scripted Messages API on loopback. The real Claude Code talks to it in the demo and the tests,
//! so that neither needs an account or spends money.

pub mod client;
mod record;
mod request;
mod server;
mod step;
mod wire;

use std::net::{Ipv4Addr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard};

pub use record::{Received, Served, Tokens};
pub use request::Request;
use sentra_shared::error::{Context, Result};
pub use step::{
    Call, Step, bash, edit, http_error, read, say, skill, subagent, tool, tools, write,
};

/// What the model answers in one kind of conversation.
#[derive(Clone)]
pub struct Script(Arc<dyn Fn(&Request) -> Step + Send + Sync>);

impl Script {
    /// Works out each step from the request. `answer` may block; other conversations go on.
    pub fn from_fn(answer: impl Fn(&Request) -> Step + Send + Sync + 'static) -> Self {
        Self(Arc::new(answer))
    }

    pub fn answer(&self, request: &Request) -> Step {
        (self.0)(request)
    }
}

/// Step N answers the request that holds N assistant turns, so a resumed conversation goes on down
/// the list and a new one starts at the top. Past the end, the model says that it is done.
impl From<Vec<Step>> for Script {
    fn from(steps: Vec<Step>) -> Self {
        Self::from_fn(move |request| steps.get(request.turn()).cloned().unwrap_or_default())
    }
}

impl<const N: usize> From<[Step; N]> for Script {
    fn from(steps: [Step; N]) -> Self {
        Vec::from(steps).into()
    }
}

/// The running server. It stops when dropped.
pub struct Model {
    url: String,
    state: Shared,
    _server: server::Server,
}

impl Model {
    pub fn start() -> Result<Self> {
        let start = || {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
            let url = format!("http://{}", listener.local_addr()?);
            let state = Shared::default();
            let server = server::Server::start(listener, state.clone())?;
            std::io::Result::Ok(Self { url, state, _server: server })
        };
        start().context("cannot start the scripted model on loopback")
    }

    /// The value for `ANTHROPIC_BASE_URL`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Adds or replaces the script of conversations whose first message contains `cue`.
    ///
    /// A prompt can quote other tasks after its own, so the cue that comes first in it wins.
    pub fn script(&self, cue: impl Into<String>, script: impl Into<Script>) {
        self.state.lock().scripts.insert(cue.into(), script.into());
    }

    /// Every request so far, in order of arrival, answered or not.
    pub fn received(&self) -> Vec<Received> {
        self.state.lock().received.clone()
    }

    /// The requests that went to one script.
    pub fn requests(&self, cue: &str) -> Vec<Request> {
        let state = self.state.lock();
        let of_script = state.received.iter().filter(|each| each.cue.as_deref() == Some(cue));
        of_script.map(|each| each.request.clone()).collect()
    }

    /// How many conversations began on one script. A repeated first request counts again.
    pub fn started(&self, cue: &str) -> usize {
        self.requests(cue).iter().filter(|request| request.turn() == 0).count()
    }

    /// Every message that the model began to send: what a real service would bill.
    pub fn ledger(&self) -> Vec<Served> {
        self.state.lock().ledger.clone()
    }

    /// The sum of the ledger.
    pub fn tokens(&self) -> Tokens {
        self.state.lock().ledger.iter().map(|served| served.tokens).sum()
    }
}

#[derive(Default)]
struct State {
    scripts: std::collections::BTreeMap<String, Script>,
    received: Vec<Received>,
    ledger: Vec<Served>,
}

impl State {
    /// Records a request, and finds its cue and script.
    fn receive(&mut self, request: &Request) -> Option<(String, Script)> {
        let opening = request.opening();
        // The client's own side requests, such as for a title, quote the prompt but offer no tools.
        let found = (self.scripts.iter().filter(|_| request.offers_tools()))
            .filter_map(|(cue, script)| Some((opening.find(cue)?, cue, script)))
            .min_by_key(|&(place, cue, _)| (place, std::cmp::Reverse(cue.len())))
            .map(|(_, cue, script)| (cue.clone(), script.clone()));
        let cue = found.as_ref().map(|(cue, _)| cue.clone());
        self.received.push(Received { cue, request: request.clone() });
        found
    }
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<State>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        sentra_os::sync::lock(&self.0)
    }
}
