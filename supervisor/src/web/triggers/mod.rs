//! Inbound webhooks: a signed delivery makes one task from a pattern in the config.

mod github;
mod signature;

use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use sentra_engine::project::Project;
use sentra_input::config::Config;
use sentra_input::config::serving::{Trigger, Webhook};
use sentra_input::tasks::{ISSUE_PREFIX, TaskFile};
use sentra_shared::id::TaskKey;
use sentra_shared::task::TaskSpec;
use sentra_shared::text::{head, one_line};
use serde::Serialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
pub use signature::is_signed;
use utoipa::ToSchema;

use self::signature::Verifier;
use super::access::HasToken;
use super::refusal::Body;
use super::request::{ProjectPath, Raw, header_text};
use super::routes::{Accepted, accepted, idempotency_key, submit};
use super::{Answer, App, Refusal};

pub const ROUTE: &str = "/api/projects/{id}/webhooks/{name}";
const LONGEST_TITLE: usize = 200;
const LONGEST_DESCRIPTION: usize = 100_000;

/// What a delivery is about.
struct Occasion {
    /// The same for a replay. `None` only where the token was shown.
    identity: Option<String>,
    issue: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct Ignored {
    /// Why it makes no task.
    ignored: String,
}

pub fn lacking_secrets(config: &Config) -> impl Iterator<Item = String> {
    config.serving.webhooks.iter().filter_map(|(name, webhook)| {
        Some(format!(
            "{}, so the webhook {name} takes no signed delivery",
            Verifier::of(webhook).err()?
        ))
    })
}

/// Make a task from a webhook's pattern
///
/// A signature can stand in for the token: that of Standard Webhooks, or GitHub's.
#[utoipa::path(post, path = "/api/projects/{id}/webhooks/{name}", tag = "tasks",
    params(ProjectPath, ("name" = String, Path, description = "Its name in the config")), request_body = Value,
    responses(
        (status = CREATED, description = "A task was added", body = Accepted),
        (status = OK, description = "It was added before", body = Accepted),
        (status = ACCEPTED, description = "The event is not one that makes a task", body = Ignored),
        (status = PAYMENT_REQUIRED, description = "The month's budget is spent", body = Body)))]
pub async fn receive(
    State(app): State<Arc<App>>,
    path: Result<Path<(String, String)>, PathRejection>,
    has_token: Option<Extension<HasToken>>,
    headers: HeaderMap,
    Raw(body): Raw,
) -> Answer {
    let Path((id, name)) = path.map_err(|cause| Refusal::bad(cause.body_text()))?;
    let (project, webhook) = match find(&app, &id, &name).await {
        Ok(found)
            if has_token.is_some()
                || Verifier::of(&found.1)
                    .is_ok_and(|verifier| verifier.accepts(&headers, &body)) =>
        {
            found
        }
        Err(refusal)
            if has_token.is_some() || refusal.status == StatusCode::SERVICE_UNAVAILABLE =>
        {
            return Err(refusal);
        }
        // A stranger learns nothing of which projects and webhooks there are.
        _ => {
            return Err(Refusal::new(
                StatusCode::UNAUTHORIZED,
                "the signature is wrong or too old, or there is no such webhook",
            )
            .hint("Check the address, the secret, the sender's clock and the config."));
        }
    };
    let payload = read_payload(&body)?;
    let occasion = match webhook.trigger {
        Trigger::Generic => {
            let identity = header_text(&headers, "webhook-id")
                .map(str::to_owned)
                .or(idempotency_key(&headers)?);
            Ok(Occasion { identity, issue: None })
        }
        Trigger::GithubIssue => github::labelled_issue(&webhook, &payload),
        Trigger::GithubWorkflow => github::failed_workflow(&webhook, &payload),
    };
    match occasion {
        Ok(occasion) => add(&project, make_task(&name, &webhook, &payload, occasion)?).await,
        Err(why) => {
            Ok((StatusCode::ACCEPTED, Json(Ignored { ignored: why.to_owned() })).into_response())
        }
    }
}

async fn find(app: &App, id: &str, name: &str) -> Answer<(Project, Webhook)> {
    let mut project = app.sites.open(Some(id)).await?.project_as_last_configured()?;
    let webhook = project.config.serving.webhooks.get(name).cloned().ok_or_else(|| {
        Refusal::new(
            StatusCode::NOT_FOUND,
            format!("the config has no webhook {:?}", one_line(name, 120)),
        )
    })?;
    project.store = project.store.acting_as(format!("webhook {name}"));
    Ok((project, webhook))
}

/// Unless it is told otherwise, GitHub sends its JSON as the one field of a form.
fn read_payload(body: &[u8]) -> Answer<Value> {
    let form =
        body.starts_with(b"payload=").then(|| url::form_urlencoded::parse(body).next()).flatten();
    let json = form.as_ref().map_or(body, |(_, json)| json.as_bytes());
    serde_json::from_slice(json)
        .map_err(|cause| Refusal::bad(format!("the body is not JSON: {cause}")))
}

fn make_task(
    name: &str,
    webhook: &Webhook,
    payload: &Value,
    occasion: Occasion,
) -> Answer<TaskSpec> {
    let mut templates = minijinja::Environment::new();
    templates.set_undefined_behavior(minijinja::UndefinedBehavior::SemiStrict);
    // JSON's null would be written as "None".
    templates.set_formatter(|out, state, value| match value.is_none() {
        true => Ok(()),
        false => minijinja::escape_formatter(out, state, value),
    });
    let render = |field: &str, template: &str| {
        let text =
            templates.render_str(template, minijinja::value::Serde(json!({ "payload": payload })));
        text.map(|text| text.replace('\0', "")).map_err(|cause| {
            Refusal::bad(format!(
                "webhooks.{name}.task.{field} does not fit this payload: {}{}",
                cause.kind(),
                cause
                    .range()
                    .and_then(|range| template.get(range))
                    .map(|part| format!(" at {part}"))
                    .unwrap_or_default()
            ))
            .hint("For a value that may be absent, write {{ payload.name or '' }}.")
        })
    };
    let mut task = webhook.task.clone();
    task.title = one_line(&render("title", &task.title)?, LONGEST_TITLE);
    task.description =
        head(&render("description", &task.description)?, LONGEST_DESCRIPTION).into_owned();
    if task.title.is_empty() {
        return Err(Refusal::bad(format!("webhooks.{name}.task.title is empty for this payload")));
    }
    task.key = TaskKey::from_title(&task.title);
    task.options.issue = occasion.issue.or(task.options.issue);
    let identity = occasion.identity.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
    task.options.idempotency_key =
        Some(format!("{:.16x}", Sha256::digest(format!("{name} {identity}"))));
    Ok(task)
}

/// An issue's task is named by its number, so that `import --github` and a webhook make one between them.
async fn add(project: &Project, mut task: TaskSpec) -> Answer {
    if let Some(key) = task
        .options
        .issue
        .and_then(|number| format!("{ISSUE_PREFIX}{number}").parse::<TaskKey>().ok())
    {
        match project.store.tasks_named(vec![key.clone()]).await?.pop() {
            Some(first) if first.options.issue == task.options.issue => {
                return accepted(project, &key, StatusCode::OK).await;
            }
            Some(_) => {}
            None => task.key = key,
        }
    }
    submit(project, TaskFile::from_pattern(task)?).await
}
