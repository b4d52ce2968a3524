//! The tasks near one task in the graph.

use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use sentra_store::{Store, Task};

const STEPS: usize = 2;
const MOST_IN_A_STEP: usize = 50;

#[derive(Clone, Copy)]
enum Way {
    Upstream,
    Downstream,
}

/// The task, with what it waits for and what waits for it, two steps each way. One may come twice.
pub async fn neighbours(store: &Store, key: &TaskKey) -> Result<Vec<Task>> {
    let mut found = Vec::new();
    for way in [Way::Upstream, Way::Downstream] {
        let mut tasks = store.tasks_named(vec![key.clone()]).await?;
        for _ in 0..STEPS {
            let next = step(store, &tasks, way).await?;
            found.extend(std::mem::replace(&mut tasks, next));
        }
        found.extend(tasks);
    }
    Ok(found)
}

async fn step(store: &Store, from: &[Task], way: Way) -> Result<Vec<Task>> {
    let mut keys = Vec::new();
    for task in from {
        keys.extend(match way {
            Way::Upstream => [task.dependency_keys(), task.subtask_keys()].concat(),
            Way::Downstream => {
                let dependents = store.dependents(&task.key, MOST_IN_A_STEP as u32).await?;
                task.options.parent.iter().cloned().chain(dependents).collect()
            }
        });
    }
    keys.truncate(MOST_IN_A_STEP);
    Ok(store.tasks_named(keys).await?)
}
