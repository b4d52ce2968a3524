//! The hook programs: read the payload, ask over a socket, print the verdict.
//!
//! One runs before and after every tool call, so there is no async runtime, database driver or TLS.

mod by_hand;

use std::env;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
pub use sentra_shared::hook::Program;
use sentra_shared::hook::{self, Verdict};
use sentra_shared::json;

const LONGEST_INPUT: usize = 64 << 20;
/// These two together are well within the time that the client gives a hook.
const INPUT_TIMEOUT: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(25);

/// Always exits 0, because the client takes a verdict from stdout only then.
pub fn main(program: Program) {
    let payload = read_payload();
    let reply = match (env::var_os(hook::SOCKET_VARIABLE), env::var(hook::TOKEN_VARIABLE)) {
        (Some(socket), Ok(token)) => {
            let asked = UnixStream::connect(socket)
                .and_then(|stream| ask(stream, &format!("{token}\n{payload}")));
            asked.unwrap_or_else(|cause| {
                Verdict::Halt(format!("Sentra's supervisor does not answer: {cause}"))
                    .render(program.events()[0])
            })
        }
        _ => by_hand::verdict(program, &payload).unwrap_or_default(),
    };
    // A client that has gone needs no verdict.
    let _ = io::stdout().write_all(reply.trim_end().as_bytes());
}

/// As much of stdin as comes in time. What came before an error is still worth reporting.
fn read_payload() -> String {
    let (stdin, deadline) = (io::stdin(), Instant::now() + INPUT_TIMEOUT);
    let (mut input, mut chunk) = (Vec::new(), [0; 16 << 10]);
    while let Some(left) = deadline.checked_duration_since(Instant::now())
        && let Ok(left) = PollTimeout::try_from(left)
        && poll(&mut [PollFd::new(stdin.as_fd(), PollFlags::POLLIN)], left) != Ok(0)
        && let Ok(length @ 1..) = nix::unistd::read(&stdin, &mut chunk)
    {
        input.extend(&chunk[..length.min(LONGEST_INPUT - input.len())]);
    }
    let mut payload = json::tame(&input, hook::LONGEST_STRING);
    payload.truncate(payload.floor_char_boundary(hook::LONGEST_REQUEST / 2));
    payload
}

/// A reply with no newline at its end is no verdict, but says why there is none.
fn ask(mut stream: UnixStream, request: &str) -> io::Result<String> {
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(request.as_bytes())?;
    stream.shutdown(Shutdown::Write)?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply)?;
    match reply.chars().last() {
        Some('\n') => Ok(reply),
        Some(_) => Err(io::Error::other(reply)),
        None => Err(io::Error::other("the connection was closed")),
    }
}
