//! Checking that a delivery comes from whoever has the webhook's secret.

use axum::http::HeaderMap;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::config::serving::{Trigger, Webhook};
use crate::web::request::header_text;

const STANDARD: &str = "webhook-signature";
const GITHUB: &str = "x-hub-signature-256";
const TOLERANCE_SECONDS: u64 = 300;

pub fn is_signed(headers: &HeaderMap) -> bool {
    headers.contains_key(STANDARD) || headers.contains_key(GITHUB)
}

pub(super) fn is_right(webhook: &Webhook, headers: &HeaderMap, body: &[u8]) -> bool {
    let check = |secret: String| match webhook.trigger {
        Trigger::Generic => standard(&secret, headers, body),
        Trigger::GithubIssue | Trigger::GithubWorkflow => github(&secret, headers, body),
    };
    super::secret_of(webhook).and_then(check) == Some(true)
}

fn standard(secret: &str, headers: &HeaderMap, body: &[u8]) -> Option<bool> {
    let (id, time) =
        (header_text(headers, "webhook-id")?, header_text(headers, "webhook-timestamp")?);
    let is_fresh = chrono::Utc::now().timestamp().abs_diff(time.parse().ok()?) <= TOLERANCE_SECONDS;
    let key = BASE64_STANDARD.decode(secret.trim_start_matches("whsec_")).ok()?;
    let mac = Hmac::<Sha256>::new_from_slice(&key)
        .ok()?
        .chain_update(format!("{id}.{time}."))
        .chain_update(body);
    let ours = format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()));
    Some(is_fresh && header_text(headers, STANDARD)?.split(' ').any(|theirs| same(&ours, theirs)))
}

fn github(secret: &str, headers: &HeaderMap, body: &[u8]) -> Option<bool> {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).ok()?.chain_update(body);
    Some(same(&format!("sha256={:x}", mac.finalize().into_bytes()), header_text(headers, GITHUB)?))
}

fn same(ours: &str, theirs: &str) -> bool {
    ours.as_bytes().ct_eq(theirs.as_bytes()).into()
}
