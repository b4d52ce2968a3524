//! Requests as GitHub asks for them: one at a time, conditional, and never during a rate limit.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;
use reqwest::header::HeaderMap;
use sentra_input::config::urls::is_private_line;
use sentra_shared::error::Result;
use sentra_shared::format;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use url::Url;

use super::refusal::{Answer, Outage, Refusal, header, rate_limit, until_reset};
use super::site::Site;
use crate::net;

const API_VERSION: &str = "2022-11-28";
const TIMEOUT: Duration = Duration::from_secs(30);
const BETWEEN_WRITES: Duration = Duration::from_secs(1);
/// A longer wait is left to the caller, which has better things to do.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const TRIES: u32 = 3;
const MOST_REDIRECTS: usize = 5;
const MOST_PAGES: usize = 100;
const LARGEST_REPLY: usize = 32 << 20;
const LARGEST_CACHE: usize = 64 << 20;

pub type Query<'a> = &'a [(&'a str, &'a str)];

pub struct Client {
    site: Site,
    http: net::Client,
    /// Held for the length of a request.
    line: Mutex<Line>,
}

struct Line {
    token: String,
    limited_until: Instant,
    limits_in_a_row: u32,
    next_write: Instant,
    /// Replies by URL. Asking whether one still holds costs none of the allowance.
    cache: HashMap<Url, Arc<Reply>>,
    cached_bytes: usize,
}

struct Reply {
    status: u16,
    headers: HeaderMap,
    body: Vec<u8>,
}

impl Client {
    pub(super) async fn new(site: Site) -> Result<Self> {
        let line = Line {
            token: site.token().await?,
            limited_until: Instant::now(),
            limits_in_a_row: 0,
            next_write: Instant::now(),
            cache: HashMap::new(),
            cached_bytes: 0,
        };
        Ok(Self { site, http: net::Client::new(TIMEOUT, 1), line: line.into() })
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str, query: Query<'_>) -> Answer<T> {
        decode(path, &self.ask(Method::GET, self.url(path, query), None).await?.body)
    }

    /// Every page of a list.
    pub async fn list<T: DeserializeOwned>(&self, path: &str, query: Query<'_>) -> Answer<Vec<T>> {
        Ok(self.pages::<Vec<T>>(path, query).await?.into_iter().flatten().collect())
    }

    /// Every page, for a list that comes inside an object.
    pub async fn pages<P: DeserializeOwned>(&self, path: &str, query: Query<'_>) -> Answer<Vec<P>> {
        let mut next = Some(self.url(path, &[query, &[("per_page", "100")]].concat()));
        let mut pages = Vec::new();
        while let Some(url) = next {
            if pages.len() == MOST_PAGES {
                return Err(Refusal::invalid(format!("{path} has more than {MOST_PAGES} pages")));
            }
            let reply = self.ask(Method::GET, url.clone(), None).await?;
            pages.push(decode(path, &reply.body)?);
            let link = header(&reply.headers, "link").and_then(next_link);
            next = link.map(|link| self.follow(&url, link)).transpose()?;
        }
        Ok(pages)
    }

    /// After a transient error, this may have taken effect. Look before you repeat it.
    pub async fn post<T: DeserializeOwned>(&self, path: &str, body: &Value) -> Answer<T> {
        decode(path, &self.ask(Method::POST, self.url(path, &[]), Some(body)).await?.body)
    }

    pub async fn patch<T: DeserializeOwned>(&self, path: &str, body: &Value) -> Answer<T> {
        decode(path, &self.ask(Method::PATCH, self.url(path, &[]), Some(body)).await?.body)
    }

    /// A file that GitHub keeps on another host, which gets no token.
    pub async fn download(&self, path: &str) -> Answer<Vec<u8>> {
        let reply = self.exchange(&Method::GET, &self.url(path, &[]), None).await?;
        let place = header(&reply.headers, "location").and_then(|place| Url::parse(place).ok());
        let place = place
            .filter(is_private_line)
            .ok_or_else(|| Refusal::invalid(format!("GitHub names no place for {path}")))?;
        match self.send(&Method::GET, &place, &[], None).await? {
            Reply { status: 200, body, .. } => Ok(body),
            Reply { status, .. } => Err(Refusal::invalid(format!("{path} gives {status}"))),
        }
    }

    fn url(&self, path: &str, query: Query<'_>) -> Url {
        let mut url = self.site.api.clone();
        url.set_path(&format!("{}{path}", self.site.api.path().trim_end_matches('/')));
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        url
    }

    /// Where a reply points, if the token may go there.
    fn follow(&self, from: &Url, to: &str) -> Answer<Url> {
        from.join(to).ok().filter(|url| url.origin() == self.site.api.origin()).ok_or_else(|| {
            let (path, host) = (from.path(), &self.site.host);
            Refusal::invalid(format!("the answer to {path} leads away from {host}"))
        })
    }

    async fn ask(&self, method: Method, mut url: Url, body: Option<&Value>) -> Answer<Arc<Reply>> {
        for _ in 0..=MOST_REDIRECTS {
            let reply = self.exchange(&method, &url, body).await?;
            match header(&reply.headers, "location").filter(|_| reply.status >= 300) {
                Some(location) => url = self.follow(&url, location)?,
                None => return Ok(reply),
            }
        }
        Err(Refusal::invalid(format!("{} is redirected without end", url.path())))
    }

    /// One request, repeated where that is safe and quick. The reply is a success or a redirect.
    async fn exchange(
        &self,
        method: &Method,
        url: &Url,
        body: Option<&Value>,
    ) -> Answer<Arc<Reply>> {
        let (mut line, mut tries) = (self.line.lock().await, 0);
        loop {
            tries += 1;
            line.wait_for_turn(body.is_some(), tries > TRIES).await?;
            let known = line.cache.get(url).filter(|_| body.is_none()).cloned();
            let bearer = format!("Bearer {}", line.token);
            let mut headers = vec![
                ("accept", "application/vnd.github+json"),
                ("x-github-api-version", API_VERSION),
                ("authorization", &bearer),
            ];
            let tag = known.as_ref().and_then(|known| header(&known.headers, "etag"));
            headers.extend(tag.map(|tag| ("if-none-match", tag)));
            let sent = self.send(method, url, &headers, body).await;
            if body.is_some() {
                line.next_write = Instant::now() + BETWEEN_WRITES;
            }
            let mut refusal = match (sent, known) {
                (Err(refusal), _) => refusal,
                (Ok(reply), _) if line.is_limited_by(&reply) => continue,
                // The tag is of the body alone, so a full last page hides that another now follows.
                (Ok(Reply { status: 304, .. }), Some(known)) if !is_full_last_page(&known) => {
                    return Ok(known);
                }
                (Ok(Reply { status: 304, .. }), Some(_)) => {
                    line.cache.remove(url);
                    continue;
                }
                (Ok(reply @ Reply { status: ..400, .. }), _) => {
                    let reply = Arc::new(reply);
                    if body.is_none() {
                        line.remember(url, &reply);
                    }
                    return Ok(reply);
                }
                (Ok(Reply { status, headers, body }), _) => {
                    let asked = format!("{method} {}", url.path());
                    let mut refusal = Refusal::of(&asked, status, &headers, &body);
                    if status == 401 {
                        // The user may have logged in again since.
                        if let Some(new) = self.site.token().await.ok().filter(|t| *t != line.token)
                            && tries < TRIES
                        {
                            line.token = new;
                            continue;
                        }
                        let why = refusal.error.hint.take().unwrap_or_default();
                        refusal.error.hint = Some(format!("{why} {}", self.site.how_to_log_in()));
                    }
                    refusal
                }
            };
            if !refusal.is_transient() || method == Method::POST || tries >= TRIES {
                refusal.error.message = refusal.error.message.replace(&line.token, "[token]");
                return Err(refusal);
            }
            sleep(Duration::from_millis(250) * tries * tries).await;
        }
    }

    async fn send(
        &self,
        method: &Method,
        url: &Url,
        headers: &[(&str, &str)],
        body: Option<&Value>,
    ) -> Answer<Reply> {
        let sent = async {
            let mut request = self.http.request(method.clone(), url).await?;
            for (name, value) in headers {
                request = request.header(*name, *value);
            }
            if let Some(json) = body {
                request = request.header("content-type", "application/json").body(json.to_string());
            }
            let answer = request.send().await?;
            let (status, headers) = (answer.status().as_u16(), answer.headers().clone());
            Ok(Reply { status, headers, body: net::read_body(answer, LARGEST_REPLY).await? })
        };
        sent.await.map_err(|cause: net::Failure| {
            Refusal::transient(
                Outage::Unreachable,
                format!("cannot reach {}: {cause}", self.site.host),
            )
        })
    }
}

impl Line {
    async fn wait_for_turn(&self, writes: bool, is_out_of_tries: bool) -> Answer<()> {
        let wait = self.limited_until.saturating_duration_since(Instant::now());
        if wait > LONGEST_WAIT || is_out_of_tries {
            let message = format!("GitHub's rate limit holds for {}", format::duration(wait));
            return Err(Refusal::transient(Outage::RateLimit(wait), message));
        }
        sleep_until(if writes {
            self.limited_until.max(self.next_write)
        } else {
            self.limited_until
        })
        .await;
        Ok(())
    }

    /// Notes any wait that the reply asks for. True if it is a refusal for that reason.
    fn is_limited_by(&mut self, reply: &Reply) -> bool {
        let limit = rate_limit(reply.status, &reply.headers, &reply.body, self.limits_in_a_row);
        self.limits_in_a_row = if limit.is_some() { self.limits_in_a_row + 1 } else { 0 };
        if let Some(wait) = limit.or_else(|| until_reset(&reply.headers)) {
            self.limited_until = Instant::now() + wait;
        }
        limit.is_some()
    }

    fn remember(&mut self, url: &Url, reply: &Arc<Reply>) {
        if reply.status == 200 && reply.headers.contains_key("etag") {
            // Headers count too, or empty lists would pile up for free.
            self.cached_bytes += reply.body.len() + 4096;
            if self.cached_bytes > LARGEST_CACHE {
                (self.cache, self.cached_bytes) = (HashMap::new(), 0);
            }
            self.cache.insert(url.clone(), Arc::clone(reply));
        }
    }
}

fn is_full_last_page(reply: &Reply) -> bool {
    header(&reply.headers, "link").and_then(next_link).is_none()
        && serde_json::from_slice::<Vec<serde::de::IgnoredAny>>(&reply.body)
            .is_ok_and(|items| items.len() >= 100)
}

fn next_link(links: &str) -> Option<&str> {
    // Not split at commas, which a URL may hold.
    let mut links = links.split('<').filter_map(|link| link.split_once('>'));
    links.find(|(_, about)| about.contains("rel=\"next\"")).map(|(url, _)| url)
}

fn decode<T: DeserializeOwned>(path: &str, body: &[u8]) -> Answer<T> {
    serde_json::from_slice(body).map_err(|cause| {
        let cause = sentra_shared::text::one_line(&cause.to_string(), 200);
        let mut refusal =
            Refusal::invalid(format!("the answer to {path} is not GitHub's: {cause}"));
        refusal.error.hint = Some("Check github.api_url, and any proxy on the way.".to_owned());
        refusal
    })
}
