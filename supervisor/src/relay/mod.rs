//! The relay, which records, costs and caps Claude Code that was started by hand.
//!
//! The first hook that finds none starts it, and it exits when idle. When it cannot serve a request
//! it gives no verdict, and the hook spools the request and decides by itself.

mod conversation;
mod site;
mod spool;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::{ExitCode, Stdio};
use std::sync::Arc;
use std::time::Duration;

use sentra_shared::hook::{Caller, Event, LONGEST_REQUEST};
use sentra_shared::place;
use site::Sites;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::error::{Context, Result};
use crate::home::Home;
use crate::sys::reaper;

const IDLE: Duration = Duration::from_secs(30);
/// With requests still spooled, it waits this long for the database. The next relay takes them up.
const IDLE_IN_OUTAGE: Duration = Duration::from_mins(10);
const TICK: Duration = Duration::from_millis(250);
/// Less than a hook waits, so that the hook can say why.
const PATIENCE: Duration = Duration::from_secs(15);
const QUIT: &str = "quit\n";

/// The `main` of the relay.
pub fn serve() -> ExitCode {
    let serve = || {
        reaper::detach(c"sentra-relay").context("cannot detach")?;
        let home = Home::from_env()?;
        std::env::set_current_dir("/").context("cannot leave the folder")?;
        crate::runtime::block_on(run(home))
    };
    if serve().is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn run(home: Home) -> Result<()> {
    let files = home.relay();
    home.sockets()?;
    let path = home.folder(&files.folder)?.join("lock");
    let lock = File::create(&path).cannot("create", &path)?;
    // The one before may be just starting, or just ending.
    let began = Instant::now();
    while lock.try_lock().is_err() {
        if UnixStream::connect(&files.socket).await.is_ok() || began.elapsed() > PATIENCE {
            return Ok(());
        }
        sleep(Duration::from_millis(10)).await;
    }
    let _ = fs::remove_file(&files.socket);
    let listener = UnixListener::bind(&files.socket).cannot("listen on", &files.socket)?;

    let (sites, mut answers) = (Arc::new(Sites::new(home)), JoinSet::new());
    let ((quit, mut asked_to_quit), mut last_request) = (mpsc::channel(1), Instant::now());
    let chores = tokio::spawn(spool::deliver_forever(Arc::clone(&sites), files.spool()));
    let mut ticks = tokio::time::interval(TICK);
    // The one who asks to quit waits until this closes.
    let _asker = loop {
        tokio::select! {
            Ok((stream, _)) = listener.accept() => {
                last_request = Instant::now();
                answers.spawn(answer(Arc::clone(&sites), stream, quit.clone()));
            }
            Some(_) = answers.join_next() => {}
            asker = asked_to_quit.recv() => break asker,
            _ = ticks.tick() => {
                let limit = if spool::is_empty(&files.spool()) { IDLE } else { IDLE_IN_OUTAGE };
                if !path.exists() || (last_request.elapsed() > limit && !sites.are_busy()) {
                    break None;
                }
            }
        }
    };
    let _ = fs::remove_file(&files.socket);
    drop(listener);
    let _ = timeout(PATIENCE, answers.join_all()).await;
    chores.abort();
    let _ = timeout(PATIENCE, sites.close()).await;
    Ok(())
}

async fn answer(
    sites: Arc<Sites>,
    mut stream: UnixStream,
    quit: mpsc::Sender<UnixStream>,
) -> Option<()> {
    let mut request = String::with_capacity(4 << 10);
    timeout(PATIENCE, (&mut stream).take(LONGEST_REQUEST as u64).read_to_string(&mut request))
        .await
        .ok()?
        .ok()?;
    if request == QUIT {
        return quit.try_send(stream).ok();
    }
    let reply = match Request::parse(&request) {
        None => "\n".to_owned(),
        Some(request) => match timeout(PATIENCE, sites.judge(&request)).await.ok()? {
            Ok(verdict) => verdict.render(request.event.name) + "\n",
            Err(error) => sentra_shared::text::one_line(&error.to_string(), 500),
        },
    };
    stream.write_all(reply.as_bytes()).await.ok()
}

struct Request<'a> {
    caller: Caller,
    event: Event,
    payload: &'a str,
}

impl<'a> Request<'a> {
    fn parse(request: &'a str) -> Option<Self> {
        let (caller, payload) = request.split_once('\n')?;
        let (mut caller, event): (Caller, _) =
            (serde_json::from_str(caller).ok()?, Event::parse(payload)?);
        if !caller.is_project_folder {
            caller.folder = event.text("cwd").map_or(caller.folder, str::to_owned);
        }
        Some(Self { caller, event, payload })
    }
}

/// Has a relay deliver what hooks have spooled, and gives it a moment to do so.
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
        stream.set_read_timeout(Some(2 * PATIENCE))?;
        stream.write_all(QUIT.as_bytes())?;
        stream.shutdown(std::net::Shutdown::Write)?;
        stream.read_to_end(&mut Vec::new())
    };
    // An error means that there is none.
    let _ = ask();
}
