//! One POST. Neither the URL nor the answer's body gets into an error, since either may hold a secret.

use std::sync::LazyLock;
use std::time::Duration;

use chrono::{DateTime, Utc};
use url::Url;

use super::failure::Failure;
use super::sender::TIMEOUT;
use crate::net::{self, is_loopback};
use crate::store::NextTry;

const LONGEST_RETRY_AFTER: Duration = Duration::from_hours(1);

static PROXIED: LazyLock<ureq::Agent> = LazyLock::new(|| agent(ureq::Proxy::try_from_env()));
static DIRECT: LazyLock<ureq::Agent> = LazyLock::new(|| agent(None));

fn agent(proxy: Option<ureq::Proxy>) -> ureq::Agent {
    net::client(TIMEOUT)
        // A kept connection that the server has closed would cost a try.
        .max_idle_connections(0)
        .proxy(proxy)
        .build()
        .new_agent()
}

/// Blocks until the answer's head has come.
pub(super) fn post(url: &Url, headers: &[(&str, String)], body: &str) -> Result<(), Failure> {
    let agent = if is_loopback(url) { &DIRECT } else { &PROXIED };
    let request = agent.post(url.as_str()).content_type("application/json");
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
    let answer = request.send(body).map_err(|cause| match cause {
        ureq::Error::BadUri(_) | ureq::Error::Http(_) => Failure::new("has no valid URL"),
        cause => Failure::new(format!("cannot be reached: {cause}")),
    })?;
    let status = answer.status();
    let wait =
        answer.headers().get("retry-after").and_then(|value| retry_after(value.to_str().ok()?));
    match status.as_u16() {
        200..300 => Ok(()),
        300..400 => Err(Failure::new(format!("answered {status}, and no redirect is followed"))),
        410 => Err(Failure::new(format!("answered {status}")).then(NextTry::Never)),
        _ => Err(Failure::new(format!("answered {status}"))
            .then(wait.map_or(NextTry::AfterBackoff, NextTry::NotBefore))),
    }
}

fn retry_after(value: &str) -> Option<Duration> {
    let until_date =
        || (DateTime::parse_from_rfc2822(value).ok()?.to_utc() - Utc::now()).to_std().ok();
    let wait = value.parse().ok().map(Duration::from_secs).or_else(until_date)?;
    Some(wait.clamp(Duration::from_secs(1), LONGEST_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_is_bounded() {
        let seconds = |value| retry_after(value).map(|wait| wait.as_secs());
        assert_eq!(
            ["30", "0", "18446744073709551615", "Fri, 01 Jan 2100 00:00:00 GMT", "soon"]
                .map(seconds),
            [Some(30), Some(1), Some(3600), Some(3600), None]
        );
    }
}
