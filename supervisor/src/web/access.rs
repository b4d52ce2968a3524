//! Who may ask. Every request passes through `guard`.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{ConnectInfo, MatchedPath, Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Redirect, Response};

use super::limits::{self, Use};
use super::origin::{check_host, check_origin};
use super::request::header_text;
use super::{Answer, App, Refusal, triggers};

const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; font-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("referrer-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];
const SIGN_IN_PAGE: &str = include_str!("../../../templates/sign-in.html");
const COOKIE_SECONDS: u32 = 30 * 24 * 3600;

/// On a request to a webhook that has shown the token, and so needs no signature.
#[derive(Clone, Copy)]
pub struct HasToken;

pub(super) async fn guard(
    State(app): State<Arc<App>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Response {
    let is_visit = request.uri().path() == "/"
        && header_text(request.headers(), "accept")
            .is_some_and(|kinds| kinds.contains("text/html"));
    let answer =
        tokio::time::timeout(limits::ANSWER_TIME, admit(&app, peer.ip(), request, next)).await;
    let answer = answer.unwrap_or_else(|_| {
        Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "that took too long"))
    });
    if answer.as_ref().map_or_else(|refusal| refusal.status, Response::status)
        == StatusCode::SERVICE_UNAVAILABLE
    {
        app.sites.reconnect().await;
    }
    let mut response = answer.into_response();
    if is_visit && response.status() == StatusCode::UNAUTHORIZED {
        let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
        response = (StatusCode::UNAUTHORIZED, challenge, Html(SIGN_IN_PAGE)).into_response();
    }
    for (name, value) in HEADERS {
        response
            .headers_mut()
            .entry(HeaderName::from_static(name))
            .or_insert(HeaderValue::from_static(value));
    }
    response
}

async fn admit(app: &App, caller: IpAddr, mut request: Request, next: Next) -> Answer {
    let (now, headers) = (Instant::now(), request.headers());
    let require = |what| match app.rates.allows(caller, what, now) {
        true => Ok(()),
        false => Err(Refusal::new(
            StatusCode::TOO_MANY_REQUESTS,
            match what {
                Use::Request => "too many requests",
                Use::WrongToken | Use::WrongSignature => "too many wrong tokens or signatures",
            },
        )
        .hint("Wait a moment.")),
    };
    let route = request.extensions().get::<MatchedPath>().map(MatchedPath::as_str);
    if route == Some("/healthz") {
        return Ok(next.run(request).await);
    }
    // Before anything is counted, so that another page cannot use up the user's allowance.
    check_origin(app, headers)?;
    require(Use::Request)?;
    app.rates.count(caller, Use::Request, now);
    if route == Some(triggers::ROUTE) && triggers::is_signed(headers) {
        let response = next.run(request).await;
        if response.status() == StatusCode::UNAUTHORIZED {
            require(Use::WrongSignature)?;
            app.rates.count(caller, Use::WrongSignature, now);
        }
        return Ok(response);
    }
    check_host(app, headers)?;
    let query = url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
    let link = query
        .filter(|_| route == Some("/") && request.method() == Method::GET)
        .find(|(name, _)| name == "token");
    let is_right = match (&link, bearer(headers), cookie(headers, &app.token.cookie_name())) {
        (Some((_, given)), ..) => app.token.is_pass(given) | app.token.is(given),
        (_, Some(given), _) => app.token.is(given),
        (.., Some(given)) => app.token.is_pass(given),
        _ => return Err(unknown("this needs the API token")),
    };
    require(Use::WrongToken)?;
    if !is_right {
        app.rates.count(caller, Use::WrongToken, now);
        return Err(unknown("the token is wrong"));
    }
    if link.is_some() {
        return Ok(sign_in(app, headers));
    }
    request.extensions_mut().insert(HasToken);
    Ok(next.run(request).await)
}

fn unknown(why: &str) -> Refusal {
    Refusal::new(StatusCode::UNAUTHORIZED, why)
        .hint("Open the link that `sentra serve` prints, or send `Authorization: Bearer TOKEN`.")
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = header_text(headers, "authorization")?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    // Another program's cookie beside ours need not be text.
    let all = headers
        .get_all(header::COOKIE)
        .iter()
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    all.filter_map(|pair| str::from_utf8(pair).ok())
        .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}

/// The redirect takes the pass out of the address bar.
fn sign_in(app: &App, headers: &HeaderMap) -> Response {
    let secure =
        if header_text(headers, "x-forwarded-proto") == Some("https") { "; Secure" } else { "" };
    let (name, pass) = (app.token.cookie_name(), app.token.pass());
    let cookie =
        format!("{name}={pass}; Path=/; Max-Age={COOKIE_SECONDS}; HttpOnly; SameSite=Lax{secure}");
    ([(header::SET_COOKIE, cookie)], Redirect::to("/")).into_response()
}
