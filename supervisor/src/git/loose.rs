//! Short cuts through git's own files, since starting git costs more than most of what it is asked.
//! Each holds only for the plainest layout, and anything else is left to the program.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sentra_shared::id::ObjectId;

use super::worktree::link_text;
use super::{Repository, Worktree};
use crate::error::Result;

fn object_id(text: &str) -> Option<ObjectId> {
    let digits = text.strip_suffix('\n')?;
    let is_id =
        matches!(digits.len(), 40 | 64) && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_id.then(|| ObjectId(digits.to_owned()))
}

impl Repository {
    /// A branch that has a file of its own, which always outranks a packed one.
    fn loose_branch(&self, name: &str) -> Option<ObjectId> {
        let name =
            Some(name).filter(|name| name.starts_with("refs/heads/") && !name.contains(".."))?;
        object_id(&fs::read_to_string(self.common_dir.join(name)).ok()?)
    }

    /// As `Git::commits`, with no process if each name is such a branch, or the commit of one of them.
    pub async fn commits(&self, names: &[String]) -> Result<Vec<Option<ObjectId>>> {
        let tips: Vec<_> = names.iter().map(|name| self.loose_branch(name)).collect();
        let known = |(name, tip): (&String, &Option<ObjectId>)| {
            tip.as_ref().or_else(|| tips.iter().flatten().find(|tip| tip.0 == *name)).cloned()
        };
        let found: Vec<_> = names.iter().zip(&tips).map(known).collect();
        if found.iter().all(Option::is_some) { Ok(found) } else { self.git.commits(names).await }
    }

    /// Whether `git worktree add` would write only the four files that gitrepository-layout(5) names.
    pub(super) fn is_plain(&self) -> bool {
        const SHARED_WITH_A_GROUP: u32 = 0o2000;
        let own = self.git.dir.as_ref().unwrap_or(&self.common_dir);
        let special = [
            self.common_dir.join("reftable"),
            own.join("info/sparse-checkout"),
            own.join("config.worktree"),
        ];
        !special.iter().any(|path| path.exists())
            && self
                .common_dir
                .metadata()
                .is_ok_and(|found| found.permissions().mode() & SHARED_WITH_A_GROUP == 0)
    }

    /// Writes git's record of a new worktree. It appears whole, so this needs no lock.
    pub(super) fn record_worktree(&self, place: &Path, branch: &str) -> Option<()> {
        let (admins, name) = (self.common_dir.join("worktrees"), place.file_name()?);
        (self.is_plain() && !admins.join(name).exists()).then_some(())?;
        let mut draft = tempfile::Builder::new()
            .permissions(PermissionsExt::from_mode(0o777))
            .tempdir_in(self.own_dir().ok()?)
            .ok()?;
        fs::write(draft.path().join("HEAD"), format!("ref: refs/heads/{branch}\n")).ok()?;
        fs::write(draft.path().join("commondir"), "../..\n").ok()?;
        fs::write(draft.path().join("gitdir"), link_text("", &place.join(".git"))).ok()?;
        fs::create_dir_all(&admins).and_then(|()| fs::rename(&draft, admins.join(name))).ok()?;
        draft.disable_cleanup(true);
        Some(())
    }
}

impl Worktree {
    pub(super) fn loose_head(&self) -> Option<ObjectId> {
        let head = fs::read_to_string(self.admin.join("HEAD")).ok()?;
        match head.strip_prefix("ref: ") {
            Some(branch) => self.repository.loose_branch(branch.trim_end()),
            None => object_id(&head),
        }
    }
}
