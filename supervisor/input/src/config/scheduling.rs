//! `[queues]` and `[escalation]`. `docs/scheduling.md` describes each key.

use std::time::Duration;

use sentra_shared::error::Result;

use crate::document::fields::{Field, Fields, TIME_SPAN};

/// The name, the SLA in hours, and the capacity.
pub const USUAL_QUEUES: [(&str, Option<u64>, Option<u32>); 7] = [
    ("critical", Some(1), Some(3)),
    ("urgent", Some(2), Some(5)),
    ("high_priority", Some(8), Some(20)),
    ("normal", Some(24), Some(50)),
    ("low_priority", Some(72), Some(100)),
    ("backlog", None, None),
    ("scheduled", None, Some(50)),
];

#[derive(Debug, Clone, PartialEq)]
pub struct Scheduling {
    pub queues: Vec<Queue>,
    /// Who escalations go to, in place of whoever added the task.
    pub escalate_to: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Queue {
    pub name: String,
    pub sla: Option<Duration>,
    /// How many of its tasks may run at once.
    pub capacity: Option<u32>,
}

impl Default for Scheduling {
    fn default() -> Self {
        let queue = |(name, hours, capacity): (&str, Option<u64>, _)| Queue {
            name: name.to_owned(),
            sla: hours.map(Duration::from_hours),
            capacity,
        };
        Self { queues: USUAL_QUEUES.map(queue).to_vec(), escalate_to: None }
    }
}

impl Scheduling {
    pub fn queue(&self, name: &str) -> Option<&Queue> {
        self.queues.iter().find(|queue| queue.name == name)
    }

    pub(super) fn read(&mut self, top: &mut Fields<'_>) -> Result<()> {
        top.table("escalation", |table| {
            self.escalate_to = table
                .get("to", |f| Ok(f.list(Field::phrase)?.join(", ")))?
                .filter(|to| !to.is_empty());
            Ok(())
        })?;
        top.get("queues", |all| {
            all.named::<(), ()>(|name, keys| self.read_queue(name.word()?, keys))
        })
        .map(drop)
    }

    fn read_queue(&mut self, name: String, keys: Field<'_>) -> Result<()> {
        let at = self.queues.iter().position(|queue| queue.name == name).unwrap_or_else(|| {
            self.queues.push(Queue { name, ..Queue::default() });
            self.queues.len() - 1
        });
        let Queue { sla, capacity, .. } = &mut self.queues[at];
        keys.table(|table| {
            table.set("sla", sla, |f| or_none(f, |f| f.duration(TIME_SPAN)))?;
            table.set("capacity", capacity, |f| or_none(f, |f| f.number(1..=1_000_000)))
        })
    }
}

pub(super) fn or_none<T>(field: Field<'_>, read: fn(Field<'_>) -> Result<T>) -> Result<Option<T>> {
    field.one_of(&["none"]).is_err().then(|| read(field)).transpose()
}
