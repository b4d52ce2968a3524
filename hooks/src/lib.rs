//! The hook programs: read the payload, ask the supervisor, print its verdict.
//!
//! One runs before and after every tool call, so there is no async runtime, database driver or TLS.

use std::env;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

pub use sentra_shared::hook::Program;
use sentra_shared::hook::{self, Verdict};
use sentra_shared::json;

const LONGEST_INPUT: u64 = 64 << 20;
/// Well within the time that the client gives a hook: one that is killed lets the tool run.
const PATIENCE: Duration = Duration::from_secs(20);

/// Always exits 0, because the client takes any verdict from stdout only then.
pub fn main(program: Program) {
    let payload = read_payload();
    let (Some(socket), Ok(token)) =
        (env::var_os(hook::SOCKET_VARIABLE), env::var(hook::TOKEN_VARIABLE))
    else {
        return;
    };
    let reply = ask(Path::new(&socket), &token, &payload).unwrap_or_else(|cause| {
        Verdict::Halt(format!("Sentra's supervisor does not answer: {cause}"))
            .render(program.events()[0])
    });
    // A client that has gone needs no verdict.
    let _ = io::stdout().write_all(reply.trim_end().as_bytes());
}

fn read_payload() -> String {
    let mut input = Vec::with_capacity(16 << 10);
    // What was read before an error is still worth reporting.
    let _ = io::stdin().take(LONGEST_INPUT).read_to_end(&mut input);
    let mut payload = json::tame(&input, hook::LONGEST_STRING);
    payload.truncate(payload.floor_char_boundary(hook::LONGEST_REQUEST / 2));
    payload
}

fn ask(socket: &Path, header: &str, payload: &str) -> io::Result<String> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_write_timeout(Some(PATIENCE))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("{header}\n{payload}").as_bytes())?;
    stream.shutdown(Shutdown::Write)?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply)?;
    if reply.ends_with('\n') { Ok(reply) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
