//! The socket that the hook programs talk to.

use std::sync::Arc;
use std::time::Duration;

use sentra_shared::hook::{Event, LONGEST_REQUEST, Verdict};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};

use super::Supervisor;

const PATIENCE: Duration = Duration::from_mins(1);

pub async fn serve(supervisor: Arc<Supervisor>, listener: UnixListener) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                tokio::spawn(tokio::time::timeout(
                    PATIENCE,
                    answer(Arc::clone(&supervisor), stream),
                ));
            }
            // Out of file descriptors, most likely, which passes.
            Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}

async fn answer(supervisor: Arc<Supervisor>, mut stream: UnixStream) -> std::io::Result<()> {
    let mut request = String::with_capacity(4 << 10);
    (&mut stream).take(LONGEST_REQUEST as u64).read_to_string(&mut request).await?;
    let (token, payload) = request.split_once('\n').unwrap_or_default();
    let mut reply = String::new();
    if let Some(event) = Event::parse(payload) {
        let verdict = match supervisor.attempt_with_token(token) {
            Some(live) => live.on_hook(&event, payload, &supervisor.project.config.failures).await,
            None => Verdict::Halt("Sentra has ended this attempt.".to_owned()),
        };
        reply = verdict.render(event.name);
    }
    reply.push('\n');
    stream.write_all(reply.as_bytes()).await
}
