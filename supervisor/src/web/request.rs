//! The parts of a request, read so that each mistake gets the usual form of error.

use std::str::FromStr;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Query, RawPathParams, Request};
use axum::http::HeaderMap;
use axum::http::request::Parts;
use sentra_shared::text::one_line;
use sentra_store::Task;
use serde::de::DeserializeOwned;
use strum::VariantNames;
use utoipa::IntoParams;

use super::site::Site;
use super::{Answer, App, Refusal};

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it only describes the path")]
pub struct ProjectPath {
    /// The project's name.
    id: String,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it only describes the path")]
pub struct TaskPath {
    /// The project's name.
    id: String,
    /// The task's key.
    key: String,
}

/// The task that the path names.
pub struct Named(pub Site, pub Task);

/// The query string.
pub struct Asked<T>(pub T);

/// The body, as it came.
pub struct Raw(pub Bytes);

/// A JSON body. None at all, or `null`, counts as `{}`.
pub struct Sent<T>(pub T);

pub fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

pub async fn segment(parts: &mut Parts, name: &str) -> Answer<String> {
    let all = RawPathParams::from_request_parts(parts, &())
        .await
        .map_err(|cause| Refusal::bad(cause.body_text()))?;
    Ok(all
        .iter()
        .find(|(each, _)| *each == name)
        .map(|(_, value)| value.to_owned())
        .unwrap_or_default())
}

/// The values of a filter, which are joined by commas.
pub fn words(list: Option<&str>) -> Vec<String> {
    list.unwrap_or_default()
        .split(',')
        .map(str::trim)
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

pub fn variants<T: FromStr + VariantNames>(name: &str, list: Option<&str>) -> Answer<Vec<T>> {
    let refuse = |word: &str| {
        Refusal::bad(format!("{name}: {:?} is unknown", one_line(word, 120)))
            .hint(format!("Use one of: {}.", T::VARIANTS.join(", ")))
    };
    words(list).iter().map(|word| word.parse().map_err(|_| refuse(word))).collect()
}

impl FromRequestParts<Arc<App>> for Site {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Answer<Self> {
        app.sites.open(Some(&segment(parts, "id").await?)).await
    }
}

impl FromRequestParts<Arc<App>> for Named {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Answer<Self> {
        let site = Site::from_request_parts(parts, app).await?;
        let task =
            site.store.task(&segment(parts, "key").await?).await.map_err(Refusal::missing)?;
        Ok(Self(site, task))
    }
}

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Asked<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        // Postgres takes no text with this in it.
        if parts.uri.query().is_some_and(|query| query.contains("%00")) {
            return Err(Refusal::bad("the query holds a NUL character"));
        }
        let refuse = |cause: String| {
            Refusal::bad(one_line(
                &cause.replace("Failed to deserialize query string", "the query"),
                500,
            ))
            .hint("/api/openapi.json describes each parameter.")
        };
        Query::try_from_uri(&parts.uri)
            .map(|Query(asked)| Self(asked))
            .map_err(|cause| refuse(cause.body_text()))
    }
}

impl<S: Send + Sync> FromRequest<S> for Raw {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Answer<Self> {
        let refuse = |status| {
            Refusal::new(
                status,
                format!("the body is cut short, or over {} MB", super::limits::BODY_BYTES >> 20),
            )
        };
        Bytes::from_request(request, state).await.map(Self).map_err(|cause| refuse(cause.status()))
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Sent<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Answer<Self> {
        let Raw(body) = Raw::from_request(request, state).await?;
        let json =
            Some(body.trim_ascii()).filter(|json| !matches!(*json, b"" | b"null")).unwrap_or(b"{}");
        let refuse = |cause: String| {
            Refusal::bad(format!("the body: {}", one_line(&cause, 500)))
                .hint("/api/openapi.json describes it.")
        };
        // Serde would take a list of the fields' values too.
        if !json.starts_with(b"{") {
            return Err(refuse("it is not a JSON object".to_owned()));
        }
        serde_json::from_slice(json).map(Self).map_err(|cause| refuse(cause.to_string()))
    }
}
