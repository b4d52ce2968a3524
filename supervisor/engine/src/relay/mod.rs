//! The relay, which records, costs and caps Claude Code that was started by hand.
//!
//! The first hook that finds none starts it, and it exits when idle. When it cannot serve a request
//! it gives no verdict, and the hook spools the request and decides by itself.

mod conversation;
mod site;
mod spool;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::process::{ExitCode, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sentra_agents::session::{HookCall, HookServer, QUIT, Reply, Responder};
use sentra_os::home::Home;
use sentra_os::log::OrLog;
use sentra_os::runtime::boxed;
use sentra_os::sync;
use sentra_os::sys::reaper;
use sentra_shared::error::{Context, Result};
use sentra_shared::hook::{Caller, Event, Verdict};
use sentra_shared::place;
use site::Sites;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

const IDLE: Duration = Duration::from_secs(30);
/// With requests still spooled, it waits this long for the database. The next relay takes them up.
const IDLE_IN_OUTAGE: Duration = Duration::from_mins(10);
const TICK: Duration = Duration::from_millis(250);
/// Less than a hook waits, so that the hook can say why.
const TIMEOUT: Duration = Duration::from_secs(15);

/// The `main` of the relay. The log starts once the process may have threads and files.
pub fn serve(start_log: fn()) -> ExitCode {
    let serve = || {
        reaper::detach(c"sentra-relay").context("cannot detach")?;
        start_log();
        let home = Home::from_env()?;
        std::env::set_current_dir("/").context("cannot leave the folder")?;
        sentra_os::runtime::block_on(run(home))
    };
    if serve().or_log("serve the hooks").is_some() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn run(home: Home) -> Result<()> {
    let files = home.relay();
    home.sockets()?;
    let path = home.folder(&files.folder)?.join("lock");
    let lock = File::create(&path).cannot("create", &path)?;
    // The one before may be just starting, or just ending.
    let began = Instant::now();
    while lock.try_lock().is_err() {
        if UnixStream::connect(&files.socket).await.is_ok() || began.elapsed() > TIMEOUT {
            return Ok(());
        }
        sleep(Duration::from_millis(10)).await;
    }
    let _ = fs::remove_file(&files.socket);
    let listener = UnixListener::bind(&files.socket).cannot("listen on", &files.socket)?;

    let relay = Arc::new(Relay {
        sites: Arc::new(Sites::new(home)),
        last_request: Instant::now().into(),
        asked_to_quit: Notify::new(),
    });
    let chores = tokio::spawn(spool::deliver_forever(Arc::clone(&relay.sites), files.spool()));
    let (mut server, spool) = (HookServer::new(listener), files.spool());
    tokio::select! {
        never = server.serve(&relay) => never,
        () = relay.asked_to_quit.notified() => {}
        () = relay.idle(&path, &spool) => {}
    }
    fs::remove_file(&files.socket).or_log("remove the relay's socket");
    timeout(TIMEOUT, server.close()).await.or_log("answer the last hooks");
    chores.abort();
    timeout(TIMEOUT, relay.sites.close()).await.or_log("write the last calls");
    Ok(())
}

struct Relay {
    sites: Arc<Sites>,
    last_request: Mutex<Instant>,
    asked_to_quit: Notify,
}

impl Relay {
    /// Returns once there has long been nothing to do, or its lock file is gone.
    async fn idle(&self, lock_file: &Path, spool: &Path) {
        loop {
            sleep(TICK).await;
            let limit = if spool::is_empty(spool) { IDLE } else { IDLE_IN_OUTAGE };
            let is_quiet = sync::lock(&self.last_request).elapsed() > limit;
            if !lock_file.exists() || (is_quiet && !self.sites.are_busy()) {
                return;
            }
        }
    }
}

impl Responder for Relay {
    async fn respond(&self, call: HookCall<'_>) -> Reply {
        *sync::lock(&self.last_request) = Instant::now();
        let Some(request) = Request::of(call) else { return Reply::Verdict(Verdict::Go) };
        match timeout(TIMEOUT, self.sites.judge(&request)).await.or_log("judge a hook in time") {
            Some(Ok(verdict)) => Reply::Verdict(verdict),
            Some(Err(error)) => {
                Reply::Excuse(sentra_shared::text::one_line(&error.to_string(), 500))
            }
            None => Reply::Excuse(String::new()),
        }
    }

    fn quit(&self) -> bool {
        self.asked_to_quit.notify_one();
        true
    }
}

struct Request<'a> {
    caller: Caller,
    event: Event,
    payload: &'a str,
}

impl<'a> Request<'a> {
    fn of(HookCall { caller, event, payload }: HookCall<'a>) -> Option<Self> {
        let mut caller: Caller = serde_json::from_str(caller).ok()?;
        if !caller.is_project_folder {
            caller.folder = event.text("cwd").map_or(caller.folder, str::to_owned);
        }
        Some(Self { caller, event, payload })
    }
}

/// Has a relay deliver what hooks have spooled, and gives it a moment to do so.
#[boxed]
pub async fn deliver_spool(home: &Home) {
    let spool = home.relay().spool();
    let start = || {
        let mut relay = reaper::this_program()?;
        relay
            .arg(place::Relay::ARGUMENT)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
    };
    if !spool::is_empty(&spool) && start().is_ok() {
        let began = Instant::now();
        while !spool::is_empty(&spool) && began.elapsed() < Duration::from_secs(5) {
            sleep(Duration::from_millis(20)).await;
        }
    }
}

/// Ends the relay, if one runs, once it has written what it holds.
pub fn stop(files: &place::Relay) {
    let ask = || {
        let mut stream = std::os::unix::net::UnixStream::connect(&files.socket)?;
        stream.set_read_timeout(Some(2 * TIMEOUT))?;
        stream.write_all(QUIT.as_bytes())?;
        stream.shutdown(std::net::Shutdown::Write)?;
        stream.read_to_end(&mut Vec::new())
    };
    // An error means that there is none.
    let _ = ask();
}
