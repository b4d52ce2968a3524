//! Which URLs a task's `callback` may have.

use percent_encoding::percent_decode_str;
use sentra_shared::error::{Error, Result};
use sentra_shared::task::{Reaction, TaskSpec};
use url::Url;

use super::Notify;
use crate::config::PATH;
use crate::document::fields::Field;

const LONGEST_URL: usize = 2000;

impl Notify {
    /// Refuses a task from the API if its callback, or a follow-up's, goes where the config does not allow.
    pub fn check_callbacks(&self, task: &TaskSpec) -> Result<()> {
        let is_allowed =
            |url: Url| self.allowed_callbacks.iter().any(|prefix| covers(prefix, &url));
        if task
            .options
            .callback
            .as_deref()
            .is_some_and(|url| !plain_url(url).is_some_and(is_allowed))
        {
            return Err(Error::input(format!("the callback of {} is not allowed", task.key))
                .hint(format!("Add the start of its URL to notify.allowed_callbacks in {PATH}.")));
        }
        let mut reactions = task.options.on_success.iter().chain(&task.options.on_failure);
        reactions.try_for_each(|reaction| match reaction {
            Reaction::Add(follow_up) => self.check_callbacks(follow_up),
            Reaction::Notify(_) | Reaction::Escalate(_) => Ok(()),
        })
    }
}

fn covers(prefix: &Url, url: &Url) -> bool {
    let segments =
        |url: &Url| url.path().split_terminator('/').map(str::to_owned).collect::<Vec<_>>();
    // Some servers decode a path before they resolve it, or read `..;` as `..`.
    let may_climb = |segment: &String| {
        let decoded = percent_decode_str(segment).decode_utf8_lossy();
        decoded.starts_with("..") || decoded.contains(['/', '\\', '%'])
    };
    let path = segments(url);
    prefix.origin() == url.origin()
        && path.starts_with(&segments(prefix))
        && !path.iter().any(may_climb)
}

fn plain_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| {
        ["http", "https"].contains(&url.scheme())
            && url.username().is_empty()
            && url.password().is_none()
            && url.as_str().len() <= LONGEST_URL
    })
}

pub fn web_url(field: Field<'_>) -> Result<Url> {
    // The value is left out of the error, since it may hold a password.
    plain_url(&field.phrase()?).ok_or_else(|| {
        field
            .error(format!("must be an http or https URL of at most {LONGEST_URL} bytes, with no user or password"))
            .hint("Write it as https://HOST/PATH.")
    })
}

pub(super) fn prefix(field: Field<'_>) -> Result<Url> {
    let url = web_url(field)?;
    if url.query().is_some() || url.fragment().is_some() || url.as_str().contains('*') {
        let error = field.error("a prefix cannot have a query, a fragment or a wildcard");
        return Err(error.hint("Write it as https://HOST/PATH. All below that path is allowed."));
    }
    Ok(url)
}
