//! The HTTP side of the scripted model, on a thread of its own so that callers need no runtime.

use std::convert::Infallible;
use std::io;
use std::thread::JoinHandle;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::wire::{self, Message};
use super::{Request, Served, Shared, Tokens, http_error};

/// The real service's limit.
const LARGEST_REQUEST: usize = 32 << 20;

pub struct Server {
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Server {
    pub fn start(listener: std::net::TcpListener, state: Shared) -> io::Result<Self> {
        let routes = Router::new()
            .route("/", get(()))
            .route("/v1/messages", post(answer))
            .route("/v1/messages/count_tokens", post(Json(json!({ "input_tokens": 1000 }))))
            .layer(DefaultBodyLimit::max(LARGEST_REQUEST))
            .with_state(state);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = {
            let _inside = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        runtime.spawn(axum::serve(listener, routes).into_future());
        let (stop, stopped) = oneshot::channel();
        let thread =
            std::thread::Builder::new().name("scripted-model".into()).spawn(move || {
                let _ = runtime.block_on(stopped);
                // A script may still be blocked on something that will never happen.
                runtime.shutdown_background();
            })?;
        Ok(Self { running: Some((stop, thread)) })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

async fn answer(State(state): State<Shared>, Json(body): Json<Value>) -> Response {
    let request = Request::new(body);
    let (cue, script) = state.lock().receive(&request).unzip();
    let asked = request.clone();
    let step = tokio::task::spawn_blocking(move || script.map(|script| script.answer(&asked)));
    let step = step.await.map(Option::unwrap_or_default).unwrap_or_else(|cause| {
        // The client does not retry a 400, so the panic shows at once.
        http_error(400, "invalid_request_error", format!("the script broke: {cause}"))
    });
    tokio::time::sleep(step.delay).await;

    let response = if let Some(error) = &step.error {
        let status = StatusCode::from_u16(error.status).unwrap_or(StatusCode::BAD_REQUEST);
        (status, Json(wire::error(&error.kind, &step.text))).into_response()
    } else {
        let message = Message::new(&step, request.model());
        state.lock().ledger.push(Served {
            cue,
            model: request.model().to_owned(),
            message_id: message.id.clone(),
            tokens: Tokens::from_usage(&step.usage),
        });
        if request.wants_stream() && step.is_cut {
            cut_off(&message)
        } else if request.wants_stream() {
            streamed(&message, step.pause)
        } else {
            Json(message.whole()).into_response()
        }
    };
    ([("request-id", wire::new_id("req"))], AppendHeaders(step.headers), response).into_response()
}

fn streamed(message: &Message, pause: Duration) -> Response {
    let parts = [(Duration::ZERO, message.content_events()), (pause, message.closing_events())];
    let body = stream::iter(parts).then(|(wait, events)| async move {
        tokio::time::sleep(wait).await;
        Ok::<_, Infallible>(events)
    });
    ([(CONTENT_TYPE, "text/event-stream")], Body::from_stream(body)).into_response()
}

fn cut_off(message: &Message) -> Response {
    let mut events = message.content_events();
    events.truncate(events.find("event: content_block_stop").unwrap_or(events.len()));
    let failure = stream::once(async {
        // The client must have read the start, or it would see only a failed request.
        tokio::time::sleep(Duration::from_millis(300)).await;
        Err(io::Error::from(io::ErrorKind::ConnectionAborted))
    });
    let body = stream::iter([Ok(events)]).chain(failure);
    ([(CONTENT_TYPE, "text/event-stream")], Body::from_stream(body)).into_response()
}
