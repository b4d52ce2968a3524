//! Why GitHub did not do something, and whether asking again can help.

use std::time::Duration;

use reqwest::header::HeaderMap;
use sentra_shared::error::{Error, Kind};
use sentra_shared::text::one_line;
use serde_json::Value;

/// GitHub's advice for a secondary limit that names no time.
const UNSTATED_WAIT: Duration = Duration::from_mins(1);
const LONGEST_WAIT: Duration = Duration::from_hours(1);

pub type Answer<T> = Result<T, Refusal>;

#[derive(Debug)]
pub struct Refusal {
    pub kind: RefusalKind,
    pub error: Error,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RefusalKind {
    /// Asking again later can help.
    Transient(Outage),
    /// The token is not valid, or may not do this.
    Denied,
    /// GitHub also says this of what the token may not see.
    Missing,
    Invalid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outage {
    RateLimit(Duration),
    Unreachable,
    ServerError,
    /// Sentra's own database is away.
    Database,
    /// Git or this machine has trouble.
    Local,
}

impl Outage {
    /// It is no use to ask again within this time.
    pub fn wait(self) -> Duration {
        match self {
            Self::RateLimit(wait) => wait,
            _ => Duration::ZERO,
        }
    }
}

impl Refusal {
    pub(super) fn transient(outage: Outage, message: String) -> Self {
        Self { kind: RefusalKind::Transient(outage), error: Error::transient(message) }
    }

    pub(super) fn invalid(message: String) -> Self {
        Self { kind: RefusalKind::Invalid, error: Error::failed(message) }
    }

    /// `asked` is the method and the path.
    pub(super) fn of(asked: &str, status: u16, headers: &HeaderMap, body: &[u8]) -> Self {
        let message = format!("GitHub answers {asked} with {status}: {}", explanation(body));
        let (kind, hint) = match status {
            408 | 500.. => return Self::transient(Outage::ServerError, message),
            401 => (RefusalKind::Denied, "The token is wrong, or has expired.".to_owned()),
            403 if header(headers, "x-github-sso").is_some() => (
                RefusalKind::Denied,
                "Authorise the token for the organisation's single sign-on.".into(),
            ),
            403 => {
                let needed = header(headers, "x-accepted-github-permissions");
                let needed = one_line(needed.unwrap_or("write access to the repository"), 200);
                (RefusalKind::Denied, format!("The token needs {needed}."))
            }
            404 | 410 => {
                (RefusalKind::Missing, "Check the name, and that the token may see it.".into())
            }
            _ => return Self::invalid(message),
        };
        Self { kind, error: Error::failed(message).hint(hint) }
    }

    pub fn is_transient(&self) -> bool {
        matches!(self.kind, RefusalKind::Transient(_))
    }
}

/// An error from git or Postgres, met on the way.
impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            Kind::Transient => RefusalKind::Transient(Outage::Local),
            Kind::Unreachable => RefusalKind::Transient(Outage::Database),
            Kind::Input => RefusalKind::Denied,
            Kind::Failed => RefusalKind::Invalid,
        };
        Self { kind, error }
    }
}

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// The message of an error, with those of its fields.
fn explanation(body: &[u8]) -> String {
    let error: Value = serde_json::from_slice(body).unwrap_or_default();
    let detail = |each: &Value| match each.as_str().or(each["message"].as_str()) {
        Some(text) => Some(text.to_owned()),
        None => Some(format!("{} is {}", each["field"].as_str()?, each["code"].as_str()?)),
    };
    let details = error["errors"].as_array().into_iter().flatten().filter_map(detail);
    let message = error["message"].as_str().unwrap_or("no reason given").to_owned();
    one_line(&std::iter::once(message).chain(details).collect::<Vec<_>>().join("; "), 500)
}

/// How long until the hourly allowance is back, if this reply used the last of it.
pub(super) fn until_reset(headers: &HeaderMap) -> Option<Duration> {
    header(headers, "x-ratelimit-remaining").filter(|left| *left == "0")?;
    let reset: i64 = header(headers, "x-ratelimit-reset")?.parse().ok()?;
    // By GitHub's clock, since ours may be wrong.
    let now = header(headers, "date")
        .and_then(|date| chrono::DateTime::parse_from_rfc2822(date).ok())
        .map_or_else(|| chrono::Utc::now().timestamp(), |date| date.timestamp());
    let seconds = reset.saturating_sub(now).max(0).cast_unsigned();
    Some(Duration::from_secs(seconds + 1).min(LONGEST_WAIT))
}

/// The wait that a rate limit asks for, if this is one. `streak` counts those just before it.
pub(super) fn rate_limit(
    status: u16,
    headers: &HeaderMap,
    body: &[u8],
    streak: u32,
) -> Option<Duration> {
    if ![403, 429].contains(&status) {
        return None;
    }
    let stated = header(headers, "retry-after").and_then(|seconds| seconds.parse().ok());
    let unstated = || {
        (status == 429 || explanation(body).to_lowercase().contains("rate limit"))
            .then(|| UNSTATED_WAIT * (1 << streak.min(6)))
    };
    let wait = stated.map(Duration::from_secs).max(until_reset(headers)).or_else(unstated)?;
    Some(wait.clamp(Duration::from_secs(1), LONGEST_WAIT))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_rate_limit_has_its_wait_and_a_plain_denial_has_none() {
        let wait = |status, headers: &[(&'static str, &str)], message: &str, streak| {
            let pair =
                |&(name, value): &(&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
            let body = serde_json::json!({ "message": message }).to_string();
            rate_limit(status, &headers.iter().map(pair).collect(), body.as_bytes(), streak)
                .map(|wait| wait.as_secs())
        };
        let spent = [
            ("x-ratelimit-remaining", "0"),
            ("x-ratelimit-reset", "1000"),
            ("date", "Thu, 01 Jan 1970 00:15:00 GMT"),
        ];
        assert_eq!(wait(403, &spent, "", 0), Some(101));
        assert_eq!(wait(429, &[("retry-after", "7")], "", 3), Some(7));
        let secondary = "You have exceeded a secondary rate limit.";
        assert_eq!([0, 2, 99].map(|n| wait(403, &[], secondary, n)), [60, 240, 3600].map(Some));
        assert_eq!(wait(403, &[("x-ratelimit-remaining", "9")], "Not accessible", 0), None);
    }
}
