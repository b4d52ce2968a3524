//! A line to Postgres on loopback, which a test can break in the ways that real ones break.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use crate::world::World;

#[derive(Default)]
pub struct Faults {
    /// New connections are closed at once, and old ones when they next speak.
    pub is_down: AtomicBool,
    /// Every connection with a lower number hears nothing more, and is never closed.
    silent_below: AtomicUsize,
    /// Each so-manyth write that was committed has its answer cut off. Zero for none.
    pub lose_every: AtomicUsize,
    pub lost: AtomicUsize,
    commits: AtomicUsize,
    pub connections: AtomicUsize,
}

impl Faults {
    pub fn silence_open_connections(&self) {
        self.silent_below.store(self.connections.load(SeqCst), SeqCst);
    }

    fn loses(&self, answer: &[u8]) -> bool {
        // A commit, or the one statement that writes a batch of records.
        let has = |tag: &[u8]| answer.windows(tag.len()).any(|window| window == tag);
        let every = self.lose_every.load(SeqCst);
        let loses = every > 0
            && (has(b"COMMIT\0") || (has(b"UPDATE ") && answer.ends_with(b"I")))
            && self.commits.fetch_add(1, SeqCst) % every == every - 1;
        self.lost.fetch_add(usize::from(loses), SeqCst);
        loses
    }
}

pub struct Proxy {
    pub port: u16,
    pub faults: Arc<Faults>,
}

impl Proxy {
    pub fn start(world: &World) -> Self {
        world.sentra(&["db", "url"]);
        let (listener, socket) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), world.root.join("state/run/.s.PGSQL.5432"));
        let proxy = Self { port: listener.local_addr().unwrap().port(), faults: Arc::default() };
        let faults = Arc::clone(&proxy.faults);
        thread::spawn(move || {
            for client in listener.incoming().flatten().filter(|_| !faults.is_down.load(SeqCst)) {
                let Ok(server) = UnixStream::connect(&socket) else { continue };
                client.set_nodelay(true).unwrap();
                let (number, line) =
                    (faults.connections.fetch_add(1, SeqCst), Arc::new((client, server)));
                for is_answer in [false, true] {
                    let (faults, line) = (Arc::clone(&faults), Arc::clone(&line));
                    thread::spawn(move || {
                        let (mut client, mut server) = (&line.0, &line.1);
                        let (from, to): (&mut dyn Read, &mut dyn Write) = if is_answer {
                            (&mut server, &mut client)
                        } else {
                            (&mut client, &mut server)
                        };
                        pass_on(from, to, &faults, number, is_answer);
                        let _ = line.1.shutdown(Shutdown::Both);
                        if number >= faults.silent_below.load(SeqCst) {
                            let _ = line.0.shutdown(Shutdown::Both);
                        }
                    });
                }
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        format!("postgres://sentra@127.0.0.1:{}/postgres?sslmode=disable", self.port)
    }
}

fn pass_on(
    from: &mut dyn Read,
    to: &mut dyn Write,
    faults: &Faults,
    number: usize,
    is_answer: bool,
) {
    let mut chunk = [0; 16 << 10];
    while let Ok(length @ 1..) = from.read(&mut chunk) {
        let is_cut = faults.is_down.load(SeqCst) || (is_answer && faults.loses(&chunk[..length]));
        if is_cut
            || (number >= faults.silent_below.load(SeqCst)
                && to.write_all(&chunk[..length]).is_err())
        {
            return;
        }
    }
}
