//! What all outgoing HTTP has in common.

use std::time::Duration;

use reqwest::{Method, Proxy, RequestBuilder};
use sentra_input::config::urls::is_loopback;
use tokio::sync::OnceCell;
use url::Url;

/// The first that holds an address is the proxy for every scheme.
const PROXY_VARIABLES: [&str; 6] =
    ["ALL_PROXY", "all_proxy", "HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy"];
const LONGEST_IDLE: Duration = Duration::from_secs(15);

/// Trusts the system's certificates, follows no redirect, and takes any status for an answer.
pub struct Client {
    /// For a whole request, with the body of its answer.
    timeout: Duration,
    idle_connections: usize,
    /// It loads no certificates, so that it works on a machine that has none.
    plain: OnceCell<reqwest::Client>,
    secure: OnceCell<reqwest::Client>,
}

/// Why a request got no answer. None of these names the URL, which may hold a secret.
#[derive(Debug, strum::Display)]
pub enum Failure {
    #[strum(to_string = "the request is not valid")]
    Invalid,
    #[strum(to_string = "it did not answer in time")]
    TimedOut,
    #[strum(to_string = "its answer is too large")]
    TooLarge,
    #[strum(to_string = "{0}")]
    Unreachable(String),
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        match error {
            _ if error.is_timeout() => Self::TimedOut,
            _ if error.is_builder() => Self::Invalid,
            _ => Self::Unreachable(root_cause(&error.without_url())),
        }
    }
}

impl Client {
    pub const fn new(timeout: Duration, idle_connections: usize) -> Self {
        Self {
            timeout,
            idle_connections,
            plain: OnceCell::const_new(),
            secure: OnceCell::const_new(),
        }
    }

    pub async fn request(&self, method: Method, url: &Url) -> Result<RequestBuilder, Failure> {
        let uses_tls =
            url.scheme() == "https" || proxy(url).is_some_and(|at| at.scheme() == "https");
        let client = if uses_tls { &self.secure } else { &self.plain };
        Ok(client.get_or_try_init(|| self.build(uses_tls)).await?.request(method, url.clone()))
    }

    async fn build(&self, uses_tls: bool) -> Result<reqwest::Client, Failure> {
        install_crypto();
        let builder = reqwest::Client::builder()
            .user_agent(concat!("sentra/", env!("CARGO_PKG_VERSION")))
            .timeout(self.timeout)
            .redirect(reqwest::redirect::Policy::none())
            .proxy(Proxy::custom(proxy))
            .http1_only()
            .pool_idle_timeout(LONGEST_IDLE)
            .pool_max_idle_per_host(self.idle_connections);
        let builder = if uses_tls { builder } else { builder.tls_certs_only([]) };
        // It reads the certificates from disk.
        match tokio::task::spawn_blocking(|| builder.build()).await {
            Ok(built) => built.map_err(|cause| Failure::Unreachable(root_cause(&cause))),
            Err(cause) => Err(Failure::Unreachable(cause.to_string())),
        }
    }
}

/// The body of an answer, if it has at most `limit` bytes.
pub async fn read_body(mut answer: reqwest::Response, limit: usize) -> Result<Vec<u8>, Failure> {
    let mut body = Vec::new();
    while let Some(chunk) = answer.chunk().await? {
        if body.len() + chunk.len() > limit {
            return Err(Failure::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// reqwest takes the process's provider, and panics if there is none.
pub fn install_crypto() {
    // It is an error only if there is one already.
    #[allow(deprecated, reason = "the Postgres driver uses this provider, and one is enough")]
    let _ = rustls::crypto::ring::default_provider().install_default();
}

fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |cause| cause.source()).last().unwrap_or(error).to_string()
}

fn proxy(url: &Url) -> Option<Url> {
    proxy_given(url, |name| std::env::var(name).ok())
}

/// reqwest's own reading of the variables has another order, and takes no `*` within `NO_PROXY`.
fn proxy_given(url: &Url, variable: impl Fn(&str) -> Option<String>) -> Option<Url> {
    let host = url.host_str()?;
    let exempt = variable("NO_PROXY").or_else(|| variable("no_proxy")).unwrap_or_default();
    let names_host = |entry: &str| match (entry.strip_prefix('*'), entry.strip_suffix('*')) {
        (Some(end), _) => host.ends_with(end),
        _ if entry.starts_with('.') => host.ends_with(entry),
        (_, Some(start)) => host.starts_with(start),
        _ if entry.ends_with('.') => host.starts_with(entry),
        _ => host == entry,
    };
    if is_loopback(url) || exempt.to_ascii_lowercase().split(',').any(names_host) {
        return None;
    }
    let address = |text: String| {
        Url::parse(&if text.contains("://") { text } else { format!("http://{text}") }).ok()
    };
    let first = PROXY_VARIABLES.into_iter().filter_map(&variable).find_map(address);
    // A SOCKS proxy is passed by.
    first.filter(|proxy| matches!(proxy.scheme(), "http" | "https"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_proxy_is_for_every_host_that_is_neither_local_nor_exempt() {
        const API: &str = "https://api.corp.example/";
        let cases = [
            (API, "", None),
            (API, "http_proxy=a:1", Some("http://a:1/")),
            (API, "HTTPS_PROXY=http://a:1 all_proxy=https://u:p@b:2", Some("https://u:p@b:2/")),
            (API, "ALL_PROXY= HTTPS_PROXY=a:1", Some("http://a:1/")),
            (API, "ALL_PROXY=socks5://a:1", None),
            ("http://localhost:8/", "ALL_PROXY=a:1", None),
            (API, "ALL_PROXY=a:1 NO_PROXY=other,API.corp.example", None),
            (API, "ALL_PROXY=a:1 no_proxy=*.corp.example", None),
            (API, "ALL_PROXY=a:1 no_proxy=.example", None),
            (API, "ALL_PROXY=a:1 no_proxy=api.*", None),
            (API, "ALL_PROXY=a:1 no_proxy=*", None),
            (API, "ALL_PROXY=a:1 no_proxy=corp.example,", Some("http://a:1/")),
        ];
        for (url, variables, expected) in cases {
            let variable = |name: &str| {
                let mut pairs = variables.split(' ').filter_map(|pair| pair.split_once('='));
                pairs.find(|pair| pair.0 == name).map(|pair| pair.1.to_owned())
            };
            let found = proxy_given(&url.parse().unwrap(), variable);
            assert_eq!(found.as_ref().map(Url::as_str), expected, "{url} with {variables}");
        }
    }

    /// The URL of a server that says this to its first caller, and then waits for it to leave.
    fn saying(answer: &'static str) -> Url {
        use std::io::{Read, Write};
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/secret", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            let mut caller = listener.accept().unwrap().0;
            caller.read_exact(&mut [0]).unwrap();
            caller.write_all(answer.as_bytes()).unwrap();
            let _ = caller.read_to_end(&mut Vec::new());
        });
        url.parse().unwrap()
    }

    #[tokio::test]
    async fn an_answer_is_bounded_in_size_and_time_and_is_not_followed() {
        let get = async |answer, millis| {
            let client = Client::new(Duration::from_millis(millis), 0);
            let answer = client.request(Method::GET, &saying(answer)).await?.send().await?;
            Ok::<_, Failure>((answer.status().as_u16(), read_body(answer, 4).await?))
        };
        let moved =
            get("HTTP/1.1 302 Found\r\nlocation: /\r\ncontent-length: 4\r\n\r\nfour", 60_000);
        assert_eq!(moved.await.unwrap(), (302, b"four".to_vec()));
        let large = get("HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nlarge", 60_000).await;
        assert!(matches!(large, Err(Failure::TooLarge)), "{large:?}");
        let stalled = get("HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nf", 100).await;
        assert!(matches!(stalled, Err(Failure::TimedOut)), "{stalled:?}");
        let garbled = get("hello\r\n\r\n", 60_000).await;
        assert!(
            matches!(&garbled, Err(Failure::Unreachable(why)) if !why.contains("secret")),
            "{garbled:?}"
        );
    }
}
