//! What a run does on GitHub outside an attempt: following pull requests, and writing on issues.

mod following;
mod issues;

use std::collections::HashSet;
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use sentra_store::Task;

use crate::attempt::Supervisor;
use crate::github::{Answer, Outage, Refusal, RefusalKind};

/// Passes over all that is open. Each reads the stored state afresh, so what fails is left to the next.
pub struct Rounds {
    supervisor: Arc<Supervisor>,
    complaints: HashSet<Complaint>,
}

/// What is said only once in a run.
#[derive(PartialEq, Eq, Hash)]
enum Complaint {
    /// A wait that counts down is still the same outage.
    Outage(Discriminant<Outage>),
    Refusal(String),
}

impl Rounds {
    pub fn new(supervisor: Arc<Supervisor>) -> Self {
        Self { supervisor, complaints: HashSet::new() }
    }

    /// Catches up with merges, and writes what issues are owed. No feedback is read.
    pub async fn catch_up(&mut self) {
        self.round(false).await;
    }

    pub async fn keep_following(&mut self) -> ! {
        loop {
            tokio::time::sleep(self.supervisor.config().github.poll).await;
            self.round(self.supervisor.options.watch).await;
        }
    }

    pub async fn write_on_issues(&mut self) {
        let written = self.write_notices().await;
        self.complain(written);
    }

    async fn round(&mut self, reads_feedback: bool) {
        let followed = self.follow_pulls(reads_feedback).await;
        self.complain(followed);
        self.write_on_issues().await;
    }

    fn complain(&mut self, result: Answer<()>) {
        let Err(Refusal { kind, error }) = result else { return };
        let complaint = match kind {
            RefusalKind::Transient(outage) => Complaint::Outage(discriminant(&outage)),
            _ => Complaint::Refusal(error.message.clone()),
        };
        if self.complaints.insert(complaint) {
            self.supervisor.console.say(&format!("warning: {error}"));
        }
    }

    /// One task's trouble does not hold up the others. An outage does.
    fn go_on_after(&mut self, task: &Task, result: Answer<()>) -> Answer<()> {
        match result {
            Err(mut refusal) if !refusal.is_transient() => {
                refusal.error.message = format!("{}: {}", task.key, refusal.error.message);
                self.complain(Err(refusal));
                Ok(())
            }
            result => result,
        }
    }
}
