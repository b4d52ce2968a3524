//! Metrics, and searching the logs.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{Uri, header};
use axum::response::IntoResponse;
use sentra_engine::metrics::{self, Metrics};
use sentra_shared::state::Level;
use sentra_store::FoundLine;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::web::paging::{Limit, page};
use crate::web::request::{Asked, ProjectPath};
use crate::web::site::Site;
use crate::web::{Answer, App};

/// Give every project's figures to Prometheus
#[utoipa::path(get, path = "/metrics", tag = "status", responses((status = OK, description = "The text format", body = String)))]
pub async fn prometheus(State(app): State<Arc<App>>) -> Answer {
    let text = metrics::prometheus(&app.sites.stores().await?).await?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Window {
    /// 7 by default.
    #[param(minimum = 1, maximum = 3650)]
    days: Option<u32>,
}

/// Show throughput, waits, and the rates of errors, retries and missed SLAs
#[utoipa::path(get, path = "/api/projects/{id}/metrics", tag = "status", params(ProjectPath, Window), responses((status = OK, description = "The figures", body = Metrics)))]
pub async fn figures(site: Site, Asked(window): Asked<Window>) -> Answer<Json<Metrics>> {
    Ok(Json(Metrics::of(&site.store, &site.config, window.days.unwrap_or(7)).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// Words, or their beginnings, and quoted phrases.
    #[param(max_length = 500)]
    q: String,
    /// Only this task's lines.
    task: Option<String>,
    level: Option<Level>,
    /// 50 by default.
    limit: Option<Limit>,
    /// From the `Link` to the next page.
    cursor: Option<i64>,
}

/// Search the logs, newest line first
#[utoipa::path(get, path = "/api/projects/{id}/logs", tag = "status", params(ProjectPath, Search), responses((status = OK, description = "A page", body = Vec<FoundLine>)))]
pub async fn search(site: Site, Asked(asked): Asked<Search>, uri: Uri) -> Answer {
    let task = site.key_of(asked.task.as_deref()).await?;
    let limit = Limit::or(asked.limit, 50);
    let mut lines = site
        .store
        .search_logs(&asked.q, task.as_ref(), asked.level, asked.cursor, limit.and_one())
        .await?;
    let next = limit.cut(&mut lines).map(|last| last.id);
    Ok(page(lines, &uri, "cursor", next))
}
