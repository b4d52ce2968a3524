//! Keeping other web pages from using the browser's cookie: the checks of Host and Origin.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};

use super::request::header_text;
use super::{Answer, App, Refusal};

/// A page elsewhere could point a name of its own at this address, but never an address or our names.
pub(super) fn check_host(app: &App, headers: &HeaderMap) -> Answer<()> {
    let name = name_in(header_text(headers, "host").unwrap_or_default());
    if name == "localhost" || name.parse::<IpAddr>().is_ok() || app.hosts.contains(&name) {
        return Ok(());
    }
    Err(Refusal::new(StatusCode::FORBIDDEN, "this server does not go by that host name").hint(
        "If the name is yours, add it to serve.hosts in .sentra/config.toml, and serve again.",
    ))
}

/// Another port of this host counts as the same site, and gets the cookie sent, so SameSite is not enough.
pub(super) fn check_origin(app: &App, headers: &HeaderMap) -> Answer<()> {
    let text = |name| header_text(headers, name);
    let is_ours = |origin: &HeaderValue| {
        let place = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
        place.is_some_and(|(_, place)| {
            text("host").is_some_and(|host| host.eq_ignore_ascii_case(place))
                // A proxy may have replaced the Host.
                || app.hosts.iter().any(|host| host.eq_ignore_ascii_case(place))
        })
    };
    let is_foreign = matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"));
    if headers.get(header::ORIGIN).is_none_or(is_ours)
        && (!is_foreign || text("sec-fetch-dest") == Some("document"))
    {
        return Ok(());
    }
    Err(Refusal::new(StatusCode::FORBIDDEN, "another web page may not use this server"))
}

fn name_in(host: &str) -> String {
    let name = match host.strip_prefix('[') {
        Some(address) => address.split(']').next(),
        None => host.split(':').next(),
    };
    name.unwrap_or_default().to_lowercase()
}
