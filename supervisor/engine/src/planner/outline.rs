//! What the planner has said so far. Each answer adds to it or amends it, so none has to hold it all.

use std::collections::{BTreeMap, HashSet};

use sentra_shared::text::{count, one_line, printable};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::overlap::tidy_path;

const MOST_TASKS: usize = 500;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Outline {
    pub tasks: Vec<Task>,
    /// By the id of the task.
    pub plans: BTreeMap<String, String>,
    pub note: String,
    /// The planner has said that no more tasks follow.
    pub is_whole: bool,
    /// What could not be taken from the last answer.
    pub complaints: Vec<String>,
}

/// All that a planner may set. Values stay text here, and the task file's reader judges them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Task {
    pub id: String,
    pub title: String,
    pub description: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub priority: String,
    pub dependencies: Vec<String>,
    pub estimated_duration: String,
    pub verify: String,
    pub locks: Vec<String>,
    pub files: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Answer {
    tasks: Vec<Task>,
    plans: Vec<TaskPlan>,
    remove: Vec<String>,
    more: bool,
    note: String,
}

#[derive(Deserialize)]
struct TaskPlan {
    id: String,
    plan: String,
}

/// One shape for every stage, since another list of tools would void the prompt cache.
pub fn answer_schema() -> Value {
    let (text, texts) =
        (json!({ "type": "string" }), json!({ "type": "array", "items": { "type": "string" } }));
    let object = |properties: Value, required: &[&str]| json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false });
    let task = object(
        json!({
            "id": text, "title": text, "description": text, "type": text, "priority": text,
            "dependencies": texts, "estimated_duration": text, "verify": text, "locks": texts, "files": texts,
        }),
        &["id", "title", "estimated_duration", "verify", "files"],
    );
    let plan = object(json!({ "id": text, "plan": text }), &["id", "plan"]);
    object(
        json!({
            "tasks": { "type": "array", "items": task }, "plans": { "type": "array", "items": plan },
            "remove": texts, "more": { "type": "boolean" }, "note": text,
        }),
        &[],
    )
}

impl Outline {
    pub fn unplanned(&self) -> impl Iterator<Item = &Task> {
        self.tasks.iter().filter(|task| !self.plans.contains_key(&task.id))
    }

    pub fn progress(&self) -> String {
        format!("{} and {}", count(self.tasks.len(), "task"), count(self.plans.len(), "plan"))
    }

    /// `checkout` is what an absolute path in the answer may start with.
    pub fn take(&mut self, answer: Option<Value>, checkout: &str) {
        let answer =
            answer.ok_or("there was no answer through the StructuredOutput tool".to_owned());
        let answer = answer.and_then(|answer| {
            serde_json::from_value(answer)
                .map_err(|why| format!("the answer has the wrong shape: {why}"))
        });
        self.complaints = match answer {
            Ok(answer) => self.amend(answer, checkout),
            Err(complaint) => vec![one_line(&complaint, 500)],
        };
    }

    fn amend(&mut self, answer: Answer, checkout: &str) -> Vec<String> {
        let (mut complaints, was_correction) = (Vec::new(), !self.complaints.is_empty());
        let mut has_changed = !answer.remove.is_empty();
        for id in answer.remove.iter().map(|id| clean(id)) {
            self.tasks.retain(|task| task.id != id);
            self.plans.remove(&id);
        }
        // While the outline grows, a known id is a slip. Later it is how a task is corrected.
        let known = self.tasks.iter().filter(|_| !self.is_whole && !was_correction);
        let mut given: HashSet<_> = known.map(|task| task.id.clone()).collect();
        for task in answer.tasks.into_iter().map(|task| task.tidied(checkout)) {
            let id = one_line(&task.id, 120);
            if !given.insert(task.id.clone()) {
                complaints
                    .push(format!("two tasks have the id \"{id}\", and only the first was kept"));
                continue;
            }
            match self.tasks.iter().position(|known| known.id == task.id) {
                Some(at) => self.tasks[at] = task,
                None if self.tasks.len() < MOST_TASKS => self.tasks.push(task),
                None => {
                    complaints.push(format!("a plan has at most {MOST_TASKS} tasks, so those from \"{id}\" on were dropped"));
                    break;
                }
            }
            has_changed = true;
        }
        for (id, plan) in answer.plans.iter().map(|each| (clean(&each.id), clean(&each.plan))) {
            if !self.tasks.iter().any(|task| task.id == id) {
                complaints.push(format!(
                    "there is a plan for \"{}\", but no such task",
                    one_line(&id, 120)
                ));
            } else if !plan.is_empty() {
                has_changed |= self.plans.insert(id, plan).is_none();
            }
        }
        let note = clean(&answer.note);
        if !self.note.contains(&note) {
            self.note = format!("{}\n{note}", self.note).trim().to_owned();
        }
        let is_blank = self.tasks.is_empty() && self.note.is_empty();
        let ends_outline = !self.is_whole && !answer.more && !is_blank;
        self.is_whole |= ends_outline;
        if is_blank {
            complaints.push("there are no tasks, and no note that says why".to_owned());
        } else if !has_changed && !ends_outline && !was_correction && complaints.is_empty() {
            complaints.push("the answer added no task and no plan".to_owned());
        }
        complaints
    }
}

impl Task {
    fn tidied(mut self, checkout: &str) -> Self {
        let texts = [
            &mut self.id,
            &mut self.title,
            &mut self.description,
            &mut self.kind,
            &mut self.priority,
            &mut self.estimated_duration,
            &mut self.verify,
        ];
        for text in texts.into_iter().chain(&mut self.dependencies).chain(&mut self.locks) {
            *text = clean(text);
        }
        self.files.retain(|file| !file.trim().is_empty());
        self.files.iter_mut().for_each(|file| *file = tidy_path(&one_line(file, 1000), checkout));
        self
    }
}

/// With no control characters, a command that is shown is the one that runs.
fn clean(text: &str) -> String {
    printable(text).trim().to_owned()
}
