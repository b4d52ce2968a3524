//! Looking at tasks.

use axum::Json;
use axum::http::Uri;
use sentra_store::{Filter, LogLine, LogPart};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use crate::view::diff::DiffView;
use crate::view::report::{TaskReport, markdown};
use crate::view::{TaskDetail, TaskFacts, TaskView};
use crate::web::paging::{Limit, page};
use crate::web::request::{Asked, Named, ProjectPath, TaskPath, variants, words};
use crate::web::site::Site;
use crate::web::{Answer, Refusal, limits};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// This and the next three take several values, joined by commas.
    #[param(example = "failed,blocked")]
    status: Option<String>,
    #[param(example = "high")]
    priority: Option<String>,
    r#type: Option<String>,
    tag: Option<String>,
    /// It has run there, or is pinned to it.
    machine: Option<String>,
    /// Part of its key or title, in any letter case.
    q: Option<String>,
    #[param(inline)]
    order: Option<Order>,
    /// 100 by default.
    limit: Option<Limit>,
    /// From the `Link` to the next page.
    cursor: Option<i64>,
}

#[derive(PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Order {
    Oldest,
    Newest,
}

/// List tasks
#[utoipa::path(get, path = "/api/projects/{id}/tasks", tag = "tasks", params(ProjectPath, Wanted), responses((status = OK, description = "A page", body = Vec<TaskView>)))]
pub async fn list(site: Site, Asked(wanted): Asked<Wanted>, uri: Uri) -> Answer {
    let limit = Limit::or(wanted.limit, 100);
    let filter = Filter {
        statuses: variants("status", wanted.status.as_deref())?,
        priorities: variants("priority", wanted.priority.as_deref())?,
        kinds: words(wanted.r#type.as_deref()),
        tags: words(wanted.tag.as_deref()),
        machine: wanted.machine.filter(|name| !name.is_empty()),
        text: wanted.q.map(|text| text.trim().to_owned()).filter(|text| !text.is_empty()),
        newest_first: wanted.order == Some(Order::Newest),
        after: wanted.cursor,
        limit: Some(limit.and_one()),
        ..Filter::default()
    };
    let mut tasks = site.store.tasks(&filter).await?;
    let next = limit.cut(&mut tasks).map(|last| last.position);
    Ok(page(tasks.iter().map(TaskView::of).collect::<Vec<_>>(), &uri, "cursor", next))
}

/// Show a task, with its attempts and history
#[utoipa::path(get, path = "/api/projects/{id}/tasks/{key}", tag = "tasks", params(TaskPath), responses((status = OK, description = "The task", body = TaskDetail)))]
pub async fn show(Named(site, mut task): Named) -> Answer<Json<Value>> {
    Ok(Json(TaskFacts::of(&site.store, &site.config, &mut task).await?.json(&task)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Lines {
    /// The lines that follow the one with this id; 0 for the first.
    after: Option<i64>,
    /// The lines that come before it. With neither, the last lines.
    before: Option<i64>,
    /// Only what this printed, such as `agent` or `verify`.
    output: Option<String>,
    /// 500 by default.
    limit: Option<Limit>,
}

/// Read a task's log, oldest line first
#[utoipa::path(get, path = "/api/projects/{id}/tasks/{key}/logs", tag = "tasks", params(TaskPath, Lines), responses((status = OK, description = "A page", body = Vec<LogLine>)))]
pub async fn logs(Named(site, task): Named, Asked(asked): Asked<Lines>, uri: Uri) -> Answer {
    let (limit, Lines { after, before, output, .. }) = (Limit::or(asked.limit, 500), asked);
    let part = LogPart { after, before, output: output.as_deref(), limit: limit.and_one() };
    let mut lines = site.store.logs(&task.key, part).await?;
    if after.is_none() {
        lines.reverse();
    }
    let next = limit.cut(&mut lines).map(|last| last.id);
    lines.sort_by_key(|line| line.id);
    Ok(page(lines, &uri, if after.is_some() { "after" } else { "before" }, next))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct WhichWork {
    /// What this attempt left, in place of the latest work.
    #[param(maximum = 4_294_967_295_u32)]
    attempt: Option<u32>,
}

/// Show a task's own changes
#[utoipa::path(get, path = "/api/projects/{id}/tasks/{key}/diff", tag = "tasks", params(TaskPath, WhichWork), responses((status = OK, description = "The changes", body = DiffView)))]
pub async fn diff(
    Named(site, task): Named,
    Asked(which): Asked<WhichWork>,
) -> Answer<Json<DiffView>> {
    DiffView::of(&site.project()?, &task, which.attempt, limits::PATCH_BYTES)
        .await
        .map(Json)
        .map_err(Refusal::conflict)
}

#[derive(Serialize, ToSchema)]
pub struct Report {
    pub markdown: String,
    /// What `sentra report --json` prints.
    #[schema(value_type = Object)]
    pub report: Value,
}

/// Report on a task
#[utoipa::path(get, path = "/api/projects/{id}/tasks/{key}/report", tag = "tasks", params(TaskPath), responses((status = OK, description = "The report", body = Report)))]
pub async fn report(Named(site, task): Named) -> Answer<Json<Report>> {
    let report = TaskReport::of(&site.store, &site.config, &task).await?;
    Ok(Json(Report { markdown: markdown::task(&report), report: json!(report) }))
}
