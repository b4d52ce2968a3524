//! The dashboard's files, which are part of the program.

use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;

use super::request::header_text;
use super::{Answer, Refusal};

#[derive(rust_embed::Embed)]
#[folder = "../templates/dashboard"]
struct Files;

pub(super) async fn page(headers: HeaderMap) -> Answer {
    send("index.html", &headers)
}

pub(super) async fn file(path: Result<Path<String>, PathRejection>, headers: HeaderMap) -> Answer {
    send(path.as_ref().map_or("", |path| path), &headers)
}

fn send(path: &str, headers: &HeaderMap) -> Answer {
    let file = Files::get(path)
        .ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "there is no such file"))?;
    let kind = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js" | "mjs") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    let tag = format!("\"{}\"", super::digest::hex(&file.metadata.sha256_hash()[..12]));
    let about = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, "private, no-cache"),
        (header::ETAG, &tag),
    ];
    Ok(match header_text(headers, "if-none-match") == Some(&tag) {
        true => (StatusCode::NOT_MODIFIED, about).into_response(),
        false => (about, file.data).into_response(),
    })
}
