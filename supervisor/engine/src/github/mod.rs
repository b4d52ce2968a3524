//! Tasks on GitHub: whether it will take them, how their pull requests stack, and what is written there.
//! The requests themselves are in `api`.

pub mod api;
pub mod describe;
pub mod markdown;
mod stack;

use sentra_git::Repository;
use sentra_input::config::{self, Config, Deliver};
use sentra_shared::error::{Error, Result};
pub use sentra_shared::pull::{PullState, Remark};

pub use self::api::{
    Answer, GitHub, IssueSearch, NewPull, Outage, Pull, Refusal, RefusalKind, Trust, Unread,
    Writers,
};
pub use self::stack::{Stack, is_dead_end, is_stranded};

/// Checks before any spending that GitHub will take what the config asks for. Returns a warning.
pub async fn check(repository: &Repository, config: &Config) -> Result<Option<String>> {
    let (settings, opens_pulls) = (&config.github, config.deliver == Deliver::Pr);
    if !opens_pulls && !settings.close_issues && settings.failure_label.is_none() {
        return Ok(None);
    }
    let github = GitHub::find(repository, settings).await?;
    let checked_out = repository.checked_out().await?;
    let base = config.base.as_ref().unwrap_or(&checked_out);
    let checked = async {
        let about = github.about().await?;
        let unable = |why: &str| Error::input(format!("{} {why}", about.full_name));
        if about.archived {
            return Err(unable("is archived").hint("Unarchive it, or use another remote.").into());
        }
        if settings.failure_label.is_some() && about.has_issues == Some(false) {
            let hint =
                format!("Turn them on, or remove github.failure_label from {}.", config::PATH);
            return Err(unable("has issues turned off").hint(hint).into());
        }
        if !opens_pulls {
            return Ok(None);
        }
        if about.permissions["push"] == false {
            return Err(unable("takes no push from this token's user")
                .hint("Ask for write access.")
                .into());
        }
        let trunk = github.trunk(repository, settings, base).await?;
        let Some(tip) = repository.fetch_tip(&github.remote, &trunk).await? else {
            let hint = format!("Push it, or set github.base in {}.", config::PATH);
            return Err(unable(&format!("has no branch {trunk}")).hint(hint).into());
        };
        Answer::Ok(repository.git.is_ahead_of(base, &tip).await?.then(|| {
            format!(
                "warning: tasks start from commits that {}/{trunk} lacks, so each pull request has those too.",
                github.remote
            )
        }))
    };
    match checked.await {
        Ok(warning) => Ok(warning),
        Err(refusal) if refusal.is_transient() => Ok(Some(format!(
            "warning: {}; what is for GitHub waits until it answers",
            refusal.error.message
        ))),
        Err(refusal) => Err(Error { kind: sentra_shared::error::Kind::Input, ..refusal.error }),
    }
}
