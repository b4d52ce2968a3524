//! What a person may ask of a task, by a command or over HTTP, and the words for a refusal.

use sentra_shared::error::{Error, Result};
use sentra_shared::id::TaskKey;
use sentra_shared::task::Priority;
use sentra_shared::text::one_line;
use sentra_store::{Store, Task};

pub const LONGEST_MESSAGE: usize = 8000;

/// A reason or a note, as it is kept.
pub fn remark(text: Option<String>) -> Option<String> {
    text.map(|text| one_line(&text, 1000)).filter(|text| !text.is_empty())
}

/// The priority that `bump` gives it.
pub fn bumped(task: &Task, to: Option<Priority>) -> Result<(TaskKey, Priority)> {
    if task.status.is_done() {
        return Err(Error::input(format!("cannot bump {}: it is {}", task.key, task.status))
            .hint("Leave it out."));
    }
    Ok((task.key.clone(), to.unwrap_or(task.priority.raised())))
}

pub fn check_message(text: &str) -> Result<()> {
    if text.trim().is_empty() || text.len() > LONGEST_MESSAGE || text.contains('\0') {
        return Err(Error::input(format!(
            "a message must have from 1 to {LONGEST_MESSAGE} bytes of text"
        ))
        .hint("Put a longer one in a file, and tell the agent its path."));
    }
    Ok(())
}

pub async fn tell(store: &Store, task: &Task, text: &str) -> Result<()> {
    let key = &task.key;
    if !task.needs_agent() {
        return Err(Error::input(format!("{key} runs a command, so it has no agent to tell"))
            .hint(format!("`sentra cancel {key}` stops it.")));
    }
    if !store.tell(key, text).await? {
        return Err(Error::input(format!("{key} is completed, so its agent is gone"))
            .hint(format!("Add a task with `sentra add TITLE --after {key}`.")));
    }
    Ok(())
}

pub fn taken(key: &TaskKey) -> Error {
    Error::input(format!("there is already a task {key}"))
}
