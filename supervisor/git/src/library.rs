//! Frequent reads through libgit2, which saves starting the program.
//!
//! It answers only where it is sure to say what the program would. Anything else, such as an object
//! that it cannot find, is left to the program, so no error of libgit2's ever reaches a caller.
//! Each read opens the repository anew: nothing goes stale, and no file stays open between reads.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use git2::{ErrorCode, ObjectType, Oid, Reference, Repository, RepositoryOpenFlags as Flags};
use sentra_shared::error::Result;
use sentra_shared::id::ObjectId;
use tokio::sync::Semaphore;

use crate::Git;
use crate::commit::Changed;
use crate::logged::Trace;
use crate::runner::path;

/// Bounds the threads, open files and memory, however many attempts there are.
static READERS: Semaphore = Semaphore::const_new(4);
/// A walk cannot be stopped, so after this long the program is asked instead.
const LIMIT: Duration = Duration::from_secs(5);
/// To look for replace refs, libgit2 parses every packed ref. Past this size the program is quicker.
const LARGEST_PACKED_REFS: u64 = 256 << 10;
/// Each pair takes a walk, where the program needs one for all.
const MOST_COMPARED: usize = 5;

/// The program obeys these, and libgit2 does not.
const REDIRECTIONS: [&str; 6] = [
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_GRAFT_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_REFERENCE_BACKEND",
    "GIT_REPLACE_REF_BASE",
    "GIT_SHALLOW_FILE",
];

/// Why a read is left to the program.
pub(crate) struct Unsure(String);

impl<E: std::error::Error> From<E> for Unsure {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

type Read<T> = std::result::Result<T, Unsure>;

fn unsure<T>(why: &str) -> Read<T> {
    Err(Unsure(why.to_owned()))
}

pub(crate) struct Library(Repository);

impl Git {
    /// `None` if the program must be asked. `args` describes the read in the log.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        args: String,
        read: impl FnOnce(&Library) -> Read<T> + Send + 'static,
    ) -> Result<Option<T>> {
        self.check_lease()?;
        let Some(dir) = self.dir.clone() else { return Ok(None) };
        let trace = Trace::start("libgit2", &self.tree, args);
        let answer = async {
            let turn = READERS.acquire().await?;
            let read = move || {
                let _turn = turn;
                read(&Library::open(&dir)?)
            };
            tokio::task::spawn_blocking(read).await?
        };
        let answer = tokio::time::timeout(LIMIT, answer).await;
        Ok(traced(trace, answer.unwrap_or_else(|late| Err(late.into()))))
    }

    /// As `read`, on this thread. It is for a look at one ref, and never for a walk.
    pub(crate) fn peek<T>(&self, args: &str, read: impl FnOnce(&Library) -> Read<T>) -> Option<T> {
        let dir = self.dir.as_ref()?;
        let trace = Trace::start("libgit2", &self.tree, args.to_owned());
        traced(trace, Library::open(dir).and_then(|library| read(&library)))
    }
}

fn traced<T>(trace: Trace, answer: Read<T>) -> Option<T> {
    match &answer {
        Ok(_) => trace.end("answered"),
        Err(Unsure(why)) => trace.end(format_args!("left to the program: {why}")),
    }
    answer.ok()
}

/// libgit2 would take a shorter one too, and pad it with zeros.
fn oid(text: &str) -> Read<Oid> {
    if text.len() == 40 { Ok(Oid::from_str(text)?) } else { unsure("not a full name") }
}

fn object_id(oid: Oid) -> ObjectId {
    ObjectId(oid.to_string())
}

impl Library {
    /// Fails for reftable, SHA-256 and any other extension that libgit2 does not know.
    fn open(dir: &Path) -> Read<Self> {
        static REDIRECTION: LazyLock<Option<&str>> = LazyLock::new(|| {
            // A long walk would otherwise keep up to 256 MB of objects.
            git2::opts::enable_caching(false);
            // The program does not hash each commit that it walks past either.
            git2::opts::strict_hash_verification(false);
            REDIRECTIONS.into_iter().find(|name| std::env::var_os(name).is_some())
        });
        if let Some(variable) = *REDIRECTION {
            return unsure(variable);
        }
        let flags = Flags::NO_SEARCH | Flags::NO_DOTGIT | Flags::BARE;
        Ok(Self(Repository::open_ext(dir, flags, [""; 0])?))
    }

    /// The repository, if its history and trees are just what its objects say.
    fn unaltered(&self) -> Read<&Repository> {
        let (repository, common) = (&self.0, self.0.commondir());
        if common.join("shallow").try_exists()? || common.join("info/grafts").try_exists()? {
            return unsure("shallow or grafted");
        }
        let config = repository.config()?;
        let partial = r"^(extensions\.partialclone|remote\..*\.promisor)$";
        if config.entries(Some(partial))?.next().is_some() {
            return unsure("a partial clone");
        }
        if common.join("packed-refs").metadata().is_ok_and(|it| it.len() > LARGEST_PACKED_REFS) {
            return unsure("many packed refs");
        }
        if repository.references_glob("refs/replace/*")?.next().is_some() {
            return unsure("replace refs");
        }
        Ok(repository)
    }

    /// For `HEAD`, a ref's full name or a full id. Git has its own rules for any other name.
    pub fn commit_of(&self, name: &str) -> Read<Option<ObjectId>> {
        let is_ref =
            name == "HEAD" || (name.starts_with("refs/") && Reference::is_valid_name(name));
        let target = if is_ref { self.target(name)? } else { Some(oid(name)?) };
        let peel = |oid| Ok(object_id(self.0.find_object(oid, None)?.peel_to_commit()?.id()));
        target.map(peel).transpose()
    }

    fn target(&self, name: &str) -> Read<Option<Oid>> {
        match self.0.refname_to_id(name) {
            Err(error) if error.code() == ErrorCode::NotFound => Ok(None),
            found => Ok(Some(found?)),
        }
    }

    /// The full name of the branch that `HEAD` names, which may have no commit yet.
    pub fn head_branch(&self) -> Read<Option<String>> {
        Ok(self.0.find_reference("HEAD")?.symbolic_target()?.map(str::to_owned))
    }

    /// The full name of the branch that is checked out, or the commit when there is none.
    pub fn checked_out(&self) -> Read<String> {
        let head = self.0.head()?;
        Ok(match head.name()? {
            "HEAD" => head.peel_to_commit()?.id().to_string(),
            branch => branch.to_owned(),
        })
    }

    pub fn is_ancestor(&self, older: &ObjectId, newer: &ObjectId) -> Read<bool> {
        Ok(self.unaltered()?.graph_descendant_of(oid(&newer.0)?, oid(&older.0)?)?)
    }

    /// `commits` has no repeats.
    pub fn independent(&self, mut commits: Vec<ObjectId>) -> Read<Vec<ObjectId>> {
        if commits.len() > MOST_COMPARED {
            return unsure("many commits");
        }
        let (repository, mut contained) = (self.unaltered()?, Vec::new());
        for (at, one) in commits.iter().enumerate() {
            for other in &commits[..at] {
                // Both contain their base, so that is never independent.
                if !contained.contains(one) && !contained.contains(other) {
                    contained.push(object_id(repository.merge_base(oid(&one.0)?, oid(&other.0)?)?));
                }
            }
        }
        commits.retain(|commit| !contained.contains(commit));
        Ok(commits)
    }

    /// The files that differ between two trees or commits, in git's order. libgit2's own diff would
    /// also read every folder that is the same in both.
    pub fn changes(&self, from: &ObjectId, to: &ObjectId) -> Read<Vec<Changed>> {
        const SUBMODULE: i32 = 0o160_000;
        let repository = self.unaltered()?;
        let root = |id: &ObjectId| -> Read<_> {
            Ok(Some(repository.find_object(oid(&id.0)?, None)?.peel_to_tree()?.id()))
        };
        let (mut folders, mut files) = (vec![(Vec::new(), [root(from)?, root(to)?])], Vec::new());
        while let Some((folder, trees)) = folders.pop() {
            // A folder's name ends in a slash here, so it is never paired with a file.
            let mut pairs = BTreeMap::<_, [Option<(Oid, i32)>; 2]>::new();
            for (side, tree) in trees.into_iter().enumerate() {
                let Some(tree) = tree else { continue };
                for entry in &repository.find_tree(tree)? {
                    let slash: &[u8] =
                        if entry.kind() == Some(ObjectType::Tree) { b"/" } else { b"" };
                    let name = [&folder[..], entry.name_bytes(), slash].concat();
                    pairs.entry(name).or_default()[side] = Some((entry.id(), entry.filemode()));
                }
            }
            for (name, pair) in pairs.into_iter().filter(|(_, [old, new])| old != new) {
                if name.ends_with(b"/") {
                    folders.push((name, pair.map(|side| side.map(|(id, _)| id))));
                } else {
                    let is_link = pair.map(|side| side.is_some_and(|(_, mode)| mode == SUBMODULE));
                    files.push((name, is_link == [false, true]));
                }
            }
        }
        files.sort();
        let changed = |(name, is_new_repository): (Vec<u8>, bool)| Changed {
            path: path(&name),
            is_new_repository,
        };
        Ok(files.into_iter().map(changed).collect())
    }
}
