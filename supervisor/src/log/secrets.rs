//! Sentra's own secrets, which no variable's name gives away.

use percent_encoding::percent_decode_str;
use sentra_input::document::read_text;
use sentra_os::home::Home;
use sentra_os::log::hide;
use sentra_store::Database;
use url::Url;

pub fn hide_own_secrets(home: Option<&Home>) {
    let token = home.and_then(|home| read_text(&home.token_file(), 4096).ok());
    hide(token.map(|token| token.trim().to_owned()));
    if let Some(url) = Database::chosen_url().and_then(|url| Url::parse(url.trim()).ok()) {
        hide(url.password().map(|text| percent_decode_str(text).decode_utf8_lossy().into_owned()));
        let passwords = url.query_pairs().filter(|(name, _)| name.ends_with("password"));
        hide(passwords.map(|(_, value)| value.into_owned()));
    }
}
