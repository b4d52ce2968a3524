//! Questions about commits: which are here, and which contains which.

use std::collections::{BTreeSet, HashSet};

use sentra_os::runtime::boxed;
use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;

use crate::runner::{Call, FATAL, Output, USAGE};
use crate::{Git, Repository};

/// How often a walk is begun while a fetch keeps bringing what it lacked.
const MOST_WALKS: usize = 10;

impl Git {
    /// The commit that each name stands for, if any.
    pub async fn commits<S: AsRef<str>>(&self, names: &[S]) -> Result<Vec<Option<ObjectId>>> {
        let names: Vec<_> = names.iter().map(|name| name.as_ref().replace('\n', " ")).collect();
        let peeled: Vec<_> = names.iter().map(|name| format!("{name}^{{commit}}")).collect();
        let read = self.read(format!("commits {}", names.join(" ")), move |library| {
            names.iter().map(|name| library.commit_of(name)).collect()
        });
        match read.await? {
            Some(found) => Ok(found),
            None => self.objects(&peeled).await,
        }
    }

    pub(crate) async fn objects(&self, names: &[String]) -> Result<Vec<Option<ObjectId>>> {
        let input: String = names.iter().flat_map(|name| [name, "\n"]).collect();
        let found =
            self.call(["cat-file", "--batch-check=%(objectname)"]).input(input).text().await?;
        Ok(found.lines().map(|line| (!line.contains(' ')).then(|| ObjectId(line.into()))).collect())
    }

    pub async fn commit_of(&self, name: &str) -> Result<Option<ObjectId>> {
        Ok(self.commits(&[name]).await?.pop().flatten())
    }

    /// The commit that is checked out.
    pub async fn head(&self) -> Result<ObjectId> {
        match self.read("head".to_owned(), |library| library.commit_of("HEAD")).await?.flatten() {
            Some(head) => Ok(head),
            None => self.call(["rev-parse", "--verify", "HEAD"]).object().await,
        }
    }

    /// Whether all of `commit` is here. A fetch that is under way, or was cut short, shows a commit
    /// before its parents and files.
    pub async fn has_whole(&self, commit: &ObjectId, known: &ObjectId) -> Result<bool> {
        let walk = ["rev-list", "--objects", "--quiet", commit.as_str(), "--not", known.as_str()];
        match self.unless_missing(|| self.call(walk).arg("--")).await? {
            Some(walked) => walked.stdout().map(|_| true),
            None => Ok(false),
        }
    }

    /// No, too, if either is not a commit here or lacks some of its history.
    pub async fn is_ancestor(&self, older: &ObjectId, newer: &ObjectId) -> Result<bool> {
        if older == newer {
            return Ok(true);
        }
        let (args, pair) = ([older.as_str(), newer.as_str()], (older.clone(), newer.clone()));
        let read = self.read(format!("is-ancestor {}", args.join(" ")), move |library| {
            library.is_ancestor(&pair.0, &pair.1)
        });
        if let Some(answer) = read.await? {
            return Ok(answer);
        }
        let ask = || self.call(["merge-base", "--is-ancestor"]).args(args);
        let Some(asked) = self.unless_missing(ask).await? else { return Ok(false) };
        if asked.exited(FATAL) && self.commits(&args).await?.contains(&None) {
            return Ok(false);
        }
        asked.yes_or(1)
    }

    /// Runs a call that walks objects. `None` if it stopped at one that is not here.
    ///
    /// Git exits alike for that and for any fault, so each id in its complaint is looked up.
    pub(crate) async fn unless_missing(&self, call: impl Fn() -> Call) -> Result<Option<Output>> {
        let mut suspects = Vec::new();
        for _ in 0..MOST_WALKS {
            let output = call().output().await?;
            let named = ids_in(&output.stderr);
            if !(output.exited(FATAL) || output.exited(USAGE)) || named == suspects {
                return Ok(Some(output));
            }
            if self.objects(&named).await?.contains(&None) {
                break;
            }
            // It may have arrived just now.
            suspects = named;
        }
        Ok(None)
    }

    /// Fails if the two have no history in common.
    pub async fn merge_base(&self, a: &str, b: &str) -> Result<ObjectId> {
        self.call(["merge-base", a, b]).object().await
    }

    /// Whether `name` has any commit that `other` lacks.
    pub async fn is_ahead_of(&self, name: &str, other: &ObjectId) -> Result<bool> {
        let own = self.call(["rev-list", "-1", name, "--not", other.as_str(), "--"]);
        Ok(!own.run().await?.is_empty())
    }
}

fn ids_in(text: &str) -> Vec<String> {
    let words = text.split(|letter: char| !letter.is_ascii_hexdigit());
    let ids: BTreeSet<_> = words.filter(|word| matches!(word.len(), 40 | 64)).collect();
    ids.into_iter().map(str::to_owned).collect()
}

impl Repository {
    /// The commit that each name stands for, if any.
    #[boxed]
    pub async fn commits(&self, names: &[String]) -> Result<Vec<Option<ObjectId>>> {
        self.git.commits(names).await
    }

    /// Those of `commits` that no other one contains, in the same order.
    pub async fn independent(&self, mut commits: Vec<ObjectId>) -> Result<Vec<ObjectId>> {
        let mut seen = HashSet::new();
        commits.retain(|commit| seen.insert(commit.clone()));
        if commits.len() < 2 {
            return Ok(commits);
        }
        let (args, all): (Vec<_>, _) =
            (commits.iter().map(ObjectId::as_str).collect(), commits.clone());
        let read =
            self.git.read(format!("independent {}", args.join(" ")), |it| it.independent(all));
        if let Some(heads) = read.await? {
            return Ok(heads);
        }
        let heads = self.git.call(["merge-base", "--independent"]).args(args).text().await?;
        let heads: HashSet<_> = heads.lines().collect();
        commits.retain(|commit| heads.contains(commit.as_str()));
        Ok(commits)
    }
}
