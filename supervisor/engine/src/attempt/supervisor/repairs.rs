//! Mending what a crash or the user has done to the repository under a run.

use sentra_git::Loss;
use sentra_input::config::Config;
use sentra_os::sync::lock;
use sentra_shared::error::Result;
use sentra_shared::text::list;

use crate::attempt::Supervisor;
use crate::project::integration;

impl Supervisor {
    /// Clears Sentra's own stale locks, and names each other one once. No git of the task whose
    /// `branch` is given may be at work.
    pub fn clear_stale_locks(&self, branch: Option<&str>) {
        let config = self.config();
        let own: Vec<_> = branch.into_iter().chain([config.merge.branch.as_str()]).collect();
        for file in self.project.repository.clear_stale_locks(&own) {
            if lock(&self.named_locks).insert(file.clone()) {
                self.console.say(&format!(
                    "warning: another program has left {}, which may stop git. If no git is running, remove it.",
                    file.display()
                ));
            }
        }
    }

    /// Makes the merge branch again if it was deleted. Tasks that a reset took off it no longer show as merged.
    pub async fn repair_merges(&self, config: &Config, base: &str) -> Result<()> {
        let (branch, store) = (&config.merge.branch, &self.project.store);
        match integration(&self.project.repository, config).repair(base).await? {
            None => {}
            Some(Loss::Restored) => self.console.say(&format!(
                "warning: {branch} was deleted during the run, so it is made again with all its merges"
            )),
            Some(Loss::Dropped(ids)) => {
                let warning = format!("is no longer on {branch}, which was moved during a run; its own branch has the work");
                let keys = store.persist(|| store.unmerge(&ids, &warning)).await?;
                let keys: Vec<_> = keys.iter().map(ToString::to_string).collect();
                if !keys.is_empty() {
                    self.console.say(&format!("warning: {branch} was moved, and no longer has the work of {}", list(&keys)));
                }
            }
        }
        Ok(())
    }
}
