//! The API token, and the pass that stands for it in the link and the cookie.

use std::io::{ErrorKind, Write};

use sentra_os::home::Home;
use sentra_shared::error::{Context, Error, Result};
use sha2::{Digest, Sha256};

use super::digest::{mac, same};

const VARIABLE: &str = "SENTRA_API_TOKEN";
const SAFE_LENGTH: usize = 16;

pub struct Token {
    secret: String,
    pass: String,
}

impl Token {
    pub fn find(home: &Home) -> Result<Self> {
        let given =
            std::env::var_os(VARIABLE).map(|token| token.to_string_lossy().trim().to_owned());
        let (secret, place) = match given.filter(|token| !token.is_empty()) {
            Some(token) => (token, VARIABLE.to_owned()),
            None => (kept(home)?, home.token_file().display().to_string()),
        };
        if secret.is_empty() || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::input(format!(
                "{place} must hold a token of ASCII letters, digits and signs, with no spaces"
            ))
            .hint("Remove it, and Sentra makes one."));
        }
        let pass = format!("{:.32}", mac(&secret, b"dashboard"));
        sentra_os::log::hide([secret.clone(), pass.clone()]);
        Ok(Self { secret, pass })
    }

    /// A token that the user chose may open other things too, so it is never printed.
    pub fn pass(&self) -> &str {
        &self.pass
    }

    pub fn weakness(&self) -> Option<String> {
        (self.secret.len() < SAFE_LENGTH).then(|| {
            format!("the API token has fewer than {SAFE_LENGTH} characters, and whoever guesses it can run commands as you")
        })
    }

    /// Cookies know no ports, so servers with different tokens need different names.
    pub fn cookie_name(&self) -> String {
        format!("sentra_{:.8x}", Sha256::digest(&self.pass))
    }

    pub fn is(&self, given: &str) -> bool {
        same(&self.secret, given)
    }

    pub fn is_pass(&self, given: &str) -> bool {
        same(&self.pass, given)
    }
}

fn kept(home: &Home) -> Result<String> {
    let path = home.token_file();
    if !path.exists() {
        // A temporary file is private from the start, and of two servers only one gets to name its own.
        let mut draft =
            tempfile::NamedTempFile::new_in(home.root()).cannot("write in", home.root())?;
        let [first, second] = [(); 2].map(|()| uuid::Uuid::new_v4().simple());
        writeln!(draft, "{first}{second}")
            .and_then(|()| draft.as_file().sync_all())
            .cannot("write", &path)?;
        match draft.persist_noclobber(&path) {
            Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => {
                Err(failure).cannot("create", &path)?
            }
            _ => {}
        }
    }
    Ok(sentra_input::document::read_text(&path, 4096)?.trim().to_owned())
}
