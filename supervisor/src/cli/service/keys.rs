//! The private file in which the user gives a service its secrets. Sentra never writes one there.

use std::collections::BTreeSet;
use std::fs::{self, OpenOptions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use sentra_input::config::Config;
use sentra_shared::error::{Context, Result};
use sentra_shared::place::DATABASE_VARIABLE;

const TEMPLATE: &str = include_str!("../../../../templates/service/keys.env");
/// How the variables begin that decide which model, account, server or proxy a run uses.
const WANTED: [&str; 14] = [
    "ANTHROPIC_",
    "AWS_",
    "CLAUDE_CODE_OAUTH_TOKEN",
    "CLAUDE_CODE_USE_",
    "GH_ENTERPRISE_TOKEN",
    "GH_TOKEN",
    "GITHUB_TOKEN",
    "GOOGLE_APPLICATION_CREDENTIALS",
    "HTTPS_PROXY",
    "https_proxy",
    "SENTRA_API_TOKEN",
    "SENTRA_CALLBACK_SECRET",
    "SSH_AUTH_SOCK",
    DATABASE_VARIABLE,
];

pub fn create_if_missing(file: &Path) -> Result<()> {
    match OpenOptions::new().write(true).create_new(true).mode(0o600).open(file) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => Ok(()),
        made => made.and_then(|mut made| made.write_all(TEMPLATE.as_bytes())).cannot("write", file),
    }
}

/// The variables that the file sets.
pub fn given(file: &Path) -> BTreeSet<String> {
    let bytes = fs::read(file).unwrap_or_default();
    let name = |line: &str| Some(line.split_once('=')?.0.trim().to_owned());
    String::from_utf8_lossy(&bytes).lines().filter_map(name).collect()
}

/// What a run in this shell would use, or the config names, and the service would not have.
pub fn missing(file: &Path, config: &Config) -> BTreeSet<String> {
    let set = std::env::vars_os()
        .filter(|(_, value)| !value.is_empty())
        .filter_map(|(name, _)| name.into_string().ok())
        .filter(|name| WANTED.iter().any(|start| name.starts_with(start)));
    // Callbacks have a variable by default, which most projects never set.
    let named = config.secret_variables().filter(|name| !WANTED.contains(name));
    &set.chain(named.map(str::to_owned)).collect::<BTreeSet<_>>() - &given(file)
}

/// True if it holds nothing of the user's.
pub fn is_untouched(file: &Path) -> bool {
    fs::read(file).is_ok_and(|bytes| bytes == TEMPLATE.as_bytes())
}
