//! Reports on one task and on the last run. They are data first, and `markdown` is one view of it.

pub mod markdown;
mod morning;
pub mod steps;
mod task;

pub use morning::Morning;
use sentra_engine::github::PullState;
use sentra_input::config::Config;
use sentra_shared::id::ObjectId;
use sentra_shared::secret::Redactor;
use sentra_shared::text::{head, one_line, printable, tail};
use sentra_store::Task;
use serde::Serialize;
pub use task::TaskReport;

const LONGEST_LINE: usize = 300;

/// Where a task's work is, and how far it is proven.
#[derive(Debug, Serialize)]
pub struct Delivery {
    pub branch: Option<String>,
    pub commit: Option<ObjectId>,
    pub verified_by: Option<String>,
    pub no_changes: bool,
    pub degraded: bool,
    /// The work is uncommitted in the checkout, which was at `commit`.
    pub in_checkout: bool,
    pub merged: Option<Merged>,
    pub pr_url: Option<String>,
    pub pr_state: Option<PullState>,
    pub reviewed: bool,
}

#[derive(Debug, Serialize)]
pub struct Merged {
    pub branch: String,
    pub commit: ObjectId,
    pub checks: Vec<String>,
}

impl Delivery {
    fn of(task: &Task, clean: &Cleaner) -> Self {
        let outcome = task.outcome.as_ref();
        let merged = outcome.and_then(|outcome| outcome.merged.as_ref()).map(|merged| Merged {
            branch: merged.branch.clone(),
            commit: merged.commit.clone(),
            checks: merged.checks.iter().map(|check| clean.line(check)).collect(),
        });
        Self {
            branch: task.branch.clone(),
            commit: outcome.map(|outcome| outcome.commit.clone()),
            verified_by: outcome
                .and_then(|outcome| Some(clean.line(outcome.verified_by.as_ref()?))),
            no_changes: outcome.is_some_and(|outcome| outcome.no_changes),
            degraded: outcome.is_some_and(|outcome| outcome.degraded),
            in_checkout: task.options.in_checkout(),
            merged,
            pr_state: task.pull.as_ref().and_then(|pull| pull.state),
            reviewed: outcome.is_some_and(|outcome| outcome.reviewed),
            pr_url: task.pr_url.as_deref().map(|url| clean.line(url)),
        }
    }
}

/// Reports get passed on, and titles and commands are stored as they were typed, secrets and all.
struct Cleaner(Redactor);

impl Cleaner {
    fn new(config: &Config) -> Self {
        Self(config.redactor())
    }

    fn line(&self, text: &str) -> String {
        one_line(&self.0.text(text), LONGEST_LINE)
    }

    fn prose(&self, text: &str, bytes: usize) -> String {
        printable(&head(self.0.text(text).trim_end(), bytes))
    }

    fn would_cut(&self, prose: &str, bytes: usize) -> bool {
        self.0.text(prose).trim_end().len() > bytes
    }

    /// A cause on the first line, and then output, of which the end says most.
    fn failure(&self, text: &str, bytes: usize) -> String {
        let text = printable(&self.0.text(text));
        let (cause, output) = text.split_once('\n').unwrap_or((&text, ""));
        format!("{}\n{}", head(cause, bytes), tail(output.trim_end(), bytes)).trim_end().to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_that_only_the_config_names_is_redacted() {
        let checkout = tempfile::tempdir().unwrap();
        let file = checkout.path().join(sentra_input::config::PATH);
        std::fs::create_dir(file.parent().unwrap()).unwrap();
        // Any variable will do that is set, and whose name does not say that it is secret.
        std::fs::write(file, "[notify]\ncallback_secret_env = \"CARGO_PKG_DESCRIPTION\"").unwrap();
        let text = format!("curl {}", env!("CARGO_PKG_DESCRIPTION"));

        assert_eq!(Cleaner::new(&Config::default()).line(&text), text);
        let clean = Cleaner::new(&Config::load(checkout.path()).unwrap());
        assert_eq!(clean.line(&text), "curl [redacted]");
    }
}
