//! Adding a task.

use axum::Json;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use chrono::{DateTime, Utc};
use sentra_engine::forecast::Prospect;
use sentra_engine::project::Project;
use sentra_input::document::Source;
use sentra_input::tasks::TaskFile;
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sentra_shared::state::Status;
use sentra_store::Submitted;
use serde::Serialize;
use utoipa::ToSchema;

use crate::steering;
use crate::web::refusal::Body;
use crate::web::request::{ProjectPath, Raw};
use crate::web::site::Site;
use crate::web::{Answer, Refusal};

const LONGEST_IDEMPOTENCY_KEY: usize = 255;

#[derive(Serialize, ToSchema)]
pub struct Accepted {
    id: String,
    key: TaskKey,
    status: Status,
    status_url: String,
    /// Once a run is going. This and the next are null for a task that has ended or waits for a person.
    estimated_wait_seconds: Option<u64>,
    estimated_finish_time: Option<DateTime<Utc>>,
}

/// Add a task
#[utoipa::path(post, path = "/api/projects/{id}/tasks", tag = "tasks",
    params(ProjectPath, ("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255, description = "A repeat gives the first task")),
    request_body(content = ref("#/components/schemas/file.task"), description = "One task, as in a task file", content_type = "application/json"),
    responses(
        (status = CREATED, description = "It was added", body = Accepted),
        (status = OK, description = "It was added before", body = Accepted),
        (status = PAYMENT_REQUIRED, description = "The month's budget is spent", body = Body)))]
pub async fn add(site: Site, headers: HeaderMap, Raw(body): Raw) -> Answer {
    let project = site.project()?;
    let text = str::from_utf8(&body).map_err(|_| Refusal::bad("the body is not UTF-8"))?;
    let mut file = TaskFile::from_object(
        text.trim_start_matches('\u{feff}'),
        Source::File("the body".to_owned()),
        &project.config,
    )?;
    for task in &mut file.tasks {
        project.config.notify.check_callbacks(task)?;
        task.options.idempotency_key =
            idempotency_key(&headers)?.or(task.options.idempotency_key.take());
    }
    submit(&project, file).await
}

pub fn idempotency_key(headers: &HeaderMap) -> Answer<Option<String>> {
    let Some(given) = headers.get("idempotency-key") else { return Ok(None) };
    let key = str::from_utf8(given.as_bytes())
        .ok()
        .filter(|key| (1..=LONGEST_IDEMPOTENCY_KEY).contains(&key.len()));
    let refusal = || {
        Refusal::bad(format!(
            "Idempotency-Key must have from 1 to {LONGEST_IDEMPOTENCY_KEY} bytes of text"
        ))
    };
    key.map(|key| Some(key.to_owned())).ok_or_else(refusal)
}

pub async fn submit(project: &Project, file: TaskFile) -> Answer {
    let store = &project.store;
    for task in &file.tasks {
        if let Some(first) = store.submitted_before(task).await? {
            return accepted(project, &first, StatusCode::OK).await;
        }
    }
    if let Some(cap) = store.standing().await?.reached(Usd::ZERO) {
        return Err(Refusal::new(StatusCode::PAYMENT_REQUIRED, cap.explain("")));
    }
    match store.submit(file, &project.repository.checked_out().await?).await? {
        Submitted::Added(key) => accepted(project, &key, StatusCode::CREATED).await,
        Submitted::Repeated(key) => accepted(project, &key, StatusCode::OK).await,
        Submitted::Taken(key) => {
            Err(Refusal::conflict(steering::taken(&key)).hint("Give this one another id."))
        }
    }
}

pub async fn accepted(project: &Project, key: &TaskKey, code: StatusCode) -> Answer {
    let store = &project.store;
    let prospect = Prospect::of(store, &project.config, &store.counts(&[]).await?).await?;
    let task = store.task(key.as_str()).await?;
    let times = prospect.of_task(store, &task).await?;
    let status_url = format!("/api/projects/{}/tasks/{key}", project.id());
    let answer = Accepted {
        id: task.id().to_string(),
        key: task.key,
        status: task.status,
        status_url: status_url.clone(),
        estimated_wait_seconds: times.map(|(wait, _)| wait.as_secs()),
        estimated_finish_time: times.map(|(_, end)| end),
    };
    Ok((code, [(header::LOCATION, status_url)], Json(answer)).into_response())
}

#[derive(Serialize, ToSchema)]
pub struct Choices {
    types: Vec<String>,
    queues: Vec<String>,
}

/// List the types and queues that a new task may name
#[utoipa::path(get, path = "/api/projects/{id}/choices", tag = "tasks", params(ProjectPath), responses((status = OK, description = "The names", body = Choices)))]
pub async fn choices(Site { config, .. }: Site) -> Json<Choices> {
    Json(Choices {
        types: config.type_names().into_iter().map(str::to_owned).collect(),
        queues: config.scheduling.queues.iter().map(|queue| queue.name.clone()).collect(),
    })
}
