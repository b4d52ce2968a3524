//! How a push ended, from git's porcelain report.

use sentra_shared::error::Error;

use crate::remote::cause;
use crate::runner::Output;

pub(crate) struct Pushed(pub Output);

/// A ref that did not move.
struct Rejected<'a> {
    from: &'a str,
    to: &'a str,
    /// Such as `[remote rejected] (pre-receive hook declined)`.
    summary: &'a str,
}

impl Pushed {
    pub fn is_done(&self) -> bool {
        self.0.exited(0)
    }

    /// Only a remote that says no has refused. Anything else may pass.
    pub fn error(&self, remote: &str) -> Error {
        // A remote also rejects a ref that it cannot lock. Only its reason tells the two apart.
        let is_declined = self.remote_reasons().iter().any(|reason| reason.contains("declined"));
        let message = format!("cannot push to {remote}: {}", cause(&self.account()));
        if is_declined { Error::failed(message) } else { Error::transient(message) }
    }

    /// Whether the remote rejected a ref, or the user.
    pub fn is_denied(&self) -> bool {
        // A user with no access gets no report, and the exit code of any lost connection.
        let no_access = ["Permission to", "returned error: 403"];
        !self.remote_reasons().is_empty()
            || no_access.iter().any(|words| self.0.stderr.contains(words))
    }

    fn remote_reasons(&self) -> Vec<String> {
        let report = String::from_utf8_lossy(&self.0.stdout);
        let reasons =
            rejected(&report).filter_map(|it| it.summary.strip_prefix("[remote rejected]"));
        reasons.map(str::to_owned).collect()
    }

    /// What git would have told a person: the remote's words, the report, and then its own.
    fn account(&self) -> String {
        let report = String::from_utf8_lossy(&self.0.stdout);
        let (theirs, own): (Vec<_>, Vec<_>) =
            self.0.stderr.lines().map(str::to_owned).partition(|line| line.starts_with("remote:"));
        let place = report.lines().filter(|line| line.starts_with("To ")).map(str::to_owned);
        let refs = rejected(&report).map(|Rejected { from, to, summary }| {
            let (flag, reason) = summary
                .split_inclusive(']')
                .next()
                .map_or(("", summary), |flag| (flag, &summary[flag.len()..]));
            let to = to.strip_prefix("refs/heads/").unwrap_or(to);
            format!(" ! {flag} {from} -> {to}{reason}")
        });
        theirs.into_iter().chain(place).chain(refs).chain(own).collect::<Vec<_>>().join("\n")
    }
}

fn rejected(report: &str) -> impl Iterator<Item = Rejected<'_>> {
    report.lines().filter_map(|line| {
        let (refspec, summary) = line.strip_prefix("!\t")?.split_once('\t')?;
        let (from, to) = refspec.split_once(':')?;
        Some(Rejected { from: if from.is_empty() { "(delete)" } else { from }, to, summary })
    })
}
