//! Server-sent events. Each is read from Postgres, so a stream can go on where another broke off.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use sentra_os::log::OrLog;
use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_store::LogPart;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::OwnedSemaphorePermit;
use utoipa::IntoParams;

use super::request::{Asked, header_text};
use super::routes::status_of;
use super::site::Site;
use super::{Answer, App, Refusal, limits};

const POLL: Duration = Duration::from_millis(250);
const STATUS_POLL: Duration = Duration::from_secs(1);
/// A forecast moves with the clock, which alone is no news.
const MOVING_FIELDS: [&str; 2] = ["now", "expected_finish_time"];
const STATUS_LASTS: Duration = Duration::from_secs(15);
const BATCH: u32 = 500;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Subject {
    /// By default, the one that the server was started in.
    project: Option<String>,
    /// Also tell when this task's log grows.
    task: Option<String>,
}

struct Watch {
    site: Site,
    task: Option<TaskKey>,
    last_change: i64,
    last_line: Option<i64>,
    status: Value,
    status_sent: Instant,
    status_due: Instant,
    /// So that a large project's status takes a small share of the database's time.
    status_allowed: Instant,
    unsent: VecDeque<Event>,
    _place: OwnedSemaphorePermit,
}

/// Follow a project
///
/// `task` is a change of state, `status` is the whole of /api/status whenever it changes, and `log`
/// says that the task's log has grown.
#[utoipa::path(get, path = "/api/events", tag = "status",
    params(Subject, ("Last-Event-ID" = Option<i64>, Header, nullable = false, description = "Go on after this event")),
    responses((status = OK, description = "The stream", content_type = "text/event-stream", body = String)))]
pub async fn events(
    State(app): State<Arc<App>>,
    Asked(subject): Asked<Subject>,
    headers: HeaderMap,
) -> Answer {
    let place = Arc::clone(&app.streams).try_acquire_owned().map_err(|_| {
        Refusal::new(StatusCode::TOO_MANY_REQUESTS, format!("{} streams are open", limits::STREAMS))
            .hint("Close one.")
    })?;
    let site = app.sites.open(subject.project.as_deref()).await?;
    let task = site.key_of(subject.task.as_deref()).await?;
    let latest = site.store.changes(None, 1).await?.first().map_or(0, |change| change.id);
    let seen = header_text(&headers, "last-event-id").map(str::parse::<i64>).transpose();
    let seen = seen.map_err(|_| Refusal::bad("Last-Event-ID is not the id of an event"))?;
    let now = Instant::now();
    let watch = Watch {
        site,
        task,
        last_change: seen.map_or(latest, |seen| seen.min(latest)),
        last_line: None,
        status: Value::Null,
        status_sent: now,
        status_due: now,
        status_allowed: now,
        unsent: VecDeque::from([Event::default().retry(Duration::from_secs(1))]),
        _place: place,
    };
    let stream = futures_util::stream::unfold(watch, async |mut watch| {
        Some((Ok::<_, Infallible>(watch.next().await), watch))
    });
    Ok(([("x-accel-buffering", "no")], Sse::new(stream).keep_alive(KeepAlive::default()))
        .into_response())
}

impl Watch {
    async fn next(&mut self) -> Event {
        let store = self.site.store.clone();
        loop {
            if let Some(event) = self.unsent.pop_front() {
                return event;
            }
            // After an outage, the next look finds what this one missed.
            store.within(limits::ANSWER_TIME, self.look()).await.or_log("look for events");
            if self.unsent.is_empty() {
                tokio::time::sleep(POLL).await;
            }
        }
    }

    async fn look(&mut self) -> Result<()> {
        let store = self.site.store.clone();
        for change in store.changes(Some(self.last_change), BATCH).await? {
            (self.last_change, self.status_due) = (change.id, self.status_allowed);
            self.queue("task", &json!(change));
        }
        if self.status_due <= Instant::now() {
            self.look_at_status().await?;
        }
        if let Some(key) = self.task.clone() {
            let last = store
                .logs(&key, LogPart { limit: 1, ..LogPart::default() })
                .await?
                .pop()
                .map_or(0, |line| line.id);
            if self.last_line.replace(last) != Some(last) {
                self.queue("log", &json!({ "key": key, "last_id": last }));
            }
        }
        Ok(())
    }

    async fn look_at_status(&mut self) -> Result<()> {
        let began = Instant::now();
        let status = json!(status_of(&self.site).await?);
        let (now, rest) = (Instant::now(), began.elapsed() * 10);
        (self.status_allowed, self.status_due) =
            (now + rest.max(POLL), now + rest.max(STATUS_POLL));
        let mut steady = status.clone();
        MOVING_FIELDS.into_iter().for_each(|name| steady[name] = Value::Null);
        if steady != self.status || now - self.status_sent > STATUS_LASTS {
            (self.status, self.status_sent) = (steady, now);
            self.queue("status", &status);
        }
        Ok(())
    }

    fn queue(&mut self, name: &str, data: &Value) {
        self.unsent.push_back(
            Event::default().event(name).id(self.last_change.to_string()).data(data.to_string()),
        );
    }
}
