//! The socket that the hook programs talk to.

use std::sync::Arc;
use std::time::Duration;

use sentra_shared::hook::{Event, EventName, LONGEST_REQUEST, Verdict};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};

use crate::attempt::Supervisor;

const PATIENCE: Duration = Duration::from_mins(1);
const HOLD: Duration = Duration::from_secs(5);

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
            Some(live) => live.on_hook(&supervisor, &event, payload).await,
            None => Verdict::Halt("Sentra has ended this attempt.".to_owned()),
        };
        if event.name == EventName::PostToolUseFailure && matches!(verdict, Verdict::Halt(_)) {
            // The client would call the model once more whatever this hook says, so it is kept
            // waiting while the keeper ends it.
            tokio::time::sleep(HOLD).await;
        }
        reply = verdict.render(event.name);
    }
    reply.push('\n');
    stream.write_all(reply.as_bytes()).await
}
