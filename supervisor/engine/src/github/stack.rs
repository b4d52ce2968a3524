//! The pull requests that a task's work builds on, and what follows from them for its own.

use sentra_git::Repository;
use sentra_input::config::Config;
use sentra_shared::error::Result;
use sentra_shared::id::{ObjectId, TaskKey};
use sentra_store::{PullRecord, Store, Task};

use super::{Answer, GitHub, Pull, PullState};

pub struct Stack(Vec<Task>);

/// A pull request that is merged.
struct Landed<'a> {
    number: u32,
    /// The last commit of its branch, and the one that stands for it in the base.
    own: &'a ObjectId,
    merged_as: &'a ObjectId,
}

/// Whether this is the branch of a task whose pull request has been merged or closed.
pub async fn is_dead_end(store: &Store, branch: &str) -> Result<bool> {
    let owner = store.persist(|| store.pull_of_branch(branch)).await?;
    Ok(owner.is_some_and(|record| record.state.is_some() && !record.is_open()))
}

/// Whether it was merged into another's branch too late to be merged along with that.
pub async fn is_stranded(store: &Store, github: &GitHub, pull: &Pull) -> Answer<bool> {
    let parent = store.persist(|| store.pull_of_branch(&pull.base.branch)).await?;
    let Some((number, merged_at)) = parent.and_then(|parent| parent.number).zip(pull.merged_at)
    else {
        return Ok(false);
    };
    Ok(github.pull(number).await?.merged_at.is_some_and(|earlier| earlier < merged_at))
}

impl Stack {
    pub async fn known(store: &Store, key: &TaskKey) -> Result<Self> {
        Ok(Self(store.persist(|| store.pulls_beneath(key)).await?))
    }

    /// The same, once GitHub has confirmed each that is open.
    pub async fn fresh(store: &Store, github: &GitHub, key: &TaskKey) -> Answer<Self> {
        loop {
            let (stack, mut has_changed) = (Self::known(store, key).await?, false);
            for task in &stack.0 {
                let Some(number) =
                    task.pull.iter().filter(|pull| pull.is_open()).find_map(|pull| pull.number)
                else {
                    continue;
                };
                let pull = github.pull(number).await?;
                if pull.state() != PullState::Open && !is_stranded(store, github, &pull).await? {
                    let (state, base) = (pull.state(), &pull.base.branch);
                    store
                        .persist(|| {
                            store.note_pull_state(&task.key, state, pull.merge_commit(), base)
                        })
                        .await?;
                    has_changed = true;
                }
            }
            if !has_changed {
                return Ok(stack);
            }
        }
    }

    fn all(&self) -> impl Iterator<Item = &PullRecord> {
        self.0.iter().filter_map(|task| task.pull.as_ref())
    }

    pub fn open(&self) -> Vec<&PullRecord> {
        self.all().filter(|record| record.is_open()).collect()
    }

    /// Those that were turned down, though their changes are still beneath this task's.
    pub fn closed(&self) -> Vec<&PullRecord> {
        self.all().filter(|record| record.state == Some(PullState::Closed)).collect()
    }

    /// The branch of the one open pull request beneath. With none or several, it is the trunk.
    pub async fn base(
        &self,
        repository: &Repository,
        github: &GitHub,
        config: &Config,
        task: &Task,
    ) -> Answer<String> {
        match self.open()[..] {
            [only] => Ok(only.branch.clone()),
            _ => {
                github
                    .trunk(repository, &config.github, config.base.as_ref().unwrap_or(&task.base))
                    .await
            }
        }
    }

    fn landed(&self) -> impl Iterator<Item = Landed<'_>> {
        self.0.iter().filter_map(|task| {
            let (record, delivered) = task.delivered()?;
            let merged_as = record.merge_commit.as_ref()?;
            Some(Landed { number: record.number?, own: &delivered.outcome.commit, merged_as })
        })
    }

    /// Changes whenever another pull request beneath is merged.
    pub fn merged_count(&self) -> usize {
        self.landed().count()
    }

    /// What `commit` must merge, each with a name, because pull requests beneath were squashed or
    /// rebased. Until then, its diff repeats theirs.
    pub async fn squashes_missing_from(
        &self,
        repository: &Repository,
        github: &GitHub,
        commit: &ObjectId,
    ) -> Result<Vec<(String, ObjectId)>> {
        let (git, mut missing) = (&repository.git, Vec::new());
        for landed in self.landed() {
            for needed in [landed.merged_as, landed.own, commit] {
                repository.obtain(&github.remote, needed).await?;
            }
            if !git.is_ancestor(landed.merged_as, commit).await? {
                missing.push(landed);
            }
        }
        let mut merges = Vec::new();
        for head in repository
            .independent(missing.iter().map(|landed| landed.merged_as.clone()).collect())
            .await?
        {
            // With the squashed commits as its parents, only what is truly new in it can conflict.
            let (mut parents, mut numbers) = (vec![&head], Vec::new());
            for landed in &missing {
                if git.is_ancestor(landed.merged_as, &head).await?
                    && !git.is_ancestor(landed.own, &head).await?
                {
                    parents.push(landed.own);
                    numbers.push(format!("#{}", landed.number));
                }
            }
            if numbers.is_empty() {
                continue;
            }
            let name = format!("{} as merged", numbers.join(", "));
            let tree = format!("{}^{{tree}}", head.0);
            merges.push((
                name.clone(),
                git.commit_tree(&tree, &parents, &format!("Record {name}")).await?,
            ));
        }
        Ok(merges)
    }
}
