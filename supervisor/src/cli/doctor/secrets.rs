//! Whether notifications and inbound webhooks have their secrets.

use std::path::Path;

use sentra_engine::notify;
use sentra_input::config::Config;
use sentra_shared::error::Error;

use super::Findings;
use crate::web;

const ADVICE: &str =
    "Mend that for the shell or service that starts `sentra run` or `sentra serve`.";

/// Warnings only: a run goes on without them, and a service has variables of its own.
pub(super) fn check(findings: &mut Findings, config: &Config, checkout: &Path) {
    for result in notify::readiness(&config.notify, checkout) {
        let result = result.map(|name| format!("{name} is set up; nothing was sent"));
        findings.advise("notify", result.map_err(|error| error.hint(ADVICE)));
    }
    for lack in web::lacking_secrets(config) {
        findings.advise("webhooks", Err(Error::input(lack).hint(ADVICE)));
    }
}
