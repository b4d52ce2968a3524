//! `doctor --bundle`: one redacted file for a bug report.

use std::io::Write;
use std::path::{Path, PathBuf};

use chrono::{SecondsFormat, Utc};
use sentra_engine::project::Checkout;
use sentra_input::config;
use sentra_input::document::{self, Node, Source, read_text};
use sentra_os::home::Home;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::format;
use sentra_shared::text::printable;
use serde_json::Value;
use url::Url;

use crate::log;

pub(super) const CONTENTS: &str =
    "It holds versions, the doctor's findings, the config, counts of tasks and the end of the log.
It has no task text, prompts or code beyond what the log holds, such as titles and error messages.
Known secrets are taken out. Read it before you share it.";

const LOG_BYTES: usize = 512 << 10;
const LARGEST_CONFIG: u64 = 1 << 20;
const LEFT_OUT: &str = "[left out]";
/// Where a webhook has the text of its task.
const TASK_KEY: &str = "task";

/// A part that cannot be had says why, and the rest is still written.
pub(super) async fn write(findings: &str, has_database: bool) -> Result<PathBuf> {
    let (home, checkout) = (Home::from_env(), Checkout::here().await);
    log::hide_own_secrets(home.as_ref().ok());
    let config = checkout.as_ref().map_err(Error::clone);
    let config = config.and_then(|checkout| settings(checkout.repository.checkout()));
    let counts = match has_database {
        true => counts(checkout).await,
        false => Err(Error::failed("the database does not answer")),
    };
    let log = home.clone().and_then(|home| log::tail(&home, LOG_BYTES).context("cannot read it"));
    let parts = [
        ("Versions", Ok(versions())),
        ("Findings", Ok(findings.to_owned())),
        ("Config", config),
        ("Tasks", counts),
        ("Log", log),
    ];
    let mut text = format!("# Sentra bundle\n\n{CONTENTS}\n");
    for (title, part) in parts {
        let part = part.unwrap_or_else(|error| format!("Not available: {}", error.message));
        let part = Some(part.trim_end()).filter(|part| !part.is_empty()).unwrap_or("None.");
        text.extend(["\n## ", title, "\n\n", part, "\n"]);
    }
    let text = sentra_os::log::redactor().text(&printable(&text));
    // Not in the checkout, where it could be committed. A broken home is worth a report too.
    let in_home = home.and_then(|home| save(&home.folder("bundles")?, &text));
    in_home.or_else(|_| save(&std::env::temp_dir(), &text))
}

fn versions() -> String {
    use std::env::consts::{ARCH, OS};
    format!(
        "Sentra {} on {OS} {ARCH}, at {}. The findings name the other programs' versions.",
        env!("CARGO_PKG_VERSION"),
        Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true)
    )
}

async fn counts(checkout: Result<Checkout>) -> Result<String> {
    let store = checkout?.open().await?.store;
    Ok(format::counts(&store.once(store.counts(&[])).await?))
}

/// The keys that are set, without the comments, which may say anything.
fn settings(checkout: &Path) -> Result<String> {
    let path = checkout.join(config::PATH);
    if !path.exists() {
        return Ok(String::new());
    }
    let tree = document::from_toml(&read_text(&path, LARGEST_CONFIG)?, &Source::of(&path))?;
    let mut settings = shareable(&tree);
    sentra_os::log::redactor().json(&mut settings);
    Ok(format!("{settings:#}"))
}

fn shareable(node: &Node) -> Value {
    match &node.value {
        document::Value::Null => Value::Null,
        // Whoever knows the path of a webhook can post to it.
        document::Value::Text(text) => match Url::parse(text) {
            Ok(url) if url.has_host() => {
                format!("{}://{}/{LEFT_OUT}", url.scheme(), url.host_str().unwrap_or_default())
                    .into()
            }
            _ => text.as_ref().into(),
        },
        document::Value::List(items) => items.iter().map(shareable).collect(),
        document::Value::Map(entries) => {
            let is_text = |key: &str| document::folded(key).eq(TASK_KEY.chars());
            let fields = entries.iter().map(|entry| match is_text(&entry.key) {
                true => (&*entry.key, LEFT_OUT.into()),
                false => (&*entry.key, shareable(&entry.node)),
            });
            fields.collect()
        }
    }
}

/// The file is new, and only this user can read it.
fn save(folder: &Path, text: &str) -> Result<PathBuf> {
    let prefix = format!("sentra-bundle-{}-", Utc::now().format("%Y%m%d"));
    let draft = tempfile::Builder::new().prefix(&prefix).suffix(".txt").tempfile_in(folder);
    let mut draft = draft.cannot("write in", folder)?;
    draft.write_all(text.as_bytes()).cannot("write in", folder)?;
    Ok(draft.keep().cannot("write in", folder)?.1)
}
