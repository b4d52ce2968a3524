//! Fetching, and pushing to `cluster.remote`.

use std::time::Duration;

use sentra_shared::error::{Error, Kind, Result};
use sentra_shared::id::{ObjectId, TaskId};
use sentra_shared::secret::Redactor;
use sentra_shared::text::one_line;

use super::Repository;
use super::logged::OrWarn;
use super::push::Pushed;
use super::runner::FATAL;

pub(super) const LIMIT: Duration = Duration::from_mins(2);
const SUBMODULE_COMMITS: &str = "+refs/sentra/submodules/*:refs/sentra/submodules/*";

pub enum Published {
    Done,
    /// The remote has somebody else's branch of that name.
    NameTaken,
}

/// On the remote, this marks the branch as Sentra's, and outlives its deletion.
pub fn task_ref(task: &TaskId) -> String {
    format!("refs/sentra/tasks/{task}")
}

pub(super) fn cause(error: &str) -> String {
    Redactor::default().text(&one_line(error, 400))
}

impl Repository {
    /// Fetches `base` if it names a branch of a remote. Returns a warning if that fails.
    pub async fn refresh(&self, base: &str) -> Option<String> {
        let cause = cause(&self.fetch_base(base).await.err()?.message);
        Some(format!(
            "warning: cannot fetch {base}, so tasks start from its last known commit: {cause}"
        ))
    }

    async fn fetch_base(&self, base: &str) -> Result<()> {
        let name = base.strip_prefix("refs/remotes/").unwrap_or(base);
        let remotes = self.git.call(["remote"]).text().await?;
        let split = |remote| Some((remote, name.strip_prefix(remote)?.strip_prefix('/')?));
        let Some((remote, branch)) = remotes.lines().find_map(split) else { return Ok(()) };
        let refspec =
            (branch != "HEAD").then(|| format!("+refs/heads/{branch}:refs/remotes/{name}"));
        self.fetch(remote, refspec.as_slice()).await
    }

    /// Brings in a task's work, by a ref or a commit, with the submodule commits that it may need.
    pub async fn fetch_work(&self, source: &str, refspec: &str) -> Result<()> {
        self.fetch(source, &[refspec.to_owned(), SUBMODULE_COMMITS.to_owned()]).await
    }

    /// Makes a local branch of each task's work.
    pub async fn fetch_task_branches(&self, remote: &str, tasks: &[(TaskId, &str)]) -> Result<()> {
        let refspec = |(task, branch): &(_, _)| format!("{}:refs/heads/{branch}", task_ref(task));
        let refspecs: Vec<_> = tasks.iter().map(refspec).collect();
        if refspecs.is_empty() { Ok(()) } else { self.fetch(remote, &refspecs).await }
    }

    pub(crate) async fn fetch(&self, source: &str, refspecs: &[String]) -> Result<()> {
        let quietly = [
            "--quiet",
            "--no-tags",
            "--no-prune",
            "--no-write-fetch-head",
            "--no-recurse-submodules",
        ];
        // Git would also move the remote-tracking branch, and of two fetches at once one fails at that.
        let only_these = (!refspecs.is_empty()).then_some("--refmap=");
        let fetch = self
            .git
            .call(["fetch"])
            .args(quietly)
            .args(only_these)
            .args(["--", source])
            .args(refspecs);
        fetch.within(LIMIT).run().await.map(drop)
    }

    /// Fails if there is no such remote. Returns the problem if it does not answer.
    pub async fn check_remote(&self, remote: &str) -> Result<Option<String>> {
        let Err(error) =
            self.git.call(["ls-remote", "--", remote, "HEAD"]).within(LIMIT).run().await
        else {
            return Ok(None);
        };
        if self.remote_url(remote).await?.is_some() {
            return Ok(Some(format!(
                "{remote} does not answer, and no task completes until it does: {}",
                cause(&error.message)
            )));
        }
        Err(Error::input(format!(
            "{}: cluster.remote is not a remote that git can reach: {}",
            sentra_shared::place::CONFIG,
            cause(&error.message)
        ))
        .hint("`git remote` lists the remotes."))
    }

    /// The commit that a ref has on the remote.
    pub async fn remote_commit(&self, remote: &str, name: &str) -> Result<Option<ObjectId>> {
        let listed = self.git.call(["ls-remote", "--", remote, name]).within(LIMIT).text().await;
        let listed = listed.map_err(|error| Error::transient(cause(&error.message)))?;
        let commit = listed.lines().find_map(|line| line.strip_suffix(name)?.strip_suffix('\t'));
        Ok(commit.map(|commit| ObjectId(commit.to_owned())))
    }

    pub(super) async fn push(
        &self,
        remote: &str,
        commit: &ObjectId,
        options: &[String],
        refspecs: &[String],
    ) -> Result<Pushed> {
        // Hooks are off, and with them the one by which LFS sends its files.
        if self.uses_lfs(commit.as_str()).await? {
            let sent = self
                .git
                .call(["lfs", "push", remote, commit.as_str()])
                .within(15 * LIMIT)
                .output()
                .await?;
            if !sent.exited(0) {
                return Ok(Pushed(sent));
            }
        }
        let plainly = [
            "--quiet",
            "--porcelain",
            "--atomic",
            "--no-verify",
            "--no-follow-tags",
            "--no-signed",
            "--recurse-submodules=no",
        ];
        let push = self
            .git
            .call(["push"])
            .args(plainly)
            .args(options)
            .args(["--", remote])
            .args(refspecs)
            .arg(SUBMODULE_COMMITS);
        push.within(LIMIT)
            .output()
            .await
            .map(Pushed)
            .map_err(|error| Error::transient(error.message))
    }

    /// Puts the task's branch on the remote. It replaces only what an earlier attempt put there.
    pub async fn publish(
        &self,
        remote: &str,
        task: &TaskId,
        branch: &str,
        commit: &ObjectId,
    ) -> Result<Published> {
        let names = [format!("refs/heads/{branch}"), task_ref(task)];
        let refspecs =
            [format!("{}:{}", commit.0, names[0]), format!("+{}:{}", commit.0, names[1])];
        let mut expected = String::new();
        loop {
            let pushed = self
                .push(
                    remote,
                    commit,
                    &[format!("--force-with-lease={}:{expected}", names[0])],
                    &refspecs,
                )
                .await?;
            if pushed.is_done() {
                return Ok(Published::Done);
            }
            let listed = self
                .git
                .call(["ls-remote", "--", remote])
                .args(&names)
                .within(LIMIT)
                .text()
                .await
                .or_warn("list the branches of", remote)
                .unwrap_or_default();
            let at = |name: &str| {
                listed.lines().find_map(|line| line.strip_suffix(name)?.strip_suffix('\t'))
            };
            match at(&names[0]) {
                Some(tip) if at(&names[1]) != Some(tip) => return Ok(Published::NameTaken),
                Some(tip) if expected.is_empty() => expected = tip.to_owned(),
                _ => return Err(pushed.error(remote)),
            }
        }
    }

    /// Puts a saved attempt on the remote, under the same name.
    pub async fn share(&self, remote: &str, name: &str) -> Result<()> {
        let commit = self.git.call(["rev-parse", "--verify", name]).object().await?;
        let pushed = self.push(remote, &commit, &[], &[format!("+{name}:{name}")]).await?;
        if pushed.is_done() { Ok(()) } else { Err(pushed.error(remote)) }
    }

    pub async fn uses_lfs(&self, commit: &str) -> Result<bool> {
        let search = [
            "grep",
            "--quiet",
            "--no-recurse-submodules",
            "-E",
            "^[^#]*filter=lfs",
            commit,
            "--",
            ":(glob)**/.gitattributes",
        ];
        let searched = self.git.call(search).output().await?;
        if searched.exited(FATAL) && self.git.commit_of(commit).await?.is_none() {
            return Ok(false);
        }
        searched.yes_or(1)
    }

    /// Without LFS a worktree would hold pointers in place of files, or fail half made.
    pub async fn check_lfs(&self, commit: &str) -> Result<()> {
        if !self.uses_lfs(commit).await? {
            return Ok(());
        }
        // Git exits with 1 for a command that it lacks, and a wrapper script with 127.
        let version = self.git.call(["lfs", "version"]).output().await?;
        let of_setup = |error| Error { kind: Kind::Input, ..error };
        if version.exited(127) || !version.yes_or(1).map_err(of_setup)? {
            return Err(Error::input("this repository uses Git LFS, and git-lfs is not installed")
                .hint("Install git-lfs, and run `git lfs install`."));
        }
        if !self.git.call(["config", "filter.lfs.clean"]).yes_or(1).await.map_err(of_setup)? {
            return Err(Error::input("this repository uses Git LFS, and git is not set up for it")
                .hint("Run `git lfs install`."));
        }
        Ok(())
    }
}
