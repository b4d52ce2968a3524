//! Accepting connections, within limits, so that no caller can use up a run's file descriptors.

use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use sentra_os::log::OrLog;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_io_timeout::TimeoutWriter;

use super::limits;

/// Dropping this future closes every connection.
pub(super) async fn accept(listener: TcpListener, router: Router) -> ! {
    let mut open = JoinSet::new();
    loop {
        while open.try_join_next().is_some() {}
        if open.len() >= limits::CONNECTIONS {
            open.join_next().await;
        }
        let Some((stream, peer)) = listener.accept().await.or_log("accept a connection") else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        // A caller that stops reading would keep its place, and its answer, for good.
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(limits::SILENCE));
        let routes = TowerToHyperService::new(router.clone());
        let service = hyper::service::service_fn(move |mut request: hyper::Request<_>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            hyper::service::Service::call(&routes, request)
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new())
            .header_read_timeout(limits::SILENCE)
            .max_buf_size(limits::HEAD_BYTES);
        open.spawn(http.serve_connection(TokioIo::new(Box::pin(stream)), service));
    }
}
