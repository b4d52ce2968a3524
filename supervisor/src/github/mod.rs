//! Tasks on GitHub: whether it will take them, how their pull requests stack, and what is written there.

pub mod describe;
mod stack;

use crate::config::{self, Config, Deliver};
use crate::error::{Error, Result};
use crate::forge::{Answer, Forge};
use crate::git::Repository;
pub use stack::{Stack, is_dead_end, is_stranded};

/// Checks before any spending that GitHub will take what the config asks for. Returns a warning.
pub async fn check(repository: &Repository, config: &Config) -> Result<Option<String>> {
    let (github, proposes) = (&config.github, config.deliver == Deliver::Pr);
    if !proposes && !github.close_issues && github.failure_label.is_none() {
        return Ok(None);
    }
    let forge = Forge::find(repository, github).await?;
    let checked_out = repository.checked_out().await?;
    let base = config.base.as_ref().unwrap_or(&checked_out);
    let checked = async {
        let about = forge.about().await?;
        let unable = |why: &str| Error::input(format!("{} {why}", about.full_name));
        if about.archived {
            return Err(unable("is archived").hint("Unarchive it, or use another remote.").into());
        }
        if github.failure_label.is_some() && about.has_issues == Some(false) {
            let hint =
                format!("Turn them on, or remove github.failure_label from {}.", config::PATH);
            return Err(unable("has issues turned off").hint(hint).into());
        }
        if !proposes {
            return Ok(None);
        }
        if about.permissions["push"] == false {
            return Err(unable("takes no push from this token's user")
                .hint("Ask for write access.")
                .into());
        }
        let trunk = forge.trunk(repository, github, base).await?;
        let Some(tip) = repository.fetch_tip(&forge.remote, &trunk).await? else {
            let hint = format!("Push it, or set github.base in {}.", config::PATH);
            return Err(unable(&format!("has no branch {trunk}")).hint(hint).into());
        };
        let own = repository
            .git
            .call(["rev-list", "-1", base, "--not", tip.as_str(), "--"])
            .text()
            .await?;
        Answer::Ok((!own.is_empty()).then(|| {
            format!(
                "warning: tasks start from commits that {}/{trunk} lacks, so each pull request has those too.",
                forge.remote
            )
        }))
    };
    match checked.await {
        Ok(warning) => Ok(warning),
        Err(refusal) if refusal.is_passing() => Ok(Some(format!(
            "warning: {}; what is for GitHub waits until it answers",
            refusal.error.message
        ))),
        Err(refusal) => Err(Error { kind: crate::error::Kind::Input, ..refusal.error }),
    }
}
