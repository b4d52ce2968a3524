//! The one form of error that every route answers with.

use std::fmt::Display;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use sentra_shared::error::{Error, Kind};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Debug)]
pub struct Refusal {
    pub status: StatusCode,
    message: String,
    hint: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Error)]
pub struct Body {
    #[schema(inline)]
    error: Detail,
}

#[derive(Serialize, ToSchema)]
struct Detail {
    /// The name of the HTTP status, such as `not_found`.
    code: String,
    message: String,
    /// What to do next.
    hint: Option<String>,
}

impl Refusal {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: message.to_string(), hint: None }
    }

    pub fn bad(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    #[must_use]
    pub fn hint(self, hint: impl Display) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    /// For a call whose only bad input is a name that nothing has.
    pub fn missing(error: impl Into<Error>) -> Self {
        Self::of(error.into(), StatusCode::NOT_FOUND)
    }

    /// For a call whose only bad input is a request that the present state does not allow.
    pub fn conflict(error: impl Into<Error>) -> Self {
        Self::of(error.into(), StatusCode::CONFLICT)
    }

    fn of(error: Error, for_input: StatusCode) -> Self {
        let status = match error.kind {
            Kind::Input => for_input,
            Kind::Unreachable | Kind::Transient => StatusCode::SERVICE_UNAVAILABLE,
            Kind::Failed => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self { status, message: error.message, hint: error.hint }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::of(error, StatusCode::BAD_REQUEST)
    }
}

impl From<sentra_store::Error> for Refusal {
    fn from(error: sentra_store::Error) -> Self {
        Error::from(error).into()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let Self { status, message, hint } = self;
        if status.is_server_error() {
            tracing::warn!("cannot answer a request: {message}");
        }
        let code = status.canonical_reason().unwrap_or("error").to_lowercase().replace(' ', "_");
        let mut response =
            (status, Json(Body { error: Detail { code, message, hint } })).into_response();
        let extra = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some((header::RETRY_AFTER, "1"))
            }
            _ => None,
        };
        response
            .headers_mut()
            .extend(extra.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}
