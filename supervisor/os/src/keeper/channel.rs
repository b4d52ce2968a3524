//! The keeper's end of the socket. It never blocks, because the supervisor may be frozen.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::wire;

const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Channel {
    socket: BufReader<UnixStream>,
    inbox: Vec<u8>,
    outbox: Vec<u8>,
    open: bool,
}

impl Channel {
    /// Takes the socket from stdin and waits for the first message.
    pub fn accept<T: DeserializeOwned>() -> io::Result<(Self, T)> {
        let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
        let mut channel = Self {
            socket: BufReader::new(socket),
            inbox: Vec::new(),
            outbox: Vec::new(),
            open: true,
        };
        let first = channel.receive().ok_or(ErrorKind::InvalidData)?;
        channel.socket.get_ref().set_nonblocking(true)?;
        Ok((channel, first))
    }

    /// False once the supervisor has hung up or stopped making sense.
    pub fn is_open(&self) -> bool {
        self.open
    }

    pub fn interest(&self) -> Option<PollFd<'_>> {
        let writing = if self.outbox.is_empty() { PollFlags::empty() } else { PollFlags::POLLOUT };
        self.open.then(|| PollFd::new(self.socket.get_ref().as_fd(), PollFlags::POLLIN | writing))
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> Option<T> {
        if !self.open {
            return None;
        }
        let message = match self.socket.read_until(b'\n', &mut self.inbox) {
            Err(cause) if cause.kind() == ErrorKind::WouldBlock => return None,
            Err(_) => None,
            Ok(_) => serde_json::from_slice(&std::mem::take(&mut self.inbox)).ok(),
        };
        self.open = message.is_some();
        message
    }

    pub fn send(&mut self, message: &impl Serialize) {
        wire::encode(message, &mut self.outbox);
    }

    pub fn flush(&mut self) {
        if self.outbox.is_empty() {
            return;
        }
        match self.socket.get_mut().write(&self.outbox) {
            Ok(count) => drop(self.outbox.drain(..count)),
            Err(cause)
                if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(_) => self.outbox.clear(),
        }
    }

    /// Waits briefly until the last messages are out.
    pub fn close(self) {
        let mut socket = self.socket.into_inner();
        let _ = socket.set_nonblocking(false);
        let _ = socket.set_write_timeout(Some(FAREWELL_TIMEOUT));
        let _ = socket.write_all(&self.outbox);
    }
}
