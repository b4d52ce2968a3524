//! The HTTP API and the dashboard. Like a command, it changes Postgres and never talks to a run.

mod access;
mod assets;
mod connections;
mod description;
mod digest;
mod events;
mod limits;
mod origin;
mod paging;
mod refusal;
mod request;
mod routes;
mod site;
mod token;
mod triggers;

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use sentra_engine::project::Project;
use sentra_shared::error::{Context, Error, Result};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use self::refusal::Refusal;
pub use self::triggers::lacking_secrets;

const USUAL_PORTS: RangeInclusive<u16> = 7070..=7089;

pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    app: Arc<App>,
}

/// What all requests share.
struct App {
    sites: site::Sites,
    token: token::Token,
    rates: limits::Rates,
    streams: Arc<Semaphore>,
    /// Besides `localhost` and addresses, in lower case.
    hosts: Vec<String>,
}

type Answer<T = axum::response::Response> = std::result::Result<T, Refusal>;

impl Server {
    pub async fn listen(project: &Project, host: IpAddr, port: Option<u16>) -> Result<Self> {
        let token = token::Token::find(&project.home)?;
        let listener = bind(host, port.map_or(USUAL_PORTS, |port| port..=port)).await?;
        let address = listener.local_addr().context("cannot listen")?;
        let mut hosts = project.config.serving.hosts.clone();
        if !host.is_loopback() {
            hosts.extend([host_name(), format!("{}.local", host_name())]);
        }
        let app = App {
            sites: site::Sites::around(project),
            token,
            rates: limits::Rates::default(),
            streams: Semaphore::new(limits::STREAMS).into(),
            hosts,
        };
        Ok(Self { listener, address, app: app.into() })
    }

    /// Opening it sets the cookie.
    pub fn link(&self) -> String {
        let place = match self.address.ip().is_unspecified() {
            true => format!("{}:{}", host_name(), self.address.port()),
            false => self.address.to_string(),
        };
        format!("http://{place}/?token={}", self.app.token.pass())
    }

    pub fn warnings(&self) -> Vec<String> {
        let is_open = !self.address.ip().is_loopback();
        let open = is_open.then(|| {
            "other devices can reach this, and nothing is encrypted. Whoever has the link can run commands as you, so use a network that you trust.".to_owned()
        });
        let lacking = lacking_secrets(self.app.sites.first_config());
        open.into_iter().chain(self.app.token.weakness()).chain(lacking).collect()
    }

    pub async fn serve(self) -> ! {
        connections::accept(self.listener, router(self.app)).await
    }
}

fn host_name() -> String {
    sentra_engine::project::host_name().to_lowercase()
}

async fn bind(host: IpAddr, ports: RangeInclusive<u16>) -> Result<TcpListener> {
    for port in ports.clone() {
        match TcpListener::bind((host, port)).await {
            Ok(listener) => return Ok(listener),
            Err(cause) if cause.kind() == ErrorKind::AddrInUse => {}
            Err(cause) => {
                return Err(Error::input(format!(
                    "cannot listen on {}: {cause}",
                    SocketAddr::new(host, port)
                ))
                .hint("Give --bind an address of this machine, and --port a number from 1024."));
            }
        }
    }
    Err(Error::input(format!("port {} is in use", ports.start()))
        .hint("Choose another with --port, or any with --port 0."))
}

fn router(app: Arc<App>) -> Router {
    let (api, paths) = routes::all().split_for_parts();
    let described = axum::body::Bytes::from(description::complete(paths).to_string());
    api.route(
        "/api/openapi.json",
        get(async move || ([("content-type", "application/json")], described)),
    )
    .route("/", get(assets::page))
    .route("/assets/{*path}", get(assets::file))
    .fallback(async || {
        Refusal::new(StatusCode::NOT_FOUND, "there is no such route")
            .hint("/api/openapi.json lists them.")
    })
    .method_not_allowed_fallback(async || {
        Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "this route has no such method")
    })
    .layer(DefaultBodyLimit::max(limits::BODY_BYTES))
    .layer(from_fn_with_state(Arc::clone(&app), access::guard))
    .with_state(app)
}
