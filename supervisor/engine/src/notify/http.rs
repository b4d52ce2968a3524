//! One POST. Neither the URL nor the answer's body gets into an error, since either may hold a secret.

use std::time::Duration;

use chrono::{DateTime, Utc};
use reqwest::Method;
use sentra_store::NextTry;
use url::Url;

use super::failure::Failure;
use super::sender::TIMEOUT;
use crate::net;

const LONGEST_RETRY_AFTER: Duration = Duration::from_hours(1);

/// A kept connection that the server has closed would cost a try.
static CLIENT: net::Client = net::Client::new(TIMEOUT, 0);

/// Returns once the answer's head has come.
pub(super) async fn post(
    url: &Url,
    headers: &[(&str, String)],
    body: String,
) -> Result<(), Failure> {
    let sent = async {
        let request =
            CLIENT.request(Method::POST, url).await?.header("content-type", "application/json");
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        Ok(request.body(body).send().await?)
    };
    let answer = sent.await.map_err(|cause| match cause {
        net::Failure::Invalid => Failure::new("has no valid URL"),
        net::Failure::TimedOut => Failure::new("did not answer in time"),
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
