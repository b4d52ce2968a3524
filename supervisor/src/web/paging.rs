//! Lists come a page at a time, with a `Link` to the next.

use axum::Json;
use axum::http::{Uri, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

const LONGEST: u32 = 1000;

/// How many items a page may have.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "u32")]
pub struct Limit(pub u32);

impl TryFrom<u32> for Limit {
    type Error = String;

    fn try_from(limit: u32) -> Result<Self, String> {
        (1..=LONGEST)
            .contains(&limit)
            .then_some(Self(limit))
            .ok_or_else(|| format!("it must be from 1 to {LONGEST}"))
    }
}

impl ToSchema for Limit {}

impl PartialSchema for Limit {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new()
            .schema_type(Type::Integer)
            .minimum(Some(1))
            .maximum(Some(LONGEST))
            .into()
    }
}

impl Limit {
    pub fn or(limit: Option<Self>, usual: u32) -> Self {
        limit.unwrap_or(Self(usual))
    }

    /// The one more tells whether another page follows.
    pub fn and_one(self) -> u32 {
        self.0 + 1
    }

    /// Cuts what was read with `and_one` down to a page. Gives its last item if more follow.
    pub fn cut<T>(self, items: &mut Vec<T>) -> Option<&T> {
        let has_more = items.len() > self.0 as usize;
        items.truncate(self.0 as usize);
        items.last().filter(|_| has_more)
    }
}

/// The next page is this request again, with one parameter set to a new value.
pub fn page(items: impl Serialize, uri: &Uri, parameter: &str, next: Option<i64>) -> Response {
    let link = next.map(|value| {
        let kept = url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
            .filter(|(name, _)| name != parameter);
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        let query = query.extend_pairs(kept).append_pair(parameter, &value.to_string()).finish();
        (header::LINK, format!("<{}?{query}>; rel=\"next\"", uri.path()))
    });
    (AppendHeaders(link), Json(items)).into_response()
}
