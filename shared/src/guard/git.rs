//! Git commands that reach past the task's own worktree and branch.

use super::arguments::Arguments;
use super::places::{Touch, Zone, resolve};
use super::shell::{Shell, Value};
use super::{Guard, Judged, Rule};
use crate::text::one_line;

const STASH: &str = "All worktrees share one stash with the user, so `git stash` is not allowed here. \
    Commit instead, or use `git diff > /tmp/NAME.patch` and `git apply`.";
const FORCE_PUSH: &str = "A force-push can destroy commits that others have. \
    Add a new commit and push that instead, or leave the delivery of your branch to Sentra.";
const SHARED_CONFIG: &str = "This would change git settings that the user works with. \
    Give the setting to one command instead: `git -c NAME=VALUE ...`.";

/// Subcommands that change the files, the index or the HEAD of the checkout in which they run.
const CHANGING: &str = "add am apply checkout checkout-index cherry-pick clean commit merge mv pull \
    read-tree rebase reset restore revert rm switch update-index";

impl Shell<'_> {
    pub(super) fn git(&mut self, rest: &[Value]) -> Judged<Value> {
        let (global, rest) = Arguments::leading(rest, "C c git-dir work-tree namespace");
        global.values("C").for_each(|folder| self.enter(folder));
        let Some((verb, rest)) = rest.split_first() else { return Ok(Value::UNKNOWN) };
        let verb = verb.text().unwrap_or_default();
        let all = Arguments::read(rest, valued_options(verb));
        if all.has("help") || all.has("dry-run") {
            return Ok(Value::UNKNOWN);
        }

        let mut named = |option, variable| {
            let from_environment = Some(self.variable(variable)).filter(|set| set.text().is_some());
            global.value(option).cloned().or(from_environment)
        };
        let (tree, git_dir) = (named("work-tree", "GIT_WORK_TREE"), named("git-dir", "GIT_DIR"));
        let here = Value::of(".");
        let repository = git_dir.as_ref().unwrap_or(&here);
        let only_looks = match verb {
            "apply" => all.has("check stat numstat summary"),
            "clean" | "add" | "rm" | "mv" => all.has("n"),
            _ => false,
        };
        if CHANGING.split(' ').any(|changing| changing == verb) && !only_looks {
            self.touch(repository, Touch::Content)?;
            tree.iter().try_for_each(|tree| self.touch(tree, Touch::Content))?;
        }
        match verb {
            "clone" | "init" => {
                let folder = all.operands_from(usize::from(verb == "clone")).first().copied();
                self.touch(folder.unwrap_or(&here), Touch::Content)?;
            }
            "worktree" => self.worktree(&all)?,
            "config" if sets_config(&all) && all.has("global system") => {
                self.guard.refuse(Rule::UserFiles, SHARED_CONFIG)?;
            }
            _ => {}
        }

        let folder = self.locate(repository);
        let folder = folder.and_then(|folder| resolve(&folder, Touch::Content, self.guard.link));
        match folder.map(|folder| self.guard.places.zone(&folder)) {
            // A repository in a temporary folder is the agent's own scratch.
            Some(Zone::Free) => {}
            Some(Zone::Own)
                if verb == "rev-parse" && rest.len() == 1 && all.has("show-toplevel") =>
            {
                return Ok(self.guard.worktree.to_str().map_or(Value::UNKNOWN, Value::of));
            }
            zone => self.guard.shared_git(verb, &all, zone)?,
        }
        Ok(Value::UNKNOWN)
    }

    fn worktree(&mut self, all: &Arguments<'_>) -> Judged {
        if !matches!(all.operand(0), Some("add" | "remove" | "move")) {
            return Ok(());
        }
        let count = if all.operand(0) == Some("move") { 2 } else { 1 };
        for &path in all.operands_from(1).iter().take(count) {
            // Git also finds a worktree by its last name, which is a task's key.
            let is_key = all.operand(0) == Some("remove")
                && path.text().is_some_and(|name| !name.contains(['/', '.']));
            match path.text().filter(|_| is_key) {
                Some(key) => {
                    self.guard.touch(&self.guard.worktree.with_file_name(key), Touch::Entry)?;
                }
                None => self.touch(path, Touch::Entry)?,
            }
        }
        Ok(())
    }
}

fn valued_options(verb: &str) -> &'static str {
    match verb {
        "push" => "o push-option repo receive-pack exec",
        "clone" | "init" => {
            "b c o j branch config depth origin jobs reference filter template initial-branch"
        }
        "worktree" | "checkout" => "b B reason",
        "switch" => "c C force-create",
        "config" => "f file type default",
        "commit" | "stash" | "update-ref" | "merge" => "m message",
        _ => "",
    }
}

fn sets_config(all: &Arguments<'_>) -> bool {
    let reads =
        all.has("get get-all get-regexp get-urlmatch l list") || all.operand(0) == Some("get");
    !reads && (all.operands.len() > 1 || all.has("unset unset-all remove-section"))
}

impl Guard<'_> {
    /// What all worktrees of the repository have in common: branches, remotes, stash and config.
    fn shared_git(&self, verb: &str, all: &Arguments<'_>, zone: Option<Zone>) -> Judged {
        let mut names = all.operands.iter().filter_map(|name| name.text());
        match verb {
            "stash" if !matches!(all.operand(0), Some("list" | "show" | "create")) => {
                self.refuse(Rule::Stash, STASH)
            }
            "push" if !all.has("n") => self.push(all, zone),
            "branch" if all.has("d D delete") && !all.has("r remotes") => {
                names.try_for_each(|name| self.only_own_branch(name))
            }
            "branch" if all.has("f force") || (all.has("m M move") && all.operands.len() > 1) => {
                names.take(1).try_for_each(|name| self.only_own_branch(name))
            }
            "update-ref" => match all.operand(0) {
                Some("refs/stash") => self.refuse(Rule::Stash, STASH),
                Some(name)
                    if name.starts_with("refs/heads/") || name.starts_with("refs/sentra/") =>
                {
                    self.only_own_branch(name)
                }
                _ => Ok(()),
            },
            "checkout" | "switch" => match all.value("B C force-create").and_then(Value::text) {
                Some(name) if self.is_base(name) => self.only_own_branch(name),
                _ => Ok(()),
            },
            "config" if zone.is_some() && sets_config(all) => {
                match all.has("global system worktree f file") {
                    true => Ok(()),
                    false => self.refuse(Rule::Checkout, SHARED_CONFIG),
                }
            }
            "remote"
                if zone.is_some()
                    && matches!(all.operand(0), Some("remove" | "rm" | "rename" | "set-url")) =>
            {
                self.refuse(Rule::Checkout, SHARED_CONFIG)
            }
            _ => Ok(()),
        }
    }

    fn push(&self, all: &Arguments<'_>, zone: Option<Zone>) -> Judged {
        let specs = || all.operands_from(1).iter().filter_map(|spec| spec.text());
        if all.has("f force force-with-lease mirror") || specs().any(|spec| spec.starts_with('+')) {
            self.refuse(Rule::ForcePush, FORCE_PUSH)?;
        }
        if all.has("prune mirror") {
            self.only_own_branch("*")?;
        }
        let mut reaches_base = all.has("all branches mirror")
            || (zone == Some(Zone::Checkout) && all.operands.len() < 2 && !all.has("tags"));
        for spec in specs() {
            let spec = spec.trim_start_matches('+');
            let (from, to) = spec.split_once(':').unwrap_or((spec, spec));
            if (from.is_empty() || all.has("d delete")) && !to.starts_with("refs/tags/") {
                self.only_own_branch(to)?;
            }
            reaches_base |= self.is_base(to) || to == "refs/heads/*";
        }
        if !reaches_base {
            return Ok(());
        }
        let message = format!(
            "Work reaches the base, {}, only after the user's checks. Commit on your own branch instead, and push only that, if any: `git push origin {}`.",
            self.base, self.branch
        );
        self.refuse(Rule::PushToBase, message)
    }

    fn is_base(&self, name: &str) -> bool {
        let name = name.strip_prefix("refs/heads/").unwrap_or(name);
        if let Some(local) = self.base.strip_prefix("refs/heads/") {
            return name == local;
        }
        let base = self.base.strip_prefix("refs/remotes/").unwrap_or(self.base);
        name == base || base.split_once('/').is_some_and(|(_remote, branch)| name == branch)
    }

    fn only_own_branch(&self, name: &str) -> Judged {
        if name.strip_prefix("refs/heads/").unwrap_or(name) == self.branch {
            return Ok(());
        }
        let message = format!(
            "Branches are shared with the user and with other tasks, so you may not delete or move {}. Leave it, and work on your own branch, {}, instead.",
            one_line(name, 200),
            self.branch
        );
        self.refuse(Rule::OtherBranches, message)
    }
}
