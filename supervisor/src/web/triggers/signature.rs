//! Checking that a delivery comes from whoever has the webhook's secret.

use axum::http::HeaderMap;
use sentra_engine::notify::signature::Keys;
use sentra_input::config::serving::{Trigger, Webhook};
use sentra_shared::error::Result;

use crate::web::digest::{mac, same};
use crate::web::request::header_text;

const STANDARD: &str = "webhook-signature";
const GITHUB: &str = "x-hub-signature-256";
const TOLERANCE_SECONDS: u64 = 300;

pub(super) enum Verifier {
    Standard(Keys),
    GitHub(String),
}

pub fn is_signed(headers: &HeaderMap) -> bool {
    headers.contains_key(STANDARD) || headers.contains_key(GITHUB)
}

impl Verifier {
    pub fn of(webhook: &Webhook) -> Result<Self> {
        match webhook.trigger {
            Trigger::Generic => Keys::read(&webhook.secret).map(Self::Standard),
            Trigger::GithubIssue | Trigger::GithubWorkflow => {
                webhook.secret.value().map(Self::GitHub)
            }
        }
    }

    pub fn accepts(&self, headers: &HeaderMap, body: &[u8]) -> bool {
        let text = |name| header_text(headers, name).unwrap_or_default();
        match self {
            Self::Standard(keys) => {
                let (id, time) = (text("webhook-id"), text("webhook-timestamp"));
                let age = time.parse().map(|time| chrono::Utc::now().timestamp().abs_diff(time));
                !id.is_empty()
                    && age.is_ok_and(|age| age <= TOLERANCE_SECONDS)
                    && keys.have_signed(id, time, body, text(STANDARD))
            }
            Self::GitHub(secret) => {
                same(&format!("sha256={}", mac(secret.trim(), body)), text(GITHUB))
            }
        }
    }
}
