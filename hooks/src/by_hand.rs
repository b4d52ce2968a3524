//! A hook of a conversation that a person started. It talks to the relay, and starts one if need be.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, SystemTime};
use std::{env, io, thread};

use sentra_shared::hook::{Caller, Event, Program, Verdict};
use sentra_shared::{json, place};

const RELAY_START: Duration = Duration::from_secs(5);
/// Past this many requests the spool takes no more. Costs are in the transcripts all the same.
const MOST_SPOOLED: usize = 20_000;
const LONGEST_SPOOLED_STRING: usize = 2000;

/// What to print. `None` when there is nothing to ask, or nowhere to keep it.
pub fn verdict(program: Program, payload: &str) -> Option<String> {
    payload.contains("\"hook_event_name\"").then_some(())?;
    // Not `home_dir`, whose lookup of the account is unsafe in a static program. The client sets HOME.
    let home = place::home(|name| env::var_os(name), env::var_os("HOME").map(PathBuf::from))?;
    let home = home
        .canonicalize()
        .or_else(|_| make_private(&home).and_then(|()| home.canonicalize()))
        .ok()?;
    let user = nix::unistd::geteuid().as_raw();
    let relay =
        place::Relay::new(&home, user, &env::var(place::DATABASE_VARIABLE).unwrap_or_default());
    let project_folder = env::var_os("CLAUDE_PROJECT_DIR").map(PathBuf::from);
    let caller = Caller {
        is_project_folder: project_folder.is_some(),
        folder: project_folder.or_else(|| env::current_dir().ok())?.to_string_lossy().into_owned(),
        pid: env::var("CLAUDE_PID")
            .ok()
            .and_then(|pid| pid.parse().ok())
            .unwrap_or(nix::unistd::getppid().as_raw()),
        at: SystemTime::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_micros()
            .try_into()
            .unwrap_or(0),
    };
    let header = serde_json::to_string(&caller).ok()?;
    match connect(&relay, &home, user)
        .and_then(|stream| crate::ask(stream, &format!("{header}\n{payload}")))
    {
        Ok(reply) => Some(reply),
        Err(cause) => {
            let event = Event::parse(payload)?;
            let request =
                format!("{header}\n{}", json::tame(payload.as_bytes(), LONGEST_SPOOLED_STRING));
            // A full disk must not stop a person's work either.
            let _ = spool(&relay.spool(), &caller, &request);
            Some(unanswered(&relay, &caller, program, &cause).render(event.name))
        }
    }
}

fn make_private(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

fn connect(relay: &place::Relay, home: &Path, user: u32) -> io::Result<UnixStream> {
    let connect = || {
        // Below /tmp, the socket could be somebody else's.
        if !relay.socket.starts_with(home)
            && fs::symlink_metadata(relay.socket.parent().unwrap_or(home))?.uid() != user
        {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        UnixStream::connect(&relay.socket)
    };
    connect().or_else(|_| {
        let mut command = Command::new(env::current_exe()?.with_file_name("sentra"));
        command.arg(place::Relay::ARGUMENT).env("SENTRA_HOME", home);
        let mut started =
            command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        let began = Instant::now();
        loop {
            // It ends at once if it fails, or if another hook's relay came first.
            let is_last_try = started.try_wait()?.is_some() || began.elapsed() > RELAY_START;
            match connect() {
                Err(_) if !is_last_try => thread::sleep(Duration::from_millis(2)),
                result => return result,
            }
        }
    })
}

fn spool(folder: &Path, caller: &Caller, request: &str) -> io::Result<()> {
    make_private(folder)?;
    if folder.read_dir()?.count() < MOST_SPOOLED {
        let name = format!("{:020}-{}", caller.at, std::process::id());
        let draft = folder.join(format!(".{name}"));
        fs::write(&draft, request)?;
        fs::rename(draft, folder.join(name))?;
    }
    Ok(())
}

/// A person is warned, once, and let through, unless the budget was last known to be spent.
fn unanswered(
    relay: &place::Relay,
    caller: &Caller,
    program: Program,
    cause: &io::Error,
) -> Verdict {
    let folder = Path::new(&caller.folder).canonicalize().unwrap_or_default();
    let notice = folder
        .ancestors()
        .find_map(|checkout| fs::read_to_string(relay.spent_notice(checkout)).ok());
    let still_spent = notice.as_deref().and_then(|notice| {
        let (month_ends, words) = notice.split_once('\n')?;
        (caller.at / 1_000_000 < month_ends.parse().ok()?).then_some(words)
    });
    if let Some(words) = still_spent.filter(|_| program != Program::Stop) {
        return Verdict::Halt(format!(
            "Sentra stopped this conversation: when it could last check, {words}."
        ));
    }
    match File::create_new(relay.spool().join(format!(".warned-{}-{}", caller.pid, program.name())))
    {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Verdict::Go,
        _ => Verdict::Warn(format!(
            "Sentra is not checking the budget now, and records this conversation later: {cause}"
        )),
    }
}
