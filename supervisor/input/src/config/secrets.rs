//! Secrets in environment variables: those that the config names, and Sentra's own.

use sentra_shared::error::{Error, Result};
use sentra_shared::secret::Redactor;

use super::Config;
use crate::document::fields::Field;

/// Sentra's own secrets, and the marks of a Claude Code or a Sentra that started this one.
const WITHHELD: [&str; 9] = [
    sentra_shared::place::DATABASE_VARIABLE,
    "SENTRA_API_TOKEN",
    "SENTRA_STEP",
    "SENTRA_MODEL",
    "SENTRA_PROMPT_FILE",
    "CLAUDECODE",
    "CLAUDE_CODE_ENTRYPOINT",
    sentra_shared::hook::SOCKET_VARIABLE,
    sentra_shared::hook::TOKEN_VARIABLE,
];

/// The name of a variable that holds a secret. The value is read only when it is needed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SecretVariable(String);

impl SecretVariable {
    pub(super) fn named(name: &str) -> Self {
        Self(name.to_owned())
    }

    pub fn read(field: Field<'_>) -> Result<Self> {
        let name = field.phrase()?;
        let is_name = !name.starts_with(|c: char| c.is_ascii_digit())
            && name.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_');
        // The value is left out of the error, since it may be the secret itself.
        is_name.then_some(Self(name)).ok_or_else(|| {
            field
                .error("must be the name of an environment variable, in capitals")
                .hint("Put the secret in a variable, such as MY_SECRET, and write that name here.")
        })
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    pub fn value(&self) -> Result<String> {
        let value = std::env::var(&self.0).ok().filter(|value| !value.trim().is_empty());
        value.ok_or_else(|| Error::input(format!("the variable {} is not set", self.0)))
    }
}

impl Config {
    /// Every variable that the config names as a secret.
    pub fn secret_variables(&self) -> impl Iterator<Item = &str> {
        let inbound = self.serving.webhooks.values().map(|webhook| &webhook.secret);
        self.notify.secrets().chain(inbound).map(SecretVariable::name)
    }

    /// What no job inherits.
    pub fn withheld_variables(&self) -> impl Iterator<Item = &str> {
        self.secret_variables().chain(WITHHELD)
    }

    /// Knows the secrets that the config names, beside the variables whose names say that they are secret.
    pub fn redactor(&self) -> Redactor {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let named = self.secret_variables().filter_map(std::env::var_os).map(text);
        Redactor::new(std::env::vars_os().map(|(name, value)| (text(name), text(value)))).and(named)
    }
}
