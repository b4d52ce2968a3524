//! Looking at a whole project.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::Uri;
use chrono::{DateTime, Utc};
use sentra_shared::error::Result;
use sentra_shared::id::ProjectId;
use sentra_store::{Escalation, Span};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

use super::tasks::Report;
use crate::chart::{Chart, GraphView};
use crate::view::report::{Morning, markdown};
use crate::view::{StatusView, neighbours};
use crate::web::paging::{Limit, page};
use crate::web::request::{Asked, ProjectPath};
use crate::web::site::{Site, clone_of};
use crate::web::{Answer, App};

const LISTED_IN_STATUS: u32 = 100;
const GRAPH_TASKS: u32 = 500;

/// Tell whether the server is up
#[utoipa::path(get, path = "/healthz", tag = "status", security(()), responses((status = OK, description = "It is", body = String)))]
pub async fn health() -> &'static str {
    "ok\n"
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Which {
    /// By default, the one that the server was started in.
    project: Option<String>,
}

/// Show what runs and what needs a person
#[utoipa::path(get, path = "/api/status", tag = "status", params(Which), responses((status = OK, description = "The status", body = StatusView)))]
pub async fn status(
    State(app): State<Arc<App>>,
    Asked(which): Asked<Which>,
) -> Answer<Json<StatusView>> {
    Ok(Json(status_of(&app.sites.open(which.project.as_deref()).await?).await?))
}

pub async fn status_of(site: &Site) -> Result<StatusView> {
    StatusView::of(&site.store, &site.config, &site.home, Some(LISTED_IN_STATUS)).await
}

#[derive(Serialize, ToSchema)]
pub struct ProjectEntry {
    id: ProjectId,
    /// The server was started in it.
    is_default: bool,
    /// New tasks and diffs need a clone on the server's machine.
    has_clone: bool,
}

/// List the projects in the database
#[utoipa::path(get, path = "/api/projects", tag = "status", responses((status = OK, description = "The projects", body = Vec<ProjectEntry>)))]
pub async fn projects(State(app): State<Arc<App>>) -> Answer<Json<Vec<ProjectEntry>>> {
    let mut entries = Vec::new();
    for store in app.sites.stores().await? {
        let is_default = store.project() == app.sites.first_id();
        let has_clone = is_default || clone_of(&store).await?.is_some();
        entries.push(ProjectEntry { id: store.project().clone(), is_default, has_clone });
    }
    Ok(Json(entries))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Focus {
    /// Also hold this task, and up to 200 within two steps of it.
    #[param(pattern = r"^[^\x00]*$")]
    around: Option<String>,
}

/// Show the graph and its critical path
///
/// Past 500 tasks it holds those that run, need a person or come next, and then the latest.
#[utoipa::path(get, path = "/api/projects/{id}/graph", tag = "status", params(ProjectPath, Focus), responses((status = OK, description = "The graph", body = GraphView)))]
pub async fn graph(site: Site, Asked(focus): Asked<Focus>) -> Answer<Json<GraphView>> {
    let wanted = match site.key_of(focus.around.as_deref()).await? {
        Some(key) => neighbours(&site.store, &key).await?,
        None => Vec::new(),
    };
    let total = site.store.counts(&[]).await?.values().sum();
    let mut graph = Chart::of_current(&site.store, total, GRAPH_TASKS, wanted).await?.json();
    graph.total = total;
    Ok(Json(graph))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Stretch {
    machine: Option<String>,
    /// 500 by default.
    limit: Option<Limit>,
    /// From the `Link` to the next page.
    cursor: Option<i64>,
}

/// List attempts with their phases, newest first
#[utoipa::path(get, path = "/api/projects/{id}/timeline", tag = "status", params(ProjectPath, Stretch), responses((status = OK, description = "A page", body = Vec<Span>)))]
pub async fn timeline(site: Site, Asked(asked): Asked<Stretch>, uri: Uri) -> Answer {
    let (limit, machine) =
        (Limit::or(asked.limit, 500), asked.machine.filter(|name| !name.is_empty()));
    let mut spans = site.store.spans(machine.as_deref(), asked.cursor, limit.and_one()).await?;
    let next = limit.cut(&mut spans).map(|last| last.id);
    let mut free_from = HashMap::<String, Vec<DateTime<Utc>>>::new();
    for span in spans.iter_mut().rev() {
        let slots = free_from.entry(span.machine.clone()).or_default();
        span.slot = slots.iter().position(|&free| free <= span.started_at).unwrap_or(slots.len());
        slots.resize(slots.len().max(span.slot + 1), span.started_at);
        slots[span.slot] = span.completed_at.unwrap_or(DateTime::<Utc>::MAX_UTC);
    }
    Ok(page(spans, &uri, "cursor", next))
}

/// Report on the last run
#[utoipa::path(get, path = "/api/projects/{id}/report", tag = "status", params(ProjectPath), responses((status = OK, description = "The report", body = Report)))]
pub async fn morning(site: Site) -> Answer<Json<Report>> {
    let report = Morning::of(&site.store, &site.config, &site.home).await?;
    Ok(Json(Report { markdown: markdown::morning(&report), report: json!(report) }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Part {
    /// 100 by default.
    limit: Option<Limit>,
    /// From the `Link` to the next page.
    #[param(maximum = 4_294_967_295_u32)]
    cursor: Option<u32>,
}

/// List the open escalations, the most pressing first
#[utoipa::path(get, path = "/api/projects/{id}/escalations", tag = "status", params(ProjectPath, Part), responses((status = OK, description = "A page", body = Vec<Escalation>)))]
pub async fn escalations(site: Site, Asked(asked): Asked<Part>, uri: Uri) -> Answer {
    let (limit, skipped) = (Limit::or(asked.limit, 100), asked.cursor.unwrap_or(0));
    let mut open = site.store.escalations_from(false, skipped, Some(limit.and_one())).await?;
    let next = limit.cut(&mut open).map(|_| i64::from(skipped) + i64::from(limit.0));
    Ok(page(open, &uri, "cursor", next))
}
