//! Steering tasks and the project, as the commands of the same names do.

use axum::Json;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use sentra_shared::state::Steer;
use sentra_shared::task::Priority;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::steering;
use crate::view::TaskView;
use crate::web::request::{Named, ProjectPath, Sent, TaskPath};
use crate::web::site::Site;
use crate::web::{Answer, Refusal};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Why {
    /// For the task's history.
    reason: Option<String>,
}

macro_rules! steer {
    ($name:ident, $steer:ident, $path:literal, $summary:literal) => {
        #[utoipa::path(post, path = $path, tag = "steering", summary = $summary, params(TaskPath), request_body = Option<Why>,
            responses((status = OK, description = "The task as it is now", body = TaskView)))]
        pub async fn $name(named: Named, Sent(why): Sent<Why>) -> Answer {
            steer(named, Steer::$steer, why).await
        }
    };
}

steer!(
    retry,
    Retry,
    "/api/projects/{id}/tasks/{key}/retry",
    "Make a task ready again, with all its retries"
);
steer!(
    skip,
    Skip,
    "/api/projects/{id}/tasks/{key}/skip",
    "Give up on a task, and let its dependents go on"
);
steer!(
    cancel,
    Cancel,
    "/api/projects/{id}/tasks/{key}/cancel",
    "Stop a task, keep its work, and block its dependents"
);
steer!(hold, Hold, "/api/projects/{id}/tasks/{key}/hold", "Keep a task from starting");
steer!(release, Release, "/api/projects/{id}/tasks/{key}/release", "Let a held task start");

async fn steer(named: Named, steer: Steer, why: Why) -> Answer {
    let (Named(site, task), reason) = (&named, steering::remark(why.reason));
    site.store
        .steer(steer, std::slice::from_ref(&task.key), reason.as_deref())
        .await
        .map_err(Refusal::conflict)?;
    as_it_is_now(named).await
}

pub(super) async fn as_it_is_now(Named(site, task): Named) -> Answer {
    Ok(Json(TaskView::of(&site.store.task(task.key.as_str()).await?)).into_response())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Bump {
    /// In place of the next level up.
    to: Option<Priority>,
}

/// Raise a task's priority
#[utoipa::path(post, path = "/api/projects/{id}/tasks/{key}/bump", tag = "steering", params(TaskPath), request_body = Option<Bump>,
    responses((status = OK, description = "The task as it is now", body = TaskView)))]
pub async fn bump(named: Named, Sent(bump): Sent<Bump>) -> Answer {
    let Named(site, task) = &named;
    site.store
        .set_priorities(&[steering::bumped(task, bump.to).map_err(Refusal::conflict)?])
        .await?;
    as_it_is_now(named).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Message {
    #[schema(min_length = 1, max_length = 8000)]
    text: String,
}

/// Say something to a task's agent, now or when it starts
#[utoipa::path(post, path = "/api/projects/{id}/tasks/{key}/tell", tag = "steering", params(TaskPath), request_body = Message,
    responses((status = OK, description = "The task as it is now", body = TaskView)))]
pub async fn tell(named: Named, Sent(message): Sent<Message>) -> Answer {
    let Named(site, task) = &named;
    steering::check_message(&message.text)?;
    steering::tell(&site.store, task, &message.text).await.map_err(Refusal::conflict)?;
    as_it_is_now(named).await
}

/// Start no more tasks
#[utoipa::path(post, path = "/api/projects/{id}/pause", tag = "steering", params(ProjectPath), responses((status = NO_CONTENT, description = "It is paused")))]
pub async fn pause(site: Site) -> Answer<StatusCode> {
    site.store.set_paused(true).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Start tasks again, also after an open breaker, a usage limit or a lost login
#[utoipa::path(post, path = "/api/projects/{id}/resume", tag = "steering", params(ProjectPath), responses((status = NO_CONTENT, description = "It goes on")))]
pub async fn resume(site: Site) -> Answer<StatusCode> {
    site.store.set_paused(false).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Resolution {
    /// What was done.
    note: Option<String>,
}

/// Mark an escalation as dealt with
#[utoipa::path(post, path = "/api/projects/{id}/escalations/{number}/resolve", tag = "steering",
    params(ProjectPath, ("number" = i64, Path, description = "The escalation's id")), request_body = Option<Resolution>,
    responses((status = NO_CONTENT, description = "It is resolved")))]
pub async fn resolve(
    site: Site,
    path: Result<Path<(String, i64)>, PathRejection>,
    Sent(sent): Sent<Resolution>,
) -> Answer<StatusCode> {
    let Path((_, number)) = path.map_err(|_| Refusal::bad("an escalation's id is a number"))?;
    site.store
        .resolve_escalations(&[number], steering::remark(sent.note).as_deref())
        .await
        .map_err(Refusal::missing)?;
    Ok(StatusCode::NO_CONTENT)
}
